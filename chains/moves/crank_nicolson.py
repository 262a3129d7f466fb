"""The preconditioned Crank-Nicolson move (Cotter et al. 2013, Statistical Science 28, 424), inside a transport map."""

import emcee
import numpy as np

from ..posterior import Density
from ..priors import Array
from ..transport.triangular import TransportMap

STEP_SIZES = 0.25, 0.8  # each proposal draws its own from this range. At 1 it would be an independent draw


class CrankNicolsonMove(emcee.moves.MHMove):
    """Move each chain part of the way to a new draw from the map, which forgives a map that is only roughly right."""

    def __init__(self, density: Density, transport: TransportMap) -> None:
        super().__init__(self._propose)
        self._density, self._map = density, transport

    def _propose(self, points: Array, random: np.random.RandomState) -> tuple[Array, Array]:
        """New points, and ln of the Hastings factor."""
        generator = np.random.default_rng(random.randint(2**32, size=4))
        step = generator.uniform(*STEP_SIZES, (len(points), 1))
        with np.errstate(all="ignore"):  # far from the chains, the map's polynomials may overflow
            z, log_density = self._mapped(points)
            z = np.sqrt(1 - step**2) * z + step * generator.standard_normal(z.shape)
            proposed = self._density.complete(self._map.inverse(z), generator)
            proposed = np.where(np.isfinite(proposed).all(axis=1, keepdims=True), proposed, points)
            return proposed, log_density - self._mapped(proposed)[1]

    def _mapped(self, points: Array) -> tuple[Array, Array]:
        """The normal deviates of these points, and ln of the density that the move leaves as it is."""
        mapped = self._map.forward(self._map.terms.at(points[:, self._density.active]))
        return mapped.z, mapped.log_density + self._density.log_inert_prior(points)
