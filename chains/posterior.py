"""A posterior: named priors and a likelihood."""

import logging
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from itertools import compress

import numpy as np

from .joint_prior import Correlation, JointPrior
from .priors import Array, Prior

log = logging.getLogger("halocal")


@dataclass(frozen=True, eq=False)
class Posterior:
    """`log_likelihood` maps points (point, parameter) to one number each. It is only called inside the priors.

    `inert` names parameters that it does not depend on. They are drawn straight from their priors, unless they are
    in `correlation`, which joins some of the priors into a multivariate normal.
    """

    priors: Mapping[str, Prior]
    log_likelihood: Callable[[Array], Array]
    inert: Collection[str] = ()
    correlation: Correlation | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """Of the parameters, in the order of a point's columns."""
        return tuple(self.priors)


def is_active(names: Collection[str], inert: Collection[str], correlation: Correlation | None) -> Array:
    """For each parameter, whether the likelihood bears on it, by itself or through a correlated prior."""
    return np.array([name not in inert or bool(correlation and name in correlation.names) for name in names])


class Density:
    """A posterior as the sampler uses it."""

    def __init__(self, posterior: Posterior) -> None:
        self.names, self.priors, self._log_likelihood = posterior.names, posterior.priors, posterior.log_likelihood
        self.active = is_active(self.names, posterior.inert, posterior.correlation)
        limits = np.array([(prior.low, prior.high) for prior in self.priors.values()], float)
        self.bounds = limits[self.active].T  # (2, active parameter)
        self.widths = np.array([prior.moments()[1] for prior in self.priors.values()])[self.active]  # their priors' sd
        self.prior = JointPrior(self.priors, posterior.correlation)
        self._inert = JointPrior(dict(compress(self.priors.items(), ~self.active)))

    def log_inert_prior(self, points: Array) -> Array:
        """The part of ln posterior that belongs to the parameters that are not active."""
        return self._inert.log_density(points[:, ~self.active])

    def complete(self, active: Array, random: np.random.Generator) -> Array:
        """Whole points, from their active parameters and new draws of the inert ones."""
        points = np.empty((len(active), len(self.priors)))
        points[:, self.active] = active
        points[:, ~self.active] = self._inert.draw(len(active), random)
        return points

    def evaluate(self, points: Array, quiet: bool = False) -> tuple[Array, Array]:
        """ln posterior and ln L. Where ln L is NaN, the first is -inf and the parameters are logged."""
        log_prior = self.prior.log_density(points)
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
