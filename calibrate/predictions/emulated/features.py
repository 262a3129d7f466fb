"""The numbers that a halo's concentration depends on, whatever the cosmology.

Trees know the spectrum only through ratios of σ, and keep time by the collapse barrier, δc/D. The background says
how the scale factor and the density of halos change meanwhile. Every number here is smooth in every parameter.
"""

import numpy as np
from scipy.interpolate import CubicSpline

from halocal.model import Cosmology
from halocal.model.arrays import Array

from ..selection import relaxation_time

SHARES = np.array([0.5, 0.1, 0.01, 0.001])  # of a halo's mass, at which σ is read
LOOKBACKS = np.array([0.0, 0.25, 0.7, 1.6])  # in ln a
GAMMA2 = 0.124  # the published one. It shapes the inputs, and need not be the model's
HIGH_PEAK = 5.0  # at which the ν among the inputs levels off, as it does in `universal`
NONE_RELAXED = 1.7  # about the lateness beyond which too few halos are relaxed to be sampled
LEAST_SLOPE = 1e-6  # is added to -dlnσ/dlnM, which vanishes under a cut-off
_LOG_STRETCH = np.linspace(0.0, 6.5, 66)  # ln(1 + z)


def spectrum_shape(cosmology: Cosmology, mass: Array) -> tuple[Array, Array]:
    """σ, and (..., share): ln of the rms that the scales down to each of `SHARES` add to it, over σ."""
    sigma = cosmology.sigma(mass[..., None] * np.append(1.0, SHARES))
    return sigma[..., 0], 0.5 * np.log(np.maximum((sigma[..., 1:] / sigma[..., :1]) ** 2 - 1, 0) + 1e-5)


def background_shape(cosmology: Cosmology, redshift: Array) -> Array:
    """(..., 7): how far the barrier and halos' density were from Einstein-de Sitter's at `LOOKBACKS`, and ln Ωm(z)."""
    then = (1 + redshift[..., None]) * np.exp(LOOKBACKS) - 1
    barrier = np.log(_barrier(cosmology, then) / (1 + then))
    density = np.log(cosmology.halo_density(then) / (1 + then) ** 3) / 3
    columns = [each[..., 1:] - each[..., :1] for each in (barrier, density)]
    return np.concatenate([*columns, _log_omega(cosmology, redshift)[..., None]], axis=-1)


def lateness(cosmology: Cosmology, mass: Array, redshift: Array) -> Array:
    """ln of the relaxation time over the time in which a halo doubles, both on the trees' own clock.

    The share of halos that are relaxed depends on little else.
    """
    sigma, added = spectrum_shape(cosmology, mass)
    return _log_wait(cosmology, redshift) - _log_paces(_barrier(cosmology, redshift) / sigma, added)[..., 0]


def features(cosmology: Cosmology, mass: Array, redshift: Array, scale_free: bool) -> Array:
    """(..., feature) for virial masses in Msun, and redshifts, that broadcast.

    A model that is not `scale_free` may also know of masses in Msun, and of a sphere of fixed size.
    """
    sigma, added = spectrum_shape(cosmology, mass)
    barrier = _barrier(cosmology, redshift)
    height = barrier / sigma
    log_paces = _log_paces(height, added)
    late = _log_wait(cosmology, redshift) - log_paces[..., 0]
    half, tenth, hundredth = np.log1p(np.exp(np.moveaxis(log_paces, -1, 0)[:3]))  # rises of ln(δc/D) since those shares

    levelled = (height**-8 + HIGH_PEAK**-8) ** (-1 / 8)
    columns = [np.log(1 / height + 1 / 8), levelled, levelled**2, half, tenth, hundredth]
    columns += [np.tanh(late / 1.5), np.logaddexp(0, 2 * (late - NONE_RELAXED))]
    columns += [np.log(np.exp(added[..., 0]) + 0.1), *np.moveaxis(np.diff(added), -1, 0)]
    slope, earlier = (np.maximum(cosmology.sigma_slope(share * mass), 0) + LEAST_SLOPE for share in (1.0, 0.1))
    columns += [slope, (slope - earlier) / (slope + earlier), _log_omega(cosmology, redshift)]
    past, now = _past(cosmology), np.log(barrier)
    for rise in (half, hundredth):
        columns += [*np.moveaxis(past(np.minimum(now + rise, past.x[-1])) - past(now), -1, 0)]
    if not scale_free:
        columns += [np.log(sigma + 0.5), np.log(mass + 1e3), np.tanh(np.log10(mass) - 13)]
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def _barrier(cosmology: Cosmology, redshift: Array) -> Array:
    """Growth is integrated even in flat ΛCDM, so that a derivative across w = -1 meets no seam."""
    return cosmology.collapse_threshold(redshift) / cosmology.expansion.integrated().cold_growth(redshift)


def _log_omega(cosmology: Cosmology, redshift: Array) -> Array:
    return np.log(cosmology.matter_density(redshift) / cosmology.critical_density(redshift))


def _log_paces(height: Array, added: Array) -> Array:
    """ln of the relative rise of the barrier since a typical halo had each of `SHARES` of its mass."""
    return added - (1 + GAMMA2) * np.log(height)[..., None]


def _log_wait(cosmology: Cosmology, redshift: Array) -> Array:
    """The same over the relaxation time."""
    history = cosmology.expansion.integrated()
    then = history.redshift_at(history.age(redshift) - relaxation_time(cosmology, redshift))
    return np.log(_barrier(cosmology, then) / _barrier(cosmology, redshift) - 1)


def _past(cosmology: Cosmology) -> CubicSpline:
    """ln(1 + z) and a third of ln of halos' density, less ln of the barrier, against that."""
    redshift = np.expm1(_LOG_STRETCH)
    log_barrier = np.log(_barrier(cosmology, redshift))
    columns = np.column_stack([_LOG_STRETCH, np.log(cosmology.halo_density(redshift)) / 3])
    return CubicSpline(log_barrier, columns - log_barrier[:, None])
