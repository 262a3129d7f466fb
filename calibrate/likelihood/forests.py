"""Which trees to grow for a target: most where its halos are, and enough in every mass bin."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from halocal.data import Target
from halocal.model.kernels import Array
from halocal.model.leaves import leaf_concentration
from halocal.model.noise import mass_noise
from halocal.model.profiles import convert_nfw
from halocal.model.roots import Roots, Seed, draw_roots

PARTS = 16  # a power of two, since parts are summed in pairs
ENOUGH_PER_BIN = 1000
CONVERSION_SCATTER = 0.06  # in ln M, a little more than halos show between one mass definition and another


@dataclass(frozen=True, eq=False)
class Planting:
    """Roots in `PARTS` runs, each a fair sample of the whole. They are the units of sums and of the jackknife."""

    roots: Roots
    offsets: Array


def allocate(target: Target, count: int) -> Array:
    """Trees for each mass bin: an even share first, and the rest in proportion to the data's precision."""
    information = (target.counts / (1 + target.error_floor**2 * target.counts)).sum(axis=1)
    even = min(ENOUGH_PER_BIN, count / 2 / information.size)
    return even + (count - even * information.size) * information / information.sum()


def plant(target: Target, count: int, seed: Seed, resolution: float, environment: bool) -> Planting:
    cosmology, redshift = target.cosmology, target.redshift
    edges = 10**target.mass_bins
    density = cosmology.halo_density(redshift, target.mass_definition) / cosmology.halo_density(redshift)
    virial_edges = np.log(edges / convert_nfw(leaf_concentration(cosmology, edges, redshift), density)[1])
    noise = 0 * edges if target.noise_amplitude is None else mass_noise(edges / target.particle_mass)
    blur = np.hypot(np.minimum(noise, 0.3), CONVERSION_SCATTER)

    def emphasis(mass: Array, mass_function: Array) -> Array:
        past = ndtr((np.log(mass)[:, None, None] - virial_edges) / blur)
        near = ndtr((np.log(mass)[:, None, None] - virial_edges) / (2 * blur))  # keeps stray weights small
        share = 0.9 * past + 0.1 * near
        members = (share[..., 0] - share[..., 1]).clip(0) * mass_function[:, None]
        return members @ (allocate(target, count) / members.sum(axis=0))

    low, high = virial_edges[0, 0] - 3.5 * blur[0, 0], virial_edges[-1, 1] + 5 * blur[-1, 1]
    roots = draw_roots(
        cosmology,
        count,
        (np.exp(low), np.exp(high)),
        redshift,
        seed=seed,
        resolution=resolution,
        environment=environment,
        emphasis=emphasis,
    )
    part = np.arange(count) % PARTS
    offsets = np.append(0, np.cumsum(np.bincount(part, minlength=PARTS)))
    return Planting(roots[np.argsort(part, kind="stable")], offsets)
