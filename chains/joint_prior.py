"""The prior of all the parameters together. Some may be correlated, as those of an earlier posterior are."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.special import ndtr

from .errors import ChainError
from .priors import Array, Normal, Prior, PriorTable, cut_normal_quantile

WEIGHED_POINTS = 2**14  # that measure the share of a correlated prior that its cuts leave
TRANSFORM_TOLERANCE = 0.01  # the probability that `transform` may misplace


@dataclass(frozen=True)
class Correlation:
    """The correlation matrix of some parameters, each of which has a `Normal` prior.

    Together they are a multivariate normal with those priors' means and sd, cut at their `low` and `high`.
    """

    names: tuple[str, ...]
    matrix: tuple[tuple[float, ...], ...]

    def __init__(self, names: Sequence[str], matrix: ArrayLike) -> None:
        array, size = np.atleast_2d(np.array(matrix, float)), len(set(names))
        is_square = size == len(names) and array.shape == (size, size)
        is_symmetric = is_square and np.allclose(array, array.T) and np.allclose(np.diag(array), 1)
        if not (is_symmetric and np.linalg.eigvalsh(array).min() > 1e-12):
            raise ChainError(
                f"The correlations of {', '.join(names)} must be a symmetric, positive definite matrix, "
                "with a row for each name and ones on its diagonal."
            )
        object.__setattr__(self, "names", tuple(names))
        object.__setattr__(self, "matrix", tuple(map(tuple, array.tolist())))

    def to_dict(self) -> dict[str, Any]:
        """Plain lists, for JSON."""
        return {"names": list(self.names), "matrix": [list(row) for row in self.matrix]}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Correlation":
        """The inverse of `to_dict`."""
        return cls(values["names"], values["matrix"])


class JointPrior:
    """Priors that are independent but for `correlation`. Points are arrays (point, parameter), in their order."""

    def __init__(self, priors: Mapping[str, Prior], correlation: Correlation | None = None) -> None:
        self.names, self._priors = tuple(priors), priors
        self._normal = _CutMultinormal(priors, correlation) if correlation else None
        self._correlated = [self.names.index(name) for name in self._normal.names] if self._normal else []
        self._others = [index for index in range(len(priors)) if index not in self._correlated]
        self._table = PriorTable([priors[self.names[index]] for index in self._others])

    def log_density(self, points: Array) -> Array:
        """ln of the normalised density at each point, which is -inf outside the bounds."""
        found = self._table.log_densities(points[:, self._others]).sum(axis=1)
        return found + self._normal.log_density(points[:, self._correlated]) if self._normal else found

    def moments(self) -> dict[str, tuple[float, float]]:
        """Each parameter's mean and sd. A cut in one moves those that are correlated with it."""
        found = {name: prior.moments() for name, prior in self._priors.items()}
        return found | self._normal.moments() if self._normal else found

    def draw(self, count: int, random: np.random.Generator) -> Array:
        """Independent points from the prior."""
        points = np.empty((count, len(self.names)))
        points[:, self._others] = self._table.quantiles(random.uniform(1e-16, 1, (count, len(self._others))))
        if self._normal:
            points[:, self._correlated] = self._normal.draw(count, random)
        return points

    def transform(self, cube: Array) -> Array:
        """From points in the unit cube to points in the prior, as nested samplers ask."""
        points = np.empty(cube.shape)
        points[:, self._others] = self._table.quantiles(cube[:, self._others])
        if self._normal:
            points[:, self._correlated] = self._normal.transform(cube[:, self._correlated])
        return points


class _CutMultinormal:
    """A multivariate normal inside a box. Its parameters are taken in turn, from the one that is most cut."""

    def __init__(self, priors: Mapping[str, Prior], correlation: Correlation) -> None:
        normals = [prior for name in correlation.names if isinstance(prior := priors.get(name), Normal)]
        if len(normals) < len(correlation.names):
            raise ChainError(f"{', '.join(correlation.names)} are correlated, so each needs a normal prior.")
        mean, sd, low, high = np.array([(each.mean, each.sd, each.low, each.high) for each in normals]).T
        order = np.argsort(ndtr((high - mean) / sd) - ndtr((low - mean) / sd), kind="stable")
        self.names = [correlation.names[index] for index in order]
        self._mean, self._low, self._high = mean[order], low[order], high[order]
        self._factor = sd[order, None] * np.linalg.cholesky(np.array(correlation.matrix)[np.ix_(order, order)])

    def _in_turn(self, cube: Array) -> tuple[Array, Array]:
        """Each parameter's quantile given those before it, and the share of each that lay inside its cuts.

        Weighted by the product of the shares, the points follow the prior (Genz 1992).
        """
        white, shares = np.zeros(cube.shape), np.empty(cube.shape)
        for index, row in enumerate(self._factor):
            centre = self._mean[index] + white @ row
            low, high = (self._low[index] - centre) / row[index], (self._high[index] - centre) / row[index]
            white[:, index], shares[:, index] = cut_normal_quantile(low, high, cube[:, index]), ndtr(high) - ndtr(low)
        return np.clip(self._mean + white @ self._factor.T, self._low, self._high), shares

    @cached_property
    def _weighted(self) -> tuple[Array, Array]:
        """Quasi-random points, and the weights with which they follow the prior."""
        from scipy.stats import qmc  # it is slow to import

        cube = qmc.Sobol(len(self.names), seed=0).random(WEIGHED_POINTS)
        points, shares = self._in_turn(cube.clip(1e-16))
        weights = shares.prod(axis=1)
        if not weights.mean() > 1e-3:
            raise ChainError(f"The bounds of {', '.join(self.names)} leave next to none of their prior. Widen them.")
        return points, weights

    @property
    def _weights(self) -> Array:
        return self._weighted[1]

    def moments(self) -> dict[str, tuple[float, float]]:
        points, weights = self._weighted
        mean = np.average(points, axis=0, weights=weights)
        sd = np.sqrt(np.average((points - mean) ** 2, axis=0, weights=weights))
        return dict(zip(self.names, zip(mean.tolist(), sd.tolist(), strict=True), strict=True))

    @cached_property
    def _log_norm(self) -> float:
        return np.log(math.sqrt(2 * math.pi) * np.diag(self._factor)).sum() + math.log(self._weights.mean())

    def log_density(self, points: Array) -> Array:
        white = solve_triangular(self._factor, (points - self._mean).T, lower=True, check_finite=False)
        inside = ((self._low <= points) & (points <= self._high)).all(axis=1)
        return np.where(inside, -0.5 * np.square(white).sum(axis=0) - self._log_norm, -np.inf)

    def draw(self, count: int, random: np.random.Generator) -> Array:
        """By rejection. The first parameter's share is the same for every point, so it rejects none."""
        found, tries = np.empty((0, len(self.names))), min(math.ceil(count / self._weights.mean()), WEIGHED_POINTS)
        while len(found) < count:
            points, shares = self._in_turn(random.uniform(1e-16, 1, (tries, len(self.names))))
            found = np.vstack([found, points[random.random(tries) < shares[:, 1:].prod(axis=1)]])
        return found[:count]

    def transform(self, cube: Array) -> Array:
        """It is exact where the weights are all the same, as they are if only one parameter is cut."""
        if 0.5 * np.abs(self._weights / self._weights.mean() - 1).mean() > TRANSFORM_TOLERANCE:
            raise ChainError(
                f"The correlated prior of {', '.join(self.names)} is cut by several bounds, so it has no transform "
                "from the unit cube. Sample flat priors, and add its log density to the likelihood."
            )
        return self._in_turn(np.clip(cube, 1e-16, 1 - 1e-16))[0]
