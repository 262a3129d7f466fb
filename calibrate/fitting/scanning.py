"""Searching the whole range of a parameter to which the trees respond roughly.

Such a likelihood has bumps along its ridge, and a climb would stop on the nearest. So the ridge is followed from one
end of the prior to the other, on the direct path, with the other main parameters at their best at each stop.
"""

from dataclasses import dataclass

import numpy as np

from halocal.chains import Mode, Uniform, find_mode
from halocal.model.arrays import Array

from ..likelihood.function import ForestLikelihood, Job, log_likelihood
from .problem import Problem

STOPS = 14
PASSES = 3  # on the small forest, to bring the other parameters near their best
NUDGE = 0.1  # of a parameter's prior sd, over which the trees' response to it is measured
KEPT_WITHIN = 12.0  # of the best ln L; the posterior has next to nothing lower down


@dataclass(frozen=True, eq=False)
class Ridge:
    """The stretch of it that holds the posterior: points (stop, parameter), and ln L at each."""

    name: str
    fence: tuple[float, float]  # in the parameter that was scanned
    points: Array
    height: Array

    @property
    def best(self) -> Array:
        return self.points[self.height.argmax()]

    @property
    def covariance(self) -> Array:
        """Of the stops, weighted by the likelihood."""
        weights = np.exp(self.height - self.height.max())
        return np.atleast_2d(np.cov(self.points.T, aweights=weights, ddof=0))

    def track(self, columns: list[str], names: list[str], knots: int) -> dict[str, list[float]]:
        """A `Stencil.track` of these names, from one end of the fence to the other. `columns` are those of a point."""
        at, stops = np.linspace(*self.fence, knots), self.points[:, columns.index(self.name)]
        others = {
            name: np.interp(at, stops, self.points[:, columns.index(name)]) for name in names if name != self.name
        }
        return {name: values.tolist() for name, values in ({self.name: at} | others).items()}


def scan(problem: Problem, small: ForestLikelihood, start: Mode, name: str, others: list[str]) -> Ridge:
    names, prior = list(problem.space.priors), problem.space.priors[name]
    points = np.tile(start.point, (STOPS, 1))
    points[:, names.index(name)] = prior.quantile(np.linspace(1e-3, 1 - 1e-3, STOPS))
    for index, likelihood in enumerate([*[small] * PASSES * bool(others), problem.direct]):
        found = problem.keeper.value(
            ("scan", index, points.tolist()),
            lambda: _improve(problem, likelihood, points, others, index).tolist(),  # noqa: B023, as it is called at once
        )
        points, height = np.array(found)[:, 1:], np.array(found)[:, 0]
    kept = np.flatnonzero(height >= height.max() - KEPT_WITHIN)
    stretch = slice(max(kept[0] - 1, 0), kept[-1] + 2)
    values = points[stretch, names.index(name)]
    fence = prior.low if kept[0] == 0 else values[0], prior.high if kept[-1] == STOPS - 1 else values[-1]
    return Ridge(name, (float(fence[0]), float(fence[1])), points[stretch], height[stretch])


def _improve(problem: Problem, likelihood: ForestLikelihood, points: Array, others: list[str], index: int) -> Array:
    """Rows of ln L and the point, with `others` moved to their best as far as the trees respond linearly."""
    pool, space, names = problem.pool, problem.space, list(problem.space.priors)
    columns, priors = [names.index(name) for name in others], {name: space.priors[name] for name in others}
    nudges = np.zeros((len(points), 1 + len(others), len(names)))
    for row, (column, prior) in enumerate(zip(columns, priors.values(), strict=True), 1):
        nudge = NUDGE * prior.moments()[1]
        nudges[:, row, column] = np.where(points[:, column] + nudge < prior.high, nudge, -nudge)
    walked = space.values((points[:, None] + nudges).reshape(-1, len(names)))
    features = likelihood.walker.features(pool, walked, problem.keeper.within(f"scan {index}"))

    rows = []
    for stop, point in enumerate(points):
        of_stop = slice(stop * (1 + len(others)), (stop + 1) * (1 + len(others)))
        line = _Linear(problem, likelihood, point, columns, nudges[stop], [array[of_stop] for array in features])
        best = point[columns]
        if others and np.isfinite(line.residuals(best[None])).all():
            reach = [8 * NUDGE * prior.moments()[1] for prior in priors.values()]
            low = np.maximum(best - reach, [prior.low for prior in priors.values()])
            high = np.minimum(best + reach, [prior.high for prior in priors.values()])
            flat = {name: Uniform(*ends) for name, *ends in zip(others, low, high, strict=True)}
            best = find_mode(flat, line.residuals, best).point
        height = log_likelihood(line.residuals(best[None]))[0]
        rows.append([np.nan_to_num(height, nan=-1e300), *line.whole(best[None])[0]])
    return np.array(rows)


@dataclass(frozen=True, eq=False)
class _Linear:
    """The likelihood near one point, with the trees' features linear in the parameters of `columns`."""

    problem: Problem
    likelihood: ForestLikelihood
    point: Array
    columns: list[int]
    nudges: Array  # (walk, parameter); the first walk is at the point itself
    features: list[Array]  # of each target, (walk, feature, tree)

    def whole(self, moved: Array) -> Array:
        points = np.tile(self.point, (len(moved), 1))
        points[:, self.columns] = moved
        return points

    def residuals(self, moved: Array) -> Array:
        shares = ((moved - self.point[self.columns]) / self.nudges.sum(axis=0)[self.columns]).astype(np.float32)
        features = [array[0] + np.einsum("pw,wft->pft", shares, array[1:] - array[0]) for array in self.features]
        job = Job(self.problem.space.values(self.whole(moved)), features)
        return self.likelihood.residuals_of(self.problem.pool, job)
