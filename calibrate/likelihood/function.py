"""The likelihood of a forest's histograms, by the direct path or the fast one, shared over a pool.

However the work is shared out, sums are taken in one order, so results are the same to the bit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from halocal.chains.pool import Pool
from halocal.data import Target
from halocal.model.kernels import Array
from halocal.model.parameters import Values
from halocal.model.profiles import get_profile

from ..config.keys import Config
from .direct import Walker
from .expansion import Expansion, Stencil, expand
from .forests import PARTS, plant
from .histograms import Binning, binning, pairwise_total, part_sums
from .residuals import FORMS

DIRECT_BATCH = 64  # points walked in one pass over the forest, which bounds the memory
Sums = list[Array]  # one array a target
Job = tuple[Values, Sums | None]


@dataclass(frozen=True)
class Recipe:
    """All that defines a likelihood, its targets aside. The configuration's keys say what each value means."""

    model: str
    profile: str
    seed: int
    trees: int
    resolution: float
    environment: bool
    gamma1: float  # that the trees are grown at
    form: str
    smoothing: float

    @classmethod
    def of(cls, config: Config, gamma1: float) -> "Recipe":
        model, trees, likelihood = config.model, config.trees, config.likelihood
        return cls(
            model.name,
            model.profile,
            config.seed,
            trees.count,
            trees.resolution,
            trees.environment > 0,
            gamma1,
            likelihood.form,
            likelihood.smoothing,
        )


@dataclass(frozen=True, eq=False)
class Likelihood:
    """One forest for each target, and how to compare them. With an `expansion` it takes the fast path."""

    targets: tuple[Target, ...]
    form: str
    walker: Walker
    offsets: tuple[Array, ...]
    bins: tuple[Binning, ...]
    expansion: Expansion | None = None

    @classmethod
    def build(cls, recipe: Recipe, targets: Sequence[Target]) -> "Likelihood":
        """The direct likelihood."""
        profile = get_profile(recipe.profile)
        planted = [
            plant(target, recipe.trees, (recipe.seed, index), recipe.resolution, recipe.environment)
            for index, target in enumerate(targets)
        ]
        forests = tuple(planting.roots for planting in planted)
        bins = [binning(*pair, profile, recipe.smoothing) for pair in zip(targets, forests, strict=True)]
        return cls(
            tuple(targets),
            recipe.form,
            Walker(recipe.model, recipe.profile, forests, recipe.gamma1),
            tuple(planting.offsets for planting in planted),
            tuple(bins),
        )

    def expanded(self, pool: Pool, stencil: Stencil) -> "Likelihood":
        return replace(self, expansion=expand(pool, self.walker, stencil))

    def part_sums(self, values: Values, features: Sums | None = None, parts: range = range(PARTS)) -> Sums:
        """Histogram sums of each of these parts: from the direct path's `features`, or the expansion's."""
        result = []
        for index, (bins, all_offsets) in enumerate(zip(self.bins, self.offsets, strict=True)):
            offsets = all_offsets[parts.start : parts.stop + 1]
            if features is not None:
                own = np.ascontiguousarray(features[index][:, offsets[0] : offsets[-1]])
            else:
                assert self.expansion is not None
                own = self.expansion.features(index, values, offsets[0], offsets[-1])
            result.append(part_sums(bins, own, offsets, values))
        return result

    def compare(self, sums: Sums, counts: Sequence[Array] | None = None) -> list[Array]:
        """Residuals (mass bin, concentration bin) of each target, against its own counts or others."""
        result = []
        for index, (target, own) in enumerate(zip(self.targets, sums, strict=True)):
            observed = np.array(counts[index] if counts else target.counts, float, order="C")
            result.append(FORMS[self.form](own, observed, float(target.error_floor)))
        return result

    def jobs(self, pool: Pool, points: Sequence[Values]) -> list[Job]:
        """Each point with what `part_sums` needs of it. On the direct path, this is where trees are walked."""
        if self.expansion is not None:
            return [(values, None) for values in points]
        features = self.walker.features(pool, points)
        return [(values, [own[index] for own in features]) for index, values in enumerate(points)]

    def residuals(self, pool: Pool, points: Sequence[Values]) -> Array:
        """(point, residual)."""
        if self.expansion is None and len(points) > DIRECT_BATCH:
            return np.vstack([self.residuals(pool, points[:DIRECT_BATCH]), self.residuals(pool, points[DIRECT_BATCH:])])
        pieces = 1  # with more workers than points, each point's trees are shared out too
        while pieces < PARTS and pieces * len(points) < pool.ranks * pool.threads:
            pieces *= 2
        if pieces == 1 or self.expansion is None:
            return self.residuals_of(pool, self.jobs(pool, points))
        size = PARTS // pieces
        tasks = [(values, range(first, first + size)) for values in points for first in range(0, PARTS, size)]
        partial = pool.map(_piece_sums, self, tasks)
        by_point = [zip(*partial[first : first + pieces], strict=True) for first in range(0, len(tasks), pieces)]
        return np.array([self.flat_residuals([np.array(own) for own in sums]) for sums in by_point])

    def residuals_of(self, pool: Pool, jobs: Sequence[Job]) -> Array:
        return np.array(pool.map(_residuals, self, jobs))

    def flat_residuals(self, sums_by_part: Sums) -> Array:
        return np.concatenate(self.compare([pairwise_total(own) for own in sums_by_part]), axis=None)

    def __call__(self, pool: Pool, points: Sequence[Values]) -> Array:
        """ln L at each point."""
        return -0.5 * np.square(self.residuals(pool, points)).sum(axis=1)


def _residuals(likelihood: Likelihood, job: Job) -> Array:
    return likelihood.flat_residuals(likelihood.part_sums(*job))


def _piece_sums(likelihood: Likelihood, task: tuple[Values, range]) -> Sums:
    return [pairwise_total(own) for own in likelihood.part_sums(task[0], parts=task[1])]
