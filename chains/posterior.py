"""A posterior: named priors and a likelihood."""

import logging
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from .priors import Array, Prior, PriorTable

log = logging.getLogger("halocal")


@dataclass(frozen=True, eq=False)
class Posterior:
    """`log_likelihood` maps points (point, parameter) to one number each. It is only called inside the priors.

    `inert` names parameters that it does not depend on. They are drawn straight from their priors.
    """

    priors: Mapping[str, Prior]
    log_likelihood: Callable[[Array], Array]
    inert: Collection[str] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """Of the parameters, in the order of a point's columns."""
        return tuple(self.priors)


class Density:
    """A posterior as the sampler uses it. The active parameters are those that are not inert."""

    def __init__(self, posterior: Posterior) -> None:
        self.names, self.priors, self._log_likelihood = posterior.names, posterior.priors, posterior.log_likelihood
        self.active = np.array([name not in posterior.inert for name in self.names])
        limits = np.array([(prior.low, prior.high) for prior in self.priors.values()], float)
        self.bounds = limits[self.active].T  # (2, active parameter)
        self.widths = np.array([prior.moments()[1] for prior in self.priors.values()])[self.active]  # their priors' sd
        self._all = PriorTable(list(self.priors.values()))
        self._inert = PriorTable([prior for name, prior in self.priors.items() if name in posterior.inert])

    def log_priors(self, points: Array) -> Array:
        """ln of each prior, as (point, parameter)."""
        return self._all.log_densities(points)

    def complete(self, active: Array, random: np.random.Generator) -> Array:
        """Whole points, from their active parameters and new draws of the inert ones."""
        points = np.empty((len(active), len(self.priors)))
        points[:, self.active] = active
        shares = random.uniform(1e-16, 1, ((~self.active).sum(), len(active)))
        points[:, ~self.active] = self._inert.quantiles(shares.T)
        return points

    def evaluate(self, points: Array, quiet: bool = False) -> tuple[Array, Array]:
        """ln posterior and ln L. Where ln L is NaN, the first is -inf and the parameters are logged."""
        log_prior = self.log_priors(points).sum(axis=1)
        allowed, log_likelihood = np.isfinite(log_prior), np.full(len(points), -np.inf)
        if allowed.any():
            log_likelihood[allowed] = self._log_likelihood(points[allowed])
        failed = ~(log_likelihood < np.inf)
        log_likelihood[failed] = np.nan
        for point in () if quiet else points[failed]:
            log.warning("Rejected a NaN likelihood at %s", describe_point(self.names, point))
        return np.where(failed, -np.inf, log_prior + log_likelihood), log_likelihood


def describe_point(names: Collection[str], point: Array) -> str:
    return ", ".join(f"{name}={value:.6g}" for name, value in zip(names, point, strict=True))
