"""How a simulation would see each tree: in its own mass definition, and with its own particle noise."""

from typing import NamedTuple

import numpy as np

from halocal.data import Target
from halocal.model import Profile
from halocal.model.arrays import Array
from halocal.model.noise import TAIL_PIVOT, concentration_noise, mass_noise
from halocal.model.parameters import complete
from halocal.model.trees.environment import MASS_FUNCTION_PARAMETERS
from halocal.model.trees.roots import Roots

NOISELESS = 1e-3  # the smoothing, in log10 c and ln M, of a target that has no noise
LOG_C, MASS, C_NOISE, MASS_NOISE = range(4)  # what is observed of a halo
SHAPE, LOG_MASS, COUNTED = 0, 4, 5  # the other rows of `tree_factors`; the last is filled for each bundle


class Binning(NamedTuple):
    """All that the histogram kernels need to know of a target."""

    profile: Array  # (shape, ε, 4): log10 c, and factors on the mass and on the two noises
    first_energy: float
    energy_step: float
    mass_bins: Array
    log_scale: Array  # a typical ln weight in each mass bin, which keeps sums within single precision
    edges: Array
    relaxation_time: float
    least_width: float


def binning(target: Target, roots: Roots, profile: Profile, least_width: float) -> Binning:
    """Each noise is a power of particle number, so it is a factor for the tree times this one for its ε."""
    cosmology, redshift = target.cosmology, target.redshift
    energies, shapes = profile.energies, profile.shapes[:, None]
    virial = profile.concentration(energies, shapes)

    def converted(definition: str) -> tuple[Array, Array]:
        density = cosmology.halo_density(redshift, definition) / cosmology.halo_density(redshift)
        return profile.convert(virial, density, shapes)

    concentration, mass_ratio = converted(target.mass_definition)
    c_noise, fractional_noise = np.ones_like(virial), np.ones_like(virial)
    if target.noise_amplitude is not None:
        c_noise = concentration_noise(*converted("200c"), 0.0)
        fractional_noise = mass_noise(mass_ratio) / mass_noise(1.0)
    table = np.stack([np.log10(concentration), mass_ratio, c_noise, fractional_noise * mass_ratio], axis=-1)

    nearest = np.searchsorted(roots.mass, 10 ** target.mass_bins.mean(axis=1)).clip(max=len(roots) - 1)
    log_scale = roots[nearest].log_weight(complete(MASS_FUNCTION_PARAMETERS))
    return Binning(
        np.ascontiguousarray(table, np.float32),
        float(energies[0]),
        float(energies[1] - energies[0]),
        np.array(10**target.mass_bins, np.float32),
        log_scale,
        np.array(target.concentration_edges, np.float32),
        float(target.relaxation_time),
        float(least_width),
    )


def tree_factors(target: Target, roots: Roots, profile: Profile) -> Array:
    """(5, tree): the profile's shape, what multiplies the last three columns of `Binning.profile`, and ln M."""
    c_noise = fractional_noise = np.full(len(roots), NOISELESS)
    if target.noise_amplitude is not None:
        particles = roots.mass / target.particle_mass
        c_noise, fractional_noise = concentration_noise(1.0, particles, target.noise_amplitude), mass_noise(particles)
    shape = profile.shape(target.cosmology.peak_height(roots.mass, target.redshift))
    return np.array([shape, roots.mass, c_noise, fractional_noise * roots.mass, np.log(roots.mass / TAIL_PIVOT)])


def likeness(bins: Binning, factors: Array, energy: Array) -> Array:
    """A number that orders trees by the mass bins that they reach, and then up and down in concentration by turns."""
    place = np.nan_to_num((energy - bins.first_energy) / bins.energy_step).clip(0, bins.profile.shape[1] - 1)
    seen = bins.profile[factors[SHAPE].astype(int), place.astype(int)].T
    mass = seen[MASS] * factors[MASS]
    reach = 5 * seen[MASS_NOISE] * factors[MASS_NOISE] + 0.005 * mass
    edges = np.unique(bins.mass_bins)
    kind = np.searchsorted(edges, mass - reach) + np.searchsorted(edges, mass + reach)
    return 10 * kind + (-1) ** kind * seen[LOG_C]
