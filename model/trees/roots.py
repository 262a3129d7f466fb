"""The halos that trees are grown from. Each carries its own seed, so any subset can be grown anywhere."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..cosmology import Cosmology
from ..errors import ModelError
from ..parameters import Values
from .environment import Environment
from .rates import RateGrid

NODES_PER_RESOLVED_MASS = 1.5  # a tree has about this many nodes, times M0/M_res
BLOCK_NODES = 150_000  # a block's arrays then stay in the processor's cache
MASS_LIMITS = 1.0, 1e17
RESOLUTIONS = 1e-6, 0.2  # the finest and the coarsest, over the mass of the root
Seed = int | tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Roots:
    """Virial masses, resolutions and environments of a sample of halos at one redshift."""

    environment: Environment
    grid: RateGrid
    mass: Array
    resolution: Array
    overdensity: Array
    log_proposal: Array  # ln of the number drawn, per ln M and per δ
    seed: Array

    @property
    def cosmology(self) -> Cosmology:
        return self.environment.cosmology

    @property
    def redshift(self) -> float:
        return self.environment.redshift

    def __len__(self) -> int:
        return self.mass.size

    def __getitem__(self, chosen: slice | Array) -> "Roots":
        arrays = ("mass", "resolution", "overdensity", "log_proposal", "seed")
        return replace(self, **{name: getattr(self, name)[chosen] for name in arrays})

    def blocks(self, size: int = BLOCK_NODES) -> Iterator[slice]:
        """Consecutive slices, of about so many nodes. By default each is small enough to grow and walk at once."""
        nodes = NODES_PER_RESOLVED_MASS * self.mass / self.resolution
        cuts = np.flatnonzero(np.diff((np.cumsum(nodes) - nodes) // size)) + 1
        return map(slice, [0, *cuts], [*cuts, len(self)])

    def log_weight(self, values: Values) -> Array:
        """ln of the number density of halos, per Mpc³, that each root stands for."""
        return self.environment.log_abundance(self.mass, self.overdensity, values) - self.log_proposal


class Seedlings(NamedTuple):
    """What has been drawn for each of a sample of roots."""

    mass: Array
    log_drawn: Array  # ln of the number drawn, per ln M
    seed: Array
    deviate: Array  # uniform, for the environment

    @classmethod
    def of(cls, mass: Array, log_drawn: Array, random: np.random.Generator) -> "Seedlings":
        return cls(mass, log_drawn, random.integers(2**64, size=mass.size, dtype=np.uint64), random.random(mass.size))


class MassSampler:
    """Draws virial masses from the mass function.

    `emphasis(mass, mass_function)` gives another density in ln M to draw from; weights make up for it.
    """

    def __init__(
        self,
        environment: Environment,
        mass_range: tuple[float, float],
        emphasis: Callable[[Array, Array], Array] | None = None,
    ) -> None:
        if not MASS_LIMITS[0] <= mass_range[0] < mass_range[1] <= MASS_LIMITS[1]:
            raise ModelError(
                f"The mass range {mass_range[0]:g} to {mass_range[1]:g} is not usable. "
                f"Give two rising masses in Msun, up to {MASS_LIMITS[1]:g}."
            )
        self._environment = environment
        self._edges = np.linspace(np.log(mass_range[0]), np.log(mass_range[1]), 2001)
        centres = np.exp((self._edges[1:] + self._edges[:-1]) / 2)
        log_density = environment.log_mass_function(centres)
        density = np.exp(np.maximum(log_density - log_density.max(), -600))
        self._density = emphasis(centres, density) if emphasis else density

    def seedlings(self, quantiles: Array, count: int, random: np.random.Generator) -> Seedlings:
        """Those at these quantiles of mass, in a sample of `count`."""
        edges, total = self._edges, np.append(0, np.cumsum(self._density))
        log_mass = np.interp(quantiles * total[-1], total, edges)
        cell = np.clip(np.searchsorted(edges, log_mass) - 1, 0, self._density.size - 1)
        drawn = count * self._density[cell] / (total[-1] * (edges[1] - edges[0]))
        return Seedlings.of(np.exp(log_mass), np.log(drawn), random)

    def roots(self, seedlings: Seedlings, resolution: float, max_resolution_mass: float = np.inf) -> Roots:
        return _roots(self._environment, seedlings, resolution, max_resolution_mass)

    def draw(self, count: int, seed: Seed, resolution: float, max_resolution_mass: float = np.inf) -> Roots:
        """One root from each of `count` equal strata, in order of mass."""
        quantiles = (np.arange(count) + np.random.default_rng([*np.atleast_1d(seed), 1]).random(count)) / count
        return self.roots(
            self.seedlings(quantiles, count, np.random.default_rng(seed)), resolution, max_resolution_mass
        )


def roots_at(
    cosmology: Cosmology,
    mass: ArrayLike,
    redshift: float = 0.0,
    *,
    seed: Seed = 0,
    resolution: float = 1e-3,
    max_resolution_mass: float = np.inf,
    environment: bool = True,
) -> Roots:
    """Roots of these virial masses, each in an environment typical of its mass.

    Trees are resolved to `resolution` times their mass, or to `max_resolution_mass` if that is less.
    """
    mass = np.array(mass, float, ndmin=1)
    seedlings = Seedlings.of(mass, np.zeros(mass.size), np.random.default_rng(seed))
    return _roots(Environment(cosmology, float(redshift), environment), seedlings, resolution, max_resolution_mass)


def draw_roots(
    cosmology: Cosmology,
    count: int,
    mass_range: tuple[float, float],
    redshift: float = 0.0,
    *,
    seed: Seed = 0,
    resolution: float = 1e-3,
    max_resolution_mass: float = np.inf,
    environment: bool = True,
    emphasis: Callable[[Array, Array], Array] | None = None,
) -> Roots:
    """The same, with masses that a `MassSampler` draws."""
    sampler = MassSampler(Environment(cosmology, float(redshift), environment), mass_range, emphasis)
    return sampler.draw(count, seed, resolution, max_resolution_mass)


def _roots(environment: Environment, seedlings: Seedlings, resolution: float, max_resolution_mass: float) -> Roots:
    mass, cosmology = seedlings.mass, environment.cosmology
    if not RESOLUTIONS[0] <= resolution <= RESOLUTIONS[1]:
        raise ModelError(f"A resolution of {resolution} is out of range. Give one from 1e-6 to 0.2.")
    if not 0 <= environment.redshift <= 30:
        raise ModelError(f"A redshift of {environment.redshift} is out of range. Give one from 0 to 30.")
    smallest = np.minimum(resolution * mass, max_resolution_mass)
    if not (mass.size and smallest.min() >= MASS_LIMITS[0] and mass.max() <= MASS_LIMITS[1]):
        raise ModelError(
            f"Halo masses must lie between {MASS_LIMITS[0] / resolution:g} and {MASS_LIMITS[1]:g} Msun. "
            "Give masses in Msun, not their logarithms."
        )
    cosmology.require_spectrum_for(smallest.min(), mass.max())
    pieces = np.array_split(np.arange(mass.size), mass.size // 1024 + 1)
    overdensity, log_proposal = np.hstack([environment.draw(mass[i], seedlings.deviate[i]) for i in pieces])
    grid = RateGrid.covering(cosmology, mass, smallest)
    return Roots(environment, grid, mass, smallest, overdensity, log_proposal + seedlings.log_drawn, seedlings.seed)
