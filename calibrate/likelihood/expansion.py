"""The fast path: each tree's features as a polynomial in the parameters.

The polynomial interpolates walks of the trees at about a hundred points. It knows nothing of the model's
equations, so it follows any change to them. It is trusted only after it has been checked against the direct path.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from halocal.chains.pool import Pool
from halocal.model.arrays import Array
from halocal.model.parameters import Values
from halocal.model.simd.compiling import kernel
from halocal.model.simd.kernels import empty_lanes
from halocal.model.simd.lanes import load, spread, store
from halocal.model.trees.environment import WEIGHT_NAMES
from halocal.model.trees.rates import TREE_NAMES

from .bundles import Bundle
from .direct import ENERGY, FEATURES, LOG_REWEIGHT, LOG_WEIGHT, LOOKBACK, Task, Walker
from .keeping import FORGETFUL, Keeper
from .stencil import Stencil

WHOLE_TREES, LEAST_WHOLE_TREES = 320, 24  # in all and for each target, which measure what pruning loses
JUMPY_SHARE = 0.01  # of the trees of a rough model, at either end of a coefficient's range
TOGETHER = 4  # points that share one reading of the coefficients


@dataclass(frozen=True, eq=False)
class Expansion:
    """The coefficients (row of trees, row of terms, lane) of each bundle, with their rows as in `Coefficients`."""

    stencil: Stencil
    term_of_row: Array
    first_rows: Array
    by_bundle: list[Array]

    def terms(self, points: Sequence[Values]) -> Array:
        """What multiplies each row, as (group of points, row, point in the group)."""
        terms = self.stencil.terms([*points, *[points[-1]] * (-len(points) % TOGETHER)])[:, self.term_of_row]
        return np.ascontiguousarray(terms.reshape(-1, TOGETHER, terms.shape[1]).swapaxes(1, 2), np.float32)

    def features(self, bundle: int, terms: Array) -> Array:
        """(point, feature, row, lane), with spare points at the end."""
        coefficients = self.by_bundle[bundle]
        result = empty_lanes(len(terms) * TOGETHER, len(FEATURES), len(coefficients))
        _evaluate(coefficients, self.first_rows, terms, result)
        return result


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Arrays (row, tree). Row i multiplies term `term_of_row[i]`, and feature f has the rows from `first_rows[f]`."""

    stencil: Stencil
    term_of_row: Array
    first_rows: Array
    by_target: list[Array]

    def constant_row(self, feature: int) -> int:
        return int(self.first_rows[feature])

    def laid_out(self, bundles: Sequence[Bundle]) -> Expansion:
        by_bundle = []
        for bundle in bundles:
            by_bundle.append(empty_lanes(len(bundle.trees), self.term_of_row.size))
            by_bundle[-1][:] = self.by_target[bundle.target][:, bundle.trees].swapaxes(0, 1)
        return Expansion(self.stencil, self.term_of_row, self.first_rows, by_bundle)


def expand(
    pool: Pool, walker: Walker, stencil: Stencil, keeper: Keeper = FORGETFUL, restore: bool = True
) -> Coefficients:
    """Unless told not to, it will `restore` what pruning loses on average."""
    depends_on = {
        ENERGY: (*walker.model_names(max(roots.mass.max() for roots in walker.roots)), *TREE_NAMES),
        LOG_WEIGHT: WEIGHT_NAMES,
        LOG_REWEIGHT: ("gamma1",),
        LOOKBACK: TREE_NAMES,
    }
    terms = [stencil.terms_in(depends_on[feature]) for feature in FEATURES]
    used = np.unique(np.concatenate(terms))
    points = [stencil.point(term) for term in used]
    design, solvers = stencil.terms(points), []
    for of_feature in terms:
        rows = np.searchsorted(used, of_feature)
        solvers.append((rows, np.linalg.inv(design[np.ix_(rows, of_feature)])))

    def coefficients(walker: Walker, pruning: float, name: str) -> list[Array]:
        shared = walker, points, pruning, solvers
        return walker.gather(keeper.map(pool, expansion_key(stencil), _expand_task, shared, walker.tasks, name))

    by_target = coefficients(walker, stencil.pruning, "all")
    if stencil.pruning and restore:
        # What the small branches add to a tree's response is nearly the same for all trees of one mass.
        few = walker.sample(max(WHOLE_TREES // len(walker.roots), LEAST_WHOLE_TREES))
        whole, pruned = coefficients(few, 0.0, "few-whole"), coefficients(few, stencil.pruning, "few-pruned")
        for index, (roots, sample) in enumerate(zip(walker.roots, few.roots, strict=True)):
            lost = np.nan_to_num(whole[index] - pruned[index]).astype(float)
            trend = np.linalg.lstsq(_powers_of_mass(sample.mass, roots.mass), lost.T)[0]
            by_target[index] += trend.T.astype(np.float32) @ _powers_of_mass(roots.mass, roots.mass).T.astype(
                np.float32
            )
    if stencil.track:
        for array in by_target:
            _tame(array, np.flatnonzero(stencil.powers[terms[ENERGY]].any(axis=1)))
    return Coefficients(stencil, np.concatenate(terms), np.cumsum([0, *map(len, terms)]), by_target)


def expansion_key(stencil: Stencil) -> tuple[str, dict[str, Any]]:
    """What a `Keeper` knows an expansion by."""
    return "expand", asdict(stencil)


def _tame(coefficients: Array, rows: Array) -> None:
    """A tree that jumps between two points gets a wild slope, which would carry it into bins that it never reaches."""
    limits = np.nanquantile(coefficients[rows], [JUMPY_SHARE, 1 - JUMPY_SHARE], axis=1, keepdims=True)
    coefficients[rows] = coefficients[rows].clip(*limits)


def _powers_of_mass(mass: Array, forest: Array) -> Array:
    return np.vander(np.log(mass / np.median(forest)), 3)


def _expand_task(shared: tuple[Walker, list[dict[str, float]], float, list[tuple[Array, Array]]], task: Task) -> Array:
    walker, points, pruning, solvers = shared
    features = walker.walk(task, points, pruning)
    rows = [solver @ features[at, feature] for feature, (at, solver) in enumerate(solvers)]
    return np.concatenate(rows).astype(np.float32)


@kernel
def _evaluate(coefficients: Array, first_rows: Array, terms: Array, result: Array) -> None:
    for trees in range(coefficients.shape[0]):
        for group in range(terms.shape[0]):
            for feature in range(first_rows.size - 1):
                first, second, third, fourth = spread(0.0), spread(0.0), spread(0.0), spread(0.0)
                for index in range(first_rows[feature + 1] - 1, first_rows[feature] - 1, -1):  # the constant comes last
                    row = np.uint64(index)
                    coefficient = load(coefficients, (trees, row))
                    first += terms[group, row, 0] * coefficient
                    second += terms[group, row, 1] * coefficient
                    third += terms[group, row, 2] * coefficient
                    fourth += terms[group, row, 3] * coefficient
                store(result, (TOGETHER * group, feature, trees), first)
                store(result, (TOGETHER * group + 1, feature, trees), second)
                store(result, (TOGETHER * group + 2, feature, trees), third)
                store(result, (TOGETHER * group + 3, feature, trees), fourth)
