"""Background quantities tabulated against the time that trees use: the epoch, -ln D of the cold matter."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import Chebyshev, cheb2poly
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from ..arrays import Array
from ..simd.compiling import inlined
from ..simd.lanes import Lanes, exp, spread
from .cosmology import Cosmology

EPOCH_STEP = 0.01
EPOCHS = EPOCH_STEP * np.arange(901)  # from today to z of about 10^4
LAST_EPOCH = float(EPOCHS[-1])
TERMS = 10  # an even number
SERIES_END = 5.0  # z is about 200. Earlier, the series of a general background keep their last values
SERIES_SCALE = 3.0


@dataclass(frozen=True, eq=False)
class Background:
    """Arrays on the grid `EPOCHS`."""

    redshift: Array
    age: Array
    log_threshold: Array  # ln δc
    compactness: Array  # M^(1/3) / r_vir
    series: Array  # (4, term): ln δc, compactness × D and ln(a/D) as polynomials; then 1 if those are in D³


@lru_cache(maxsize=16)
def background(cosmology: Cosmology) -> Background:
    log_expansion = np.linspace(0.0, 12.0, 1200)
    spline = CubicSpline(epoch_of(cosmology, np.expm1(log_expansion)), log_expansion)
    # Radiation all but stops growth, so D may never be as small as at the last epochs.
    redshift = np.expm1(spline(np.minimum(EPOCHS, spline.x[-1])) + np.maximum(EPOCHS - spline.x[-1], 0))
    log_threshold = np.log(cosmology.collapse_threshold(redshift))
    compactness = 1 / cosmology.halo_radius(1.0, redshift)

    is_cubic = cosmology.expansion.is_flat_lambda
    epoch = np.linspace(0.0, 3.0 if is_cubic else SERIES_END, 2002)
    variable = 2 * np.exp(-3 * epoch) - 1 if is_cubic else _general_variable(epoch)
    smooth = (
        np.interp(epoch, EPOCHS, log_threshold),
        np.interp(epoch, EPOCHS, compactness) * np.exp(-epoch),
        epoch - spline(epoch),
    )
    weight = None if is_cubic else np.exp(-epoch / 2)
    series = [cheb2poly(Chebyshev.fit(variable, values, TERMS - 1, (-1, 1), w=weight).coef) for values in smooth]
    series.append(np.full(TERMS, float(is_cubic)))
    return Background(redshift, cosmology.age(redshift), log_threshold, compactness, np.array(series, np.float32))


@inlined
def _general_variable(epoch: Any) -> Any:
    """From -1 today to 1 at `SERIES_END`, and quickest at late times, when dark energy changes most."""
    return 2 * (1 + SERIES_SCALE / SERIES_END) * epoch / (epoch + SERIES_SCALE) - 1


@inlined
def _sum_series(series: Array, which: int, epoch: Lanes, growth: Lanes) -> Lanes:
    """Flat ΛCDM is analytic in D³. Curvature, radiation, neutrinos and dark energy each bring another power of D."""
    variable = 2 * growth * growth * growth - 1 if series[3, 0] else _general_variable(min(epoch, SERIES_END))
    square = variable * variable
    even, odd = spread(series[which, TERMS - 2]), spread(series[which, TERMS - 1])
    for term in range(TERMS - 4, -1, -2):
        even = even * square + series[which, term]
        odd = odd * square + series[which, term + 1]
    return even + variable * odd


@inlined
def log_threshold_at(series: Array, epoch: Lanes) -> Lanes:
    """ln δc. Lanes cannot look tables up quickly, hence the series."""
    epoch = min(max(epoch, 0.0), LAST_EPOCH)
    return _sum_series(series, 0, epoch, exp(0 - epoch))


@inlined
def log_scale_at(series: Array, epoch: Lanes) -> Lanes:
    """ln of the scale factor."""
    return _sum_series(series, 2, epoch, exp(0 - min(epoch, LAST_EPOCH))) - epoch


@inlined
def compactness_at(series: Array, epoch: Lanes) -> Lanes:
    """M^(1/3) / r_vir."""
    growth = exp(0 - min(epoch, LAST_EPOCH))
    return _sum_series(series, 1, epoch, growth) / growth


def epoch_of(cosmology: Cosmology, redshift: ArrayLike) -> Array:
    return -np.log(cosmology.cold_growth(redshift))
