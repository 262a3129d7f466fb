"""What a halo's scatter in concentration may depend on, besides the concentration itself."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array
from .cosmology import GYR_PER_MPC_OVER_KM_S, Cosmology, G
from .trees import Trees
from .trees.links import Links
from .trees.main_branches import main_branches
from .trees.mergers import listed_mergers
from .trees.shells import shells_of

HALF = np.array([0.5])


class Traits(NamedTuple):
    """Arrays that broadcast against the halos' concentrations."""

    crossings: Array  # virial crossing times since the main branch passed half its mass
    peak_height: Array
    curvature: Array  # as `slope_and_curvature` gives it
    omega_m: Array  # at the halo's redshift
    fresh_mergers: Array = np.zeros(
        ()
    )  # like the next, as `listed_mergers` gives them. Only a simulation's halos have any
    settled_mergers: Array = np.zeros(())

    @classmethod
    def of(cls, cosmology: Cosmology, mass: Array, redshift: ArrayLike, lookback: ArrayLike) -> "Traits":
        """Of halos of these virial masses, in Msun, that passed half of them `lookback` Gyr earlier."""
        fields = (
            lookback / crossing_time(cosmology, redshift),
            cosmology.peak_height(mass, redshift),
            slope_and_curvature(cosmology, mass)[1],
            cosmology.matter_density(redshift) / cosmology.critical_density(redshift),
        )
        return cls(*np.broadcast_arrays(*fields, 0.0, 0.0))

    @classmethod
    def of_nodes(cls, trees: Trees, nodes: Array) -> "Traits":
        """A branch that begins above half its mass is continued by a median history."""
        cosmology, redshift = trees.cosmology, trees.redshift(nodes)
        formed = (1 + redshift) * np.exp(shells_of(trees, nodes, HALF).age[:, 0]) - 1
        return cls.of(cosmology, trees.mass[nodes], redshift, cosmology.age(redshift) - cosmology.age(formed))

    @classmethod
    def of_rows(cls, links: Links, rows: Array, cosmology: Cosmology) -> "Traits":
        """The same for rows of a simulation, at their peak masses, with the mergers that it lists."""
        blocks = [cls.of_nodes(trees, trees.root_nodes) for trees in main_branches(links, rows, 0.5, cosmology, 0.0)]
        fresh, settled = listed_mergers(links, rows, cosmology)
        of_branches = cls(*np.hstack([np.empty((len(cls._fields), 0)), *blocks]))
        return of_branches._replace(fresh_mergers=fresh, settled_mergers=settled)


def crossing_time(cosmology: Cosmology, redshift: ArrayLike) -> Array:
    """2 (R³/GM)^½ in Gyr, for the virial mass and radius. It is the same for every halo at one redshift."""
    return 2 * GYR_PER_MPC_OVER_KM_S / np.sqrt(4 / 3 * np.pi * G * cosmology.halo_density(redshift))


def slope_and_curvature(cosmology: Cosmology, mass: Array) -> tuple[Array, Array]:
    """α = -dlnσ/dlnM, and (α - α')/(α + α') with α' at M/10. That is about 0.1, and more under a cut-off."""
    slope, earlier = (cosmology.sigma_slope(share * mass).clip(1e-12) for share in (1.0, 0.1))
    return slope, (slope - earlier) / (slope + earlier)
