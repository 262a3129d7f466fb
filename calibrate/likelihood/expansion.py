"""The fast path: each tree's features as a polynomial in the parameters.

The polynomial interpolates the direct path at a few dozen points. It knows nothing of the model's
equations, so it follows any change to them. It is trusted only after `planning` has checked it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, combinations_with_replacement

import numpy as np

from halocal.chains.pool import Pool
from halocal.model.compiling import allocating
from halocal.model.environment import WEIGHT_NAMES
from halocal.model.kernels import Array
from halocal.model.parameters import Values
from halocal.model.rates import TREE_NAMES

from .direct import ENERGY, FEATURES, LOG_REWEIGHT, LOG_WEIGHT, LOOKBACK, Walker

# The term with powers (i, j, ...) brings the point (NODES[i], NODES[j], ...), so that there are as many
# points as terms, and the interpolation is well conditioned (Leja points).
NODES = np.array([0.0, 1.0, -1.0, 0.577, -0.659])
TRUSTED_STEPS = 1.2  # beyond this, terms go on along their tangents: far out, a quartic invents fits that are not there


@dataclass(frozen=True)
class Stencil:
    """Where to expand, how far to step in each parameter, and which terms to keep.

    Every parameter has a linear and a square term. `products` adds others, each as the names that it multiplies,
    and with each come all its factors.
    """

    centre: dict[str, float]
    steps: dict[str, float]
    products: list[list[str]]

    @cached_property
    def powers(self) -> Array:
        """(term, parameter), with the constant first."""
        terms = [[], *([name, name] for name in self.steps), *self.products]
        factors = {own for term in terms for size in range(len(term) + 1) for own in combinations(term, size)}
        unique = {tuple(term.count(name) for name in self.steps) for term in factors}
        return np.array(sorted(unique), int).reshape(len(unique), len(self.steps))

    @cached_property
    def _factors(self) -> Array:
        """For each term, the indices of the parameters that it multiplies, padded with one past the last."""
        own = [np.repeat(np.arange(row.size), row) for row in self.powers]
        return np.array([np.pad(row, (0, len(NODES) - row.size), constant_values=len(self.steps)) for row in own])

    def terms(self, values: Values) -> Array:
        offsets = np.array([*((values[name] - self.centre[name]) / step for name, step in self.steps.items()), 1.0])
        held = offsets.clip(-TRUSTED_STEPS, TRUSTED_STEPS)
        excess = np.abs(offsets - held) / TRUSTED_STEPS
        return held[self._factors].prod(axis=1) * (1 + excess[self._factors].sum(axis=1))

    def terms_in(self, names: Sequence[str]) -> Array:
        """Indices of the terms that involve these parameters alone."""
        others = np.array([name not in names for name in self.steps], bool)
        return np.flatnonzero(~self.powers[:, others].any(axis=1))

    def point(self, term: int) -> dict[str, float]:
        steps = zip(self.steps.items(), NODES[self.powers[term]], strict=True)
        return self.centre | {name: self.centre[name] + step * node for (name, step), node in steps}


@dataclass(frozen=True, eq=False)
class Expansion:
    """Row i of each target's coefficients multiplies term `term_of_row[i]` in feature `feature_of_row[i]`."""

    stencil: Stencil
    feature_of_row: Array
    term_of_row: Array
    coefficients: list[Array]

    def features(self, target: int, values: Values, start: int, stop: int) -> Array:
        """(feature, tree) for a run of one target's trees."""
        factors = self.stencil.terms(values)[self.term_of_row].astype(np.float32)
        result = np.zeros((len(FEATURES), stop - start), np.float32)
        _evaluate(self.coefficients[target], self.feature_of_row, factors, start, result)
        return result


def choose_products(pool: Pool, walker: Walker, stencil: Stencil, share: float) -> list[list[str]]:
    """The largest terms beyond the squares, `share` for each parameter, as measured on this small forest.

    The candidates are products of the parameters that move the trees' energies most, or least linearly.
    """
    sizes = _sizes(expand(pool, walker, replace(stencil, products=[])))
    names = [name for name in stencil.steps if (name,) in sizes]
    by_slope = sorted(names, key=lambda name: -max(sizes[name,] ** 2, sizes[name, name]))
    by_curvature = sorted(names, key=lambda name: -sizes[name, name])
    count, many = round(share * len(stencil.steps)), share > 3
    candidates = [
        *combinations(by_slope[: 20 if many else 11], 2),
        *combinations_with_replacement(by_curvature[: 7 if many else 5], 3),
        *combinations_with_replacement(by_curvature[: 4 if many else 2], 4),
    ]
    sizes = _sizes(expand(pool, walker, replace(stencil, products=[list(own) for own in candidates])))
    extra = [term for term in sizes if len(term) > 2 or len(set(term)) > 1]
    return [list(term) for term in sorted(extra, key=lambda term: -sizes[term])[:count]]


def _sizes(expansion: Expansion) -> dict[tuple[str, ...], float]:
    """How far each term moves a tree's energy, on average."""
    rows, names = np.flatnonzero(expansion.feature_of_row == ENERGY), list(expansion.stencil.steps)
    coefficients = np.nan_to_num(np.hstack([own[rows] for own in expansion.coefficients]))
    sizes = np.abs(coefficients).mean(axis=1)
    powers = expansion.stencil.powers[expansion.term_of_row[rows]]
    return {tuple(np.repeat(names, own).tolist()): float(size) for own, size in zip(powers, sizes, strict=True)}


def expand(pool: Pool, walker: Walker, stencil: Stencil) -> Expansion:
    own_names = walker.own_names(max(roots.mass.max() for roots in walker.roots))
    depends_on = {
        ENERGY: (*own_names, *TREE_NAMES),
        LOG_WEIGHT: WEIGHT_NAMES,
        LOG_REWEIGHT: ("gamma1",),
        LOOKBACK: TREE_NAMES,
    }
    terms = [stencil.terms_in(depends_on[feature]) for feature in FEATURES]
    used = np.unique(np.concatenate(terms))
    points = [stencil.point(term) for term in used]
    design = np.array([stencil.terms(point) for point in points])
    rows = [np.searchsorted(used, own) for own in terms]
    solvers = [(at, np.linalg.inv(design[np.ix_(at, own)])) for at, own in zip(rows, terms, strict=True)]
    coefficients = walker.gather(pool.map(_expand_block, (walker, points, solvers), walker.blocks))
    feature_of_row = np.repeat(FEATURES, [own.size for own in terms])
    return Expansion(stencil, feature_of_row, np.concatenate(terms), coefficients)


def _expand_block(
    shared: tuple[Walker, list[dict[str, float]], list[tuple[Array, Array]]], block: tuple[int, slice]
) -> Array:
    walker, points, solvers = shared
    features = walker.walk(block, points)
    rows = [solver @ features[at, feature] for feature, (at, solver) in enumerate(solvers)]
    return np.concatenate(rows).astype(np.float32)


@allocating
def _evaluate(coefficients: Array, feature_of_row: Array, factors: Array, start: int, result: Array) -> None:
    size = result.shape[1]
    for first in range(0, size, 2048):  # a stretch of the result stays in the first-level cache
        last = min(first + 2048, size)
        for row in range(factors.size - 1, -1, -1):
            source = coefficients[row, start + first : start + last]
            total, factor = result[feature_of_row[row], first:last], factors[row]
            for tree in range(source.size):
                total[tree] += factor * source[tree]
