"""The likelihood of a fit: the sum of its observables' ln L, from exact walks or from the emulator.

However the work is shared out, sums are taken in one order, so results are the same to the bit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from halocal.chains.pool import Pool
from halocal.model.arrays import Array
from halocal.model.parameters import Values

from ..emulator.correction import Correction
from ..emulator.design import Design
from ..emulator.polynomial import Emulator
from ..forests.cache import NO_CACHE, Cache
from ..forests.measuring import Forests
from ..observables import Fit, Quantities

EXACT_BATCH = 64  # points walked in one pass over the forests, which bounds the memory
BATCH = 16  # points compared in one task, for which the emulator is read from memory once


@dataclass(frozen=True, eq=False)
class Batch:
    """Points to compare with the data. For the exact likelihood they come with what each observable measured."""

    points: Sequence[Values]
    measured: list[Quantities] | None = None

    def __getitem__(self, chosen: slice) -> "Batch":
        measured = self.measured and [{name: array[chosen] for name, array in each.items()} for each in self.measured]
        return Batch(self.points[chosen], measured)


@dataclass(frozen=True, eq=False)
class JointLikelihood:
    """It is exact, unless it has an `emulator`."""

    forests: Forests
    emulator: Emulator | None = None
    correction: Correction | None = None

    def emulated(self, pool: Pool, design: Design, cache: Cache = NO_CACHE) -> "JointLikelihood":
        emulator = Emulator.train(pool, self.forests, design, cache)
        at_centre = zip(self.forests.observables, emulator.predict([design.centre]), strict=True)
        tuned = tuple(observable.tuned(quantities) for observable, quantities in at_centre)
        return JointLikelihood(replace(self.forests, observables=tuned), emulator)

    def batch(self, pool: Pool, points: Sequence[Values], cache: Cache = NO_CACHE) -> Batch:
        """For the exact likelihood, this is where the trees are walked."""
        return Batch(points, None if self.emulator else self.forests.measure(pool, points, cache))

    def quantities(self, batch: Batch) -> list[Quantities]:
        """Of each observable."""
        if batch.measured is not None:
            return batch.measured
        assert self.emulator is not None
        return self.emulator.predict(batch.points)

    def compare(self, pool: Pool, batch: Batch) -> Fit:
        count = len(batch.points)
        size = min(BATCH, math.ceil(count / (pool.ranks * pool.threads)))
        return stacked(pool.map(_compare, self, [batch[first : first + size] for first in range(0, count, size)]))

    def join(self, fits: Sequence[Fit], points: Sequence[Values]) -> Fit:
        """One for all the observables, with the emulator's correction."""
        log_norm = sum((each.log_norm for each in fits), np.zeros(len(points)))
        fit = Fit(np.hstack([each.residuals for each in fits], dtype=float), log_norm)
        return self.correction.apply(fit, points) if self.correction else fit

    def fit(self, pool: Pool, points: Sequence[Values]) -> Fit:
        """With all the observables' residuals in a row."""
        size = len(points) if self.emulator else EXACT_BATCH
        batches = (self.batch(pool, points[first : first + size]) for first in range(0, len(points), size))
        return stacked([self.compare(pool, batch) for batch in batches])

    def __call__(self, pool: Pool, points: Sequence[Values]) -> Array:
        """ln L at each point."""
        return self.fit(pool, points).log_likelihood


def stacked(fits: Sequence[Fit]) -> Fit:
    """One for the points of them all."""
    return Fit._make(np.concatenate(arrays) for arrays in zip(*fits, strict=True))


def _compare(likelihood: JointLikelihood, batch: Batch) -> Fit:
    pairs = zip(likelihood.forests.observables, likelihood.quantities(batch), strict=True)
    return likelihood.join([observable.compare(each, batch.points) for observable, each in pairs], batch.points)
