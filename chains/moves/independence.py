"""The independence sampler (Tierney 1994, Annals of Statistics 22, 1701), drawing from a transport map."""

import math

import emcee
import numpy as np

from ..posterior import Density
from ..priors import Array
from ..transport.triangular import TransportMap

WIDE_SHARE = 0.08  # of the draws, which are spread more widely in the curved parameters so that tails are reached
TRIES = 3, 12, 64  # draws made for each one wanted, in turn, until enough fall inside the priors


class IndependenceMove(emcee.moves.MHMove):
    """Offer each chain a new draw, wherever it is. The nearer the map is to the posterior, the more are accepted."""

    def __init__(self, density: Density, transport: TransportMap) -> None:
        super().__init__(self._propose)
        self._density, self._map, self._linear = density, transport, transport.terms.linear
        self._widening = 1 + 2 / math.sqrt(transport.size - self._linear)

    def _propose(self, points: Array, random: np.random.RandomState) -> tuple[Array, Array]:
        """New points, and ln of the Hastings factor."""
        generator = np.random.default_rng(random.randint(2**32, size=4))
        with np.errstate(all="ignore"):  # far from the chains, the map's polynomials may overflow
            proposed = self._density.complete(self._draw_inside(len(points), generator), generator)
            proposed = np.where(np.isfinite(proposed).all(axis=1, keepdims=True), proposed, points)
            return proposed, self._log_density(points) - self._log_density(proposed)

    def _draw_inside(self, count: int, random: np.random.Generator) -> Array:
        """Trying again for a draw inside the priors scales the density by a constant, which cancels.

        Rows for which none is found are NaN, and their chains stay where they are.
        """
        low, high = self._density.bounds
        inside = np.empty((0, self._map.size))
        for tries in TRIES:
            z = random.standard_normal((tries * count, self._map.size))
            z[random.random(len(z)) < WIDE_SHARE, self._linear :] *= self._widening
            points = self._map.inverse(z)
            inside = np.vstack([inside, points[((low <= points) & (points <= high)).all(axis=1)]])
            if len(inside) >= count:
                break
        return np.vstack([inside, np.full((count, self._map.size), np.nan)])[:count]

    def _log_density(self, points: Array) -> Array:
        """Of the draws, up to a constant."""
        mapped = self._map.forward(self._map.terms.at(points[:, self._density.active]))
        curved = mapped.z[:, self._linear :]
        log_wide_over_narrow = 0.5 * (1 - self._widening**-2) * np.square(curved).sum(axis=1)
        log_wide_over_narrow -= curved.shape[1] * math.log(self._widening)
        mixture = np.logaddexp(math.log(1 - WIDE_SHARE), math.log(WIDE_SHARE) + log_wide_over_narrow)
        return mapped.log_density + mixture + self._density.log_inert_prior(points)
