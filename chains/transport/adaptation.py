"""The map that is in use at each step. It follows from the chains' past alone, so a resume finds it again."""

import math
from itertools import compress

import numpy as np
from threadpoolctl import ThreadpoolController

from ..approximation import Approximation
from ..posterior import Density
from ..priors import Array, Normal
from ..record import Chains
from .fitting import Visits, refit
from .schedule import is_refit_due
from .triangular import TransportMap

CURVED = 4, 10  # the least and the most parameters that the map may bend
MOST_VISITS = 2400


class Adaptation:
    """Call `adapt` before each step. Without an approximation, the first `map` is the spread of the start."""

    def __init__(self, density: Density, approximation: Approximation | None, chains: Chains) -> None:
        self._density, self._libraries = density, ThreadpoolController()
        if approximation:
            mean, covariance = approximation.mean, approximation.factor @ approximation.factor.T
        else:
            start = chains.start[:, density.active]
            variances = np.where(np.ptp(start, axis=0) > 0, start.var(axis=0), density.widths**2)
            mean, covariance = start.mean(axis=0), np.diag(variances)
        # How many parameters the data decide: those that are under half as wide as their priors.
        self.measured = int(np.sum(np.sqrt(np.diag(covariance)) < 0.5 * density.widths)) if approximation else 0
        self.map = TransportMap.normal(mean, covariance, *_order(density, np.sqrt(np.diag(covariance))))
        for step in chains.refits:
            self._refit(chains, step)

    def adapt(self, chains: Chains) -> tuple[int, ...]:
        """Refit the map if that is due before the next step of these chains. Returns their refits as they now are."""
        if not is_refit_due(chains.draws, max(chains.refits, default=0)):
            return chains.refits
        self._refit(chains, len(chains.draws))
        return *chains.refits, len(chains.draws)

    def _refit(self, chains: Chains, step: int) -> None:
        with self._libraries.limit(limits=1):  # a threaded sum rounds differently
            self.map = refit(self.map, _visits(self._density, chains, step))


def _order(density: Density, widths: Array) -> tuple[Array, int]:
    """The parameters from those that a normal prior decides to those that the data do, and how many to bend."""
    flat = np.array([not isinstance(prior, Normal) for prior in compress(density.priors.values(), density.active)])
    narrowing = widths / density.widths
    typical = np.median(narrowing[~flat]) if (~flat).any() else 1.0  # the approximation may be too wide or too narrow
    curved = np.clip((flat | (narrowing < 0.5 * typical)).sum(), *CURVED)
    return np.lexsort([-narrowing, flat]), int(min(curved, widths.size))


def _visits(density: Density, chains: Chains, step: int) -> Visits:
    """Where the chains were in the last three quarters of the steps before this one. A quarter are held out."""
    first = step // 4
    arrived = chains.accepted[first:step].T.copy()  # (chain, step)
    arrived[:, 0] = True
    places = np.flatnonzero(arrived)
    stays = np.diff(places, append=arrived.size)
    every = math.ceil(places.size / MOST_VISITS)
    (chain, offset), stays = np.divmod(places[::every], step - first), stays[::every]
    points = chains.draws[first + offset, chain]
    with np.errstate(invalid="ignore"):  # a chain may start outside the priors
        log_posterior = chains.log_posterior[first + offset, chain] - density.log_inert_prior(points)
    return Visits(points[:, density.active], log_posterior, stays, chain < max(len(arrived) // 4, 1))
