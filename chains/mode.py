"""Finding the top of a posterior whose likelihood is a sum of squares."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from .errors import ChainError
from .joint_prior import Correlation
from .posterior import describe_point, is_active
from .priors import Array, Normal, Prior

MOST_TRIALS = 60
NEGLIGIBLE_GAIN = 0.1  # in ln posterior
FIRST_STEP = 0.02  # of a flat prior's sd, for the first derivatives


@dataclass(frozen=True, eq=False)
class Mode:
    """A point near the top of a posterior, and roughly the covariance about it."""

    point: Array
    covariance: Array


def find_mode(
    priors: Mapping[str, Prior],
    residuals: Callable[[Array], Array],
    start: Array,
    inert: Collection[str] = (),
    bounds: tuple[Array, Array] | None = None,
    correlation: Correlation | None = None,
) -> Mode:
    """Maximise the posterior by least squares, within the priors or narrower `bounds`. ln L is -½ |residuals|².

    Derivatives are taken over about the posterior's own width, so that bumps on a smaller scale do not mislead.
    """
    low, high = bounds or np.array([(prior.low, prior.high) for prior in priors.values()]).T
    problem = _LeastSquares(priors, residuals, np.clip(start, low, high), inert, (low, high), correlation)
    origin = np.zeros(problem.free.sum())
    if not np.isfinite(problem.residuals(origin)).all():
        raise ChainError(
            f"The likelihood is NaN at or near {describe_point(priors, problem.start)}. "
            "Mend the model, or narrow the priors to where it is defined."
        )
    if origin.size:
        with suppress(StopIteration):
            least_squares(
                problem.residuals,
                origin,
                problem.jacobian_while_gaining,
                problem.bounds,
                method="dogbox",
                ftol=None,  # it is relative, and the residuals may have a large constant part
                xtol=1e-5,
                max_nfev=MOST_TRIALS,
            )
    return problem.mode()


class _LeastSquares:
    """The residuals of likelihood and priors, in x: the free parameters' offsets from the start, in prior sd."""

    def __init__(
        self,
        priors: Mapping[str, Prior],
        residuals: Callable[[Array], Array],
        start: Array,
        inert: Collection[str],
        bounds: tuple[Array, Array],
        correlation: Correlation | None,
    ) -> None:
        self.start, self._of_likelihood, self._limits = start, residuals, bounds
        self.free = is_active(priors, inert, correlation) & (bounds[0] < bounds[1])
        self._sd = np.array([prior.moments()[1] for prior in priors.values()])
        self.bounds = tuple(((bound - start) / self._sd)[self.free] for bound in bounds)
        normals = [(p.mean, 1 / p.sd) if isinstance(p, Normal) else (0, 0) for p in priors.values()]
        self._mean, precision = np.array(normals).T
        self._whitening = np.diag(precision)  # takes offsets from the priors' means to independent residuals
        if correlation:
            rows = [list(priors).index(name) for name in correlation.names]
            self._whitening[rows] = np.linalg.solve(np.linalg.cholesky(correlation.matrix), self._whitening[rows])
        self._flat = precision[self.free] == 0
        self._steps = np.where(self._flat, FIRST_STEP, 1.0)
        self._best_x, self._best_cost = np.zeros(self._steps.size), np.inf
        self._costs: list[float] = []  # at each Jacobian
        self._jacobian, self._at_bounds = np.eye(self._steps.size), np.zeros(self._steps.size, bool)

    def _points(self, x: Array) -> Array:
        points = np.tile(self.start.astype(float), (len(x), 1))
        points[:, self.free] += x * self._sd[self.free]
        return np.clip(points, *self._limits)

    def _of_posterior(self, x: Array) -> Array:
        points = self._points(x)
        return np.hstack([self._of_likelihood(points), (points - self._mean) @ self._whitening.T])

    def residuals(self, x: Array) -> Array:
        """With a zero for each of the rows that `_differentiate` adds."""
        (found,) = self._of_posterior(x[None])
        if (cost := 0.5 * found @ found) < self._best_cost:
            self._best_x, self._best_cost = x.copy(), cost
        return np.pad(found, (0, x.size))

    def jacobian_while_gaining(self, x: Array) -> Array:
        """scipy asks for one after each step that it takes, so this is where the search is ended."""
        were_at_bounds, self._at_bounds = self._at_bounds, (x == self.bounds[0]) | (x == self.bounds[1])
        was_cut_short = (self._at_bounds & ~were_at_bounds).any()
        if len(self._costs) >= 2 and self._costs[-1] - self._best_cost < NEGLIGIBLE_GAIN and not was_cut_short:
            raise StopIteration
        return self._differentiate(x)

    def _differentiate(self, x: Array) -> Array:
        """Central differences in one call, over the widths that the last Jacobian gave."""
        up = np.minimum(x + np.diag(self._steps), self.bounds[1])
        down = np.maximum(x - np.diag(self._steps), self.bounds[0])
        above, below = np.split(self._of_posterior(np.vstack([up, down])), 2)
        slopes = np.nan_to_num((above - below).T / np.diag(up - down), posinf=0, neginf=0)
        # A flat prior holds a parameter that the data do not, about as well as a normal one of its width.
        self._jacobian = np.vstack([slopes, np.diag(1.0 * self._flat)])
        self._steps = 1 / np.linalg.norm(self._jacobian, axis=0)
        self._costs.append(self._best_cost)
        return self._jacobian

    def mode(self) -> Mode:
        """The best point so far, and the covariance that the last Jacobian gives."""
        if len(self._costs) == 1:  # the first was taken over a guess at the widths
            self._differentiate(self._best_x)
        covariance = np.eye(self.start.size)
        covariance[np.ix_(self.free, self.free)] = np.linalg.inv(self._jacobian.T @ self._jacobian)
        return Mode(self._points(self._best_x[None])[0], covariance * np.outer(self._sd, self._sd))
