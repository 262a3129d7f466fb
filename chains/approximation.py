"""A normal distribution fitted to a posterior. It shapes the first proposals, and never decides what is accepted."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .errors import ChainError
from .mode import Mode
from .posterior import Density, Posterior, describe_point
from .priors import Array, cut_normal_quantile

ROUNDS = 4
DRAWS_PER_TERM = 2
CURVATURE_CHANGE = 3.0  # the most by which one round may change the curvature in any direction
GIBBS_SWEEPS = 6


@dataclass(frozen=True, eq=False)
class Approximation:
    """Over the parameters that are not inert: `mean` + `factor` z, with z standard normal, cut by the priors."""

    mean: Array
    factor: Array

    @classmethod
    def at_mode(cls, posterior: Posterior, mode: Mode) -> "Approximation":
        """The mode's own point and covariance, at no cost. That is enough for `sample`, which improves on it."""
        active = Density(posterior).active
        return cls(mode.point[active], np.linalg.cholesky(mode.covariance[np.ix_(active, active)]))

    def draw(self, posterior: Posterior, count: int, seed: int, spread: float = 1.5) -> Array:
        """Points (point, parameter) inside the priors. A `spread` over one scatters them as a start should be."""
        random, density = np.random.default_rng([seed, 1]), Density(posterior)
        low, high = density.bounds
        factor = spread * self.factor
        points = np.tile(np.clip(self.mean, low, high), (count, 1))
        white = (points - self.mean) @ whitening(self) / spread
        for axis in [*range(self.mean.size)] * GIBBS_SWEEPS:
            used = factor[:, axis] != 0
            limits = np.array([low - points, high - points])[..., used] / factor[used, axis]
            lowest, highest = white[:, axis] + [limits.min(axis=0).max(axis=1), limits.max(axis=0).min(axis=1)]
            drawn = cut_normal_quantile(lowest, highest, random.uniform(1e-16, 1, count))
            points = np.clip(points + np.outer(drawn - white[:, axis], factor[:, axis]), low, high)
            white[:, axis] = drawn
        return density.complete(points, random)

    def to_dict(self) -> dict[str, Any]:
        """Plain lists, for JSON."""
        return {"mean": self.mean.tolist(), "factor": self.factor.tolist()}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Approximation":
        """The inverse of `to_dict`."""
        return cls(np.array(values["mean"]), np.array(values["factor"]))


def whitening(approximation: Approximation) -> Array:
    """The matrix that takes rows of offsets from the mean to rows of z."""
    return np.linalg.inv(approximation.factor).T


def approximate(posterior: Posterior, mode: Mode, seed: int) -> Approximation:
    """Improve on a mode's covariance by regressing ln posterior on a quadratic, over the posterior's own width."""
    density = Density(posterior)
    active = density.active
    guess = Approximation.at_mode(posterior, mode)
    size, pairs = guess.mean.size, np.triu_indices(guess.mean.size)
    count = DRAWS_PER_TERM * (1 + size + pairs[0].size) + 60
    for attempt in range(ROUNDS):
        points = guess.draw(posterior, count, seed + attempt, spread=1.0)
        height, _ = density.evaluate(points, quiet=True)
        usable = np.isfinite(height)
        if usable.mean() < 0.7:
            raise ChainError(
                f"The likelihood is NaN or zero at {1 - usable.mean():.0%} of points near its peak, such as "
                f"{describe_point(posterior.names, points[~usable][0])}. "
                "Mend the model, or narrow the priors to where it is defined."
            )
        height = height[usable] - density.log_inert_prior(points[usable])
        white = (points[usable][:, active] - guess.mean) @ whitening(guess)
        centre = white.mean(axis=0)
        offsets = white - centre
        design = np.column_stack([np.ones(len(white)), offsets, offsets[:, pairs[0]] * offsets[:, pairs[1]]])
        fit, misfit = np.linalg.lstsq(design, height)[:2]

        curvature = np.zeros((size, size))
        curvature[pairs] = -fit[1 + size :]
        wanted, axes = np.linalg.eigh(curvature + curvature.T)
        allowed = np.clip(wanted, 1 / CURVATURE_CHANGE, CURVATURE_CHANGE)
        shift = centre + axes @ (fit[1 : 1 + size] @ axes / allowed)
        guess = replace(
            guess,
            mean=guess.mean + guess.factor @ (shift / max(1.0, np.linalg.norm(shift) / 4)),
            factor=guess.factor @ axes / np.sqrt(allowed),
        )
        quadratic = misfit.sum() < 0.25 * (len(white) - fit.size)
        if np.array_equal(wanted, allowed) and np.linalg.norm(shift) < (4.0 if quadratic else 1.0):
            break
    return replace(guess, factor=guess.factor * widening(size))


def widening(dimensions: int) -> float:
    """Chains stick where their proposals are too narrow, and few dimensions can afford ones that are too wide."""
    return 1 + 0.5 / dimensions
