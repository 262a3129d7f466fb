"""The emulator: every number that the observables measure, as a polynomial in the parameters.

It interpolates walks of the trees at the design points. It knows nothing of the model's equations, so it follows any
change to them. It is trusted only after it has been validated against exact walks.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from halocal.chains.pool import Pool
from halocal.model.arrays import Array
from halocal.model.parameters import Values
from halocal.model.simd.compiling import kernel
from halocal.model.simd.kernels import empty_lanes
from halocal.model.simd.lanes import WIDTH, load, spread, store

from ..forests.cache import NO_CACHE, Arrays, Cache
from ..forests.measuring import Forests, Task, label
from ..observables import Quantities
from .design import Design

WHOLE_TREES, LEAST_WHOLE_TREES = 320, 24  # in all and for each forest, which measure what pruning loses
TOGETHER = 4  # points that share one reading of the coefficients


class _Polynomials(NamedTuple):
    """Those of one quantity."""

    terms: Array  # indices among the design's
    coefficients: Array  # (row, term, lane)
    shape: tuple[int, ...]  # of the quantity at one point
    mean: Array  # (term, ...): the coefficients, averaged over the trees if the quantity has a number for each

    @classmethod
    def of(cls, terms: Array, coefficients: Array, is_summed: bool) -> "_Polynomials":
        flat = coefficients.reshape(terms.size, -1)
        padded = np.pad(flat, ((0, 0), (0, -flat.shape[1] % WIDTH))).reshape(terms.size, -1, WIDTH)
        laid_out = empty_lanes(padded.shape[1], terms.size)
        laid_out[:] = padded.swapaxes(0, 1)
        mean = coefficients if is_summed else np.nan_to_num(coefficients).mean(axis=-1, keepdims=True)
        return cls(terms, laid_out, coefficients.shape[1:], mean)

    def at(self, basis: Array, beyond: Array) -> Array:
        """`beyond` (point, term) adds to the basis, for the mean tree alone."""
        result, count = empty_lanes(len(basis) * TOGETHER, len(self.coefficients)), len(beyond)
        _evaluate(self.coefficients, basis.take(self.terms, axis=1), result)
        found = result[:count].reshape(count, -1)[:, : math.prod(self.shape)].reshape(count, *self.shape)
        for point in np.flatnonzero(beyond.any(axis=1)):
            found[point] += np.einsum("t,t...->...", beyond[point, self.terms], self.mean)
        return found


@dataclass(frozen=True, eq=False)
class Emulator:
    design: Design
    by_observable: list[dict[str, _Polynomials]]

    @classmethod
    def train(cls, pool: Pool, forests: Forests, design: Design, cache: Cache = NO_CACHE) -> "Emulator":
        found = coefficients(pool, forests, design, cache, "all")
        if design.pruning:
            _restore(found, pool, forests, design, cache)
        by_observable = [
            {name: _Polynomials.of(design.terms_in(used[name]), arrays[name], each.is_summed) for name in used}
            for each, used, arrays in zip(forests.observables, forests.quantities, found, strict=True)
        ]
        return cls(design, by_observable)

    def predict(self, points: Sequence[Values]) -> list[Quantities]:
        """What each observable would measure. To the bit, no point's result depends on the other points.

        Of a rough model, only the trees' mean is extrapolated. Their own terms are partly noise, which would scatter
        them, and a model that is too narrow for its data would gain a false peak from that.
        """
        whole = self.design.basis(points)
        inside = self.design.basis([self.design.inside(point) for point in points]) if self.design.rough else whole
        beyond = (whole - inside).astype(np.float32)
        padded = np.pad(inside, ((0, -len(points) % TOGETHER), (0, 0))).reshape(-1, TOGETHER, len(self.design.terms))
        basis = np.ascontiguousarray(padded.swapaxes(1, 2), np.float32)
        return [{name: each.at(basis, beyond) for name, each in of_one.items()} for of_one in self.by_observable]


def cache_key(design: Design) -> tuple[str, dict[str, Any]]:
    return "emulator", asdict(design)


def coefficients(
    pool: Pool, forests: Forests, design: Design, cache: Cache = NO_CACHE, piece: str = "", prune: bool = True
) -> list[Quantities]:
    """For each observable, arrays (term, ...) over the terms that each quantity can have."""
    basis, inverses, solvers = design.basis(design.points), {}, {}
    for index, quantities in enumerate(forests.quantities):
        for quantity, names in quantities.items():
            if names not in inverses:
                terms = design.terms_in(names)
                inverses[names] = terms, np.linalg.inv(basis[np.ix_(terms, terms)])
            solvers[label(index, quantity)] = inverses[names]
    shared = forests, design.points, design.pruning if prune else 0.0, solvers
    return forests.gather(cache.map(pool, cache_key(design), _interpolate, shared, forests.tasks, piece))


def _interpolate(shared: tuple[Forests, list[Values], float, dict[str, tuple[Array, Array]]], task: Task) -> Arrays:
    forests, points, pruning, solvers = shared
    found = {}
    for key, array in forests.measure_task(task, points, pruning).items():
        terms, inverse = solvers[key]
        # The constant is taken out first, so that a parameter with no effect gets coefficients of exactly zero.
        found[key] = np.tensordot(inverse, array[terms] - array[0], axes=1).astype(np.float32)
        found[key][0] = array[0]
    return found


def _restore(found: list[Quantities], pool: Pool, forests: Forests, design: Design, cache: Cache) -> None:
    """Add what the small branches add to a tree's response, which is nearly the same for all trees of one mass."""
    few = forests.probe(max(WHOLE_TREES // len(forests.members), LEAST_WHOLE_TREES))
    whole = coefficients(pool, few, design, cache, "few-whole", prune=False)
    pruned = coefficients(pool, few, design, cache, "few-pruned")
    for index, (observable, sample) in enumerate(zip(forests.observables, few.observables, strict=True)):
        if observable.roots and sample.roots and not observable.is_summed:
            pivot = np.median(observable.roots.mass)
            known, wanted = (np.vander(np.log(roots.mass / pivot), 3) for roots in (sample.roots, observable.roots))
            for name, array in found[index].items():
                if array.shape[-1] == len(wanted):
                    lost = np.nan_to_num(whole[index][name] - pruned[index][name])
                    array += (lost @ np.linalg.pinv(known).T).astype(np.float32) @ wanted.T.astype(np.float32)


@kernel
def _evaluate(coefficients: Array, basis: Array, result: Array) -> None:
    """`basis` is (group of points, term, point in the group)."""
    for row in range(coefficients.shape[0]):
        for group in range(basis.shape[0]):
            first, second, third, fourth = spread(0.0), spread(0.0), spread(0.0), spread(0.0)
            for index in range(coefficients.shape[1] - 1, -1, -1):  # the constant comes last
                term = np.uint64(index)
                coefficient = load(coefficients, (row, term))
                first += basis[group, term, 0] * coefficient
                second += basis[group, term, 1] * coefficient
                third += basis[group, term, 2] * coefficient
                fourth += basis[group, term, 3] * coefficient
            store(result, (TOGETHER * group, row), first)
            store(result, (TOGETHER * group + 1, row), second)
            store(result, (TOGETHER * group + 2, row), third)
            store(result, (TOGETHER * group + 3, row), fourth)
