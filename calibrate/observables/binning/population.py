"""Which halos a target's trees grow from: most where its halos are, and enough in every mass bin."""

import numpy as np
from scipy.special import ndtr

from halocal.data import Target
from halocal.model.arrays import Array
from halocal.model.leaves import leaf_concentration
from halocal.model.noise import mass_noise
from halocal.model.profiles import convert_nfw

from ..base import Population
from ..recipe import Recipe

ENOUGH_PER_BIN = 1000
CONVERSION_SCATTER = 0.06  # in ln M, a little more than halos show between one mass definition and another
SHARING_POWER = 0.75  # a sparse histogram's own noise magnifies that of its trees, so it gets more than its share


def allocate(target: Target, count: int, power: float) -> Array:
    """Trees for each mass bin: an even share first, and the rest by a power of the data's precision."""
    information = (target.counts / (1 + target.error_floor**2 * target.counts)).sum(axis=1) ** power
    even = min(ENOUGH_PER_BIN, count / 2 / information.size)
    return even + (count - even * information.size) * information / information.sum()


def population_of(target: Target, recipe: Recipe, power: float) -> Population:
    """Virial masses, in the proportions that `allocate` gives to the target's own mass bins."""
    cosmology, redshift = target.cosmology, target.redshift
    edges = 10**target.mass_bins
    density = cosmology.halo_density(redshift, target.mass_definition) / cosmology.halo_density(redshift)
    virial_edges = np.log(edges / convert_nfw(leaf_concentration(cosmology, edges, redshift), density)[1])
    noise = 0 * edges if target.noise_amplitude is None else mass_noise(edges / target.particle_mass)
    blur = np.hypot(np.minimum(noise, 0.3), CONVERSION_SCATTER)

    def emphasis(mass: Array, mass_function: Array) -> Array:
        distance = (np.log(mass)[:, None, None] - virial_edges) / blur
        past = 0.9 * ndtr(distance) + 0.1 * ndtr(distance / 2)  # the wider part keeps stray weights small
        members = (past[..., 0] - past[..., 1]).clip(0) * mass_function[:, None]
        return members @ (allocate(target, recipe.trees, power) / members.sum(axis=0))

    low = virial_edges[0, 0] - 3.5 * blur[0, 0]
    high = virial_edges[-1, 1] + 5 * blur[-1, 1]
    return Population(
        cosmology,
        float(redshift),
        target.particle_mass,
        (np.exp(low), np.exp(high)),
        emphasis,
        recipe.trees,
        recipe.resolution,
        target.relaxation_time,
    )
