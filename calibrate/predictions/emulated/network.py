"""A smooth function through noisy samples: a linear one, plus one layer of tanh units.

It is fitted by Levenberg-Marquardt steps in the units' weights alone. The rest enter linearly, and are solved for at
each step (variable projection: Golub & Pereyra 1973, Kaufman 1975). All weights have normal priors.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import solve

from halocal.model.arrays import Array

INNER_PRIOR = 0.15  # the width for a unit's weight on a standardised input
OFFSET_PRIOR = 1.0  # for its offset
OUTER_PRIOR = 0.1  # for an output's weight on a unit or an input
STEPS = 60


class Network(NamedTuple):
    """The last row of each array of weights is an offset."""

    inner: Array  # (input + 1, unit)
    outer: Array  # (unit + input + 1, output)

    def __call__(self, inputs: Array) -> Array:
        """(point, output) from (point, input)."""
        units = self.inner.shape[1]
        hidden = np.tanh(inputs @ self.inner[:-1] + self.inner[-1])
        return hidden @ self.outer[:units] + inputs @ self.outer[units:-1] + self.outer[-1]

    @classmethod
    def fit(cls, inputs: Array, outputs: Array, error: Array, scale: Array, units: int) -> Self:
        """The error of an output at a point is that point's `error` times that output's `scale`."""
        centre, spread, mean = inputs.mean(axis=0), inputs.std(axis=0) + 1e-3, outputs.mean(axis=0)
        standard = np.column_stack([(inputs - centre) / spread, np.ones(len(inputs))])
        prior = np.append(np.full(centre.size, INNER_PRIOR), OFFSET_PRIOR)
        problem = _Problem(standard, (outputs - mean) / scale / error[:, None], error[:, None], np.tile(prior, units))
        inner, outer = problem.minimise(np.random.default_rng(0).standard_normal(problem.prior.size) * problem.prior)

        def unstandardised(weights: Array) -> Array:
            return np.vstack([weights[:-1] / spread[:, None], weights[-1] - (centre / spread) @ weights[:-1]])

        outer = np.vstack([outer[:units], unstandardised(outer[units:])]) * scale
        outer[-1] += mean
        return cls(unstandardised(inner), outer)


class _Solution(NamedTuple):
    """The best outer weights for some inner ones. Terms and residuals are over their errors."""

    hidden: Array
    terms: Array
    precision: Array
    outer: Array
    residuals: Array
    cost: float


class _Problem(NamedTuple):
    inputs: Array  # with a column of ones
    outputs: Array  # over their errors
    error: Array
    prior: Array  # of the inner weights, which are kept flat, unit by unit

    def minimise(self, weights: Array) -> tuple[Array, Array]:
        best, damping = self._solved(weights), 1e3
        for _ in range(STEPS):
            gradient, curvature = self._linearised(weights, best)
            for _ in range(12):
                step = solve(curvature + np.diag((1 + damping) / self.prior**2), gradient, assume_a="pos")
                if (trial := self._solved(weights + step)).cost < best.cost:
                    weights, best, damping = weights + step, trial, damping / 2
                    break
                damping = 4 * damping + 0.1
            else:
                break
        return weights.reshape(-1, self.inputs.shape[1]).T, best.outer

    def _solved(self, weights: Array) -> _Solution:
        hidden = np.tanh(self.inputs @ weights.reshape(-1, self.inputs.shape[1]).T)
        terms = np.hstack([hidden, self.inputs]) / self.error
        precision = terms.T @ terms + np.eye(terms.shape[1]) / OUTER_PRIOR**2
        outer = np.linalg.solve(precision, terms.T @ self.outputs)
        residuals = self.outputs - terms @ outer
        cost = sum(np.square(each).sum() for each in (residuals, outer / OUTER_PRIOR, weights / self.prior))
        return _Solution(hidden, terms, precision, outer, residuals, float(cost))

    def _linearised(self, weights: Array, at: _Solution) -> tuple[Array, Array]:
        """Minus half the cost's gradient, and half its Gauss-Newton curvature without the prior's."""
        slopes, outer = (1 - at.hidden**2) / self.error, at.outer[: at.hidden.shape[1]]
        gradient = ((slopes * (at.residuals @ outer.T)).T @ self.inputs).ravel() - weights / self.prior**2
        changes = (slopes[:, :, None] * self.inputs[:, None, :]).reshape(len(slopes), -1)
        shared = at.terms.T @ changes
        projected = changes.T @ changes - shared.T @ np.linalg.solve(at.precision, shared)
        return gradient, projected * np.kron(outer @ outer.T, np.ones(2 * self.inputs.shape[1:]))
