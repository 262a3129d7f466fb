"""What the polynomials miss, as a Gaussian process trained on exact walks (Rasmussen & Williams 2006, chs. 2 and 5).

It is fitted to the whole vector of residuals, which is a simpler function of the parameters than ln L is. Its
covariance is Matérn 3/2 plus a linear part. Each main parameter has a length of its own, and the others share one.
So it follows a model that is rough in a parameter, as well as a smooth error. What it cannot follow it takes for noise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from halocal.model.arrays import Array
from halocal.model.parameters import Values

from ..observables import Fit

LENGTHS = 0.03, 30.0  # the least and the greatest, in sd of the training points
AMPLITUDES = 0.01, 30.0  # the same for the linear part and for the noise, against the Matérn part
REACH = 4.0  # sd, beyond which the correction is held


@dataclass(frozen=True)
class Covariance:
    """A function of two points. The main parameters, which have `lengths`, come first in `names`."""

    names: list[str]
    centre: list[float]
    scale: list[float]
    lengths: list[float]
    slope: float = 1.0
    noise: float = 0.3
    shared_length: float = math.inf

    def standardised(self, points: Sequence[Values]) -> Array:
        values = np.array([[point[name] for name in self.names] for point in points])
        return ((values - self.centre) / self.scale).clip(-REACH, REACH)

    def between(self, first: Array, second: Array) -> Array:
        """(first, second), for `standardised` points."""
        others = len(self.names) - len(self.lengths)
        lengths = np.array([*self.lengths, *[self.shared_length * math.sqrt(others)] * others])
        distance = math.sqrt(3) * cdist(first / lengths, second / lengths)
        linear = np.einsum("ik,jk->ij", first, second) / len(self.names)
        return (1 + distance) * np.exp(-distance) + 1 + self.slope**2 * linear

    def cholesky(self, points: Array) -> tuple[Array, bool]:
        return cho_factor(self.between(points, points) + self.noise**2 * np.eye(len(points)))

    @classmethod
    def fitted(
        cls, main: Sequence[str], others: Sequence[str], points: Sequence[Values], errors: Array
    ) -> "Covariance":
        """The one of greatest marginal likelihood. `errors` is (point, number), and all numbers share it."""
        names = [*main, *others]
        values = np.array([[point[name] for name in names] for point in points])
        start = cls(names, values.mean(axis=0).tolist(), (values.std(axis=0) + 1e-300).tolist(), [1.0] * len(main))
        standardised, products = start.standardised(points), errors @ errors.T

        def with_logs(logs: Array) -> "Covariance":
            *lengths, shared_length, slope, noise = np.exp(logs).tolist()
            return replace(start, lengths=lengths, shared_length=shared_length, slope=slope, noise=noise)

        def cost(logs: Array) -> float:
            """-ln of the marginal likelihood of one number, with its amplitude at its best."""
            factor = with_logs(logs).cholesky(standardised)
            misfit = np.trace(cho_solve(factor, products)) + 1e-300
            return 0.5 * len(points) * math.log(misfit) + np.log(np.diag(factor[0])).sum()

        bounds = np.log([*[LENGTHS] * (len(main) + 1), AMPLITUDES, AMPLITUDES])
        first = np.log([*start.lengths, 1.0, start.slope, start.noise])
        return with_logs(minimize(cost, first, bounds=bounds, options={"maxiter": 30, "ftol": 1e-4, "eps": 1e-5}).x)


def errors_of(emulated: Fit, exact: Fit) -> Array:
    """(point, number): the exact residuals less the emulated, and then the same for the normalisation."""
    return np.nan_to_num(np.column_stack(exact) - np.column_stack(emulated), posinf=0, neginf=0)


class Correction:
    def __init__(self, covariance: Covariance, points: Sequence[Values], errors: Array) -> None:
        self.covariance, self._points = covariance, covariance.standardised(points)
        inverse = cho_solve(covariance.cholesky(self._points), np.eye(len(points)))
        self._weights, self._precisions = inverse @ errors, np.diag(inverse)

    def leave_one_out(self, exact: Fit) -> Fit:
        """What the emulator would give at each training point, had it been trained without it (their eq. 5.12)."""
        missed = self._weights / self._precisions[:, None]
        return Fit(exact.residuals - missed[:, :-1], exact.log_norm - missed[:, -1])

    def apply(self, emulated: Fit, points: Sequence[Values]) -> Fit:
        """To the bit, no point's result depends on the other points."""
        rows = (self.covariance.between(point[None], self._points)[0] for point in self.covariance.standardised(points))
        errors = np.array([np.einsum("k,kn->n", row, self._weights) for row in rows])
        return Fit(emulated.residuals + errors[:, :-1], emulated.log_norm + errors[:, -1])
