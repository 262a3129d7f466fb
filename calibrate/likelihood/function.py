"""The likelihood of a forest's histograms, by the direct path or the fast one, shared over a pool.

However the work is shared out, sums are taken in one order, so results are the same to the bit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from halocal.chains.pool import Pool
from halocal.data import Target
from halocal.model.arrays import Array
from halocal.model.parameters import Values
from halocal.model.profiles import get_profile
from halocal.model.trees.roots import Roots

from .bundles import Bundle, bundle
from .choosing import plant
from .correction import Correction
from .direct import ENERGY, Walker
from .expansion import Expansion, expand
from .forests import PARTS
from .histograms import bundle_sums
from .keeping import FORGETFUL, Keeper
from .observing import Binning, binning, likeness, tree_factors
from .recipe import Recipe
from .residuals import FORMS, Observed
from .stencil import Stencil

DIRECT_BATCH = 64  # points walked in one pass over the forest, which bounds the memory
BATCH = 16  # points binned in one task, for which the expansion is read from memory once
Sums = list[Array]  # for each target, (point, part, mass bin, m + 1, m)


@dataclass(frozen=True, eq=False)
class Job:
    """Points to bin. On the direct path they come with each target's features (point, feature, tree)."""

    points: Sequence[Values]
    features: list[Array] | None = None

    def __getitem__(self, chosen: slice) -> "Job":
        return Job(self.points[chosen], self.features and [array[chosen] for array in self.features])


@dataclass(frozen=True, eq=False)
class ForestLikelihood:
    """One forest for each target, and how to compare them. With an `expansion` it takes the fast path."""

    recipe: Recipe
    targets: tuple[Target, ...]
    walker: Walker
    bins: tuple[Binning, ...]
    factors: tuple[Array, ...]  # of each target's trees
    bundles: tuple[Bundle, ...]
    expansion: Expansion | None = None
    correction: Correction | None = None

    @classmethod
    def build(cls, recipe: Recipe, targets: Sequence[Target], choices: Sequence[str] = ()) -> "ForestLikelihood":
        """The direct likelihood, of the trees that `choose_trees` chose or else of a plain sample."""
        forests = [plant(recipe, target, at, choices[at] if choices else None) for at, target in enumerate(targets)]
        return cls._of(recipe, targets, forests)

    @classmethod
    def _of(cls, recipe: Recipe, targets: Sequence[Target], forests: Sequence[Roots]) -> "ForestLikelihood":
        profile, pairs = get_profile(recipe.profile), list(zip(targets, forests, strict=True))
        bundles = [bundle(index, len(roots), recipe.edition > 1) for index, roots in enumerate(forests)]
        return cls(
            recipe,
            tuple(targets),
            Walker(recipe.model, recipe.profile, tuple(forests), recipe.timing["gamma1"]),
            tuple(binning(target, roots, profile, recipe.smoothing) for target, roots in pairs),
            tuple(tree_factors(target, roots, profile) for target, roots in pairs),
            tuple(one for several in bundles for one in several),
        )

    def thinned(self, count: int) -> "ForestLikelihood":
        """The direct likelihood of the fewest whole parts that hold so many trees in all."""
        parts = math.ceil(PARTS * count / len(self.targets) / self.recipe.trees)
        chosen = np.arange(self.recipe.trees) % PARTS < parts
        return self._of(self.recipe, self.targets, [roots[chosen] for roots in self.walker.roots])

    def expanded(self, pool: Pool, stencil: Stencil, keeper: Keeper = FORGETFUL) -> "ForestLikelihood":
        """The fast likelihood."""
        coefficients = expand(pool, self.walker, stencil, keeper)
        centre = [array[coefficients.constant_row(ENERGY)] for array in coefficients.by_target]
        ranks = list(map(likeness, self.bins, self.factors, centre))
        bundles = tuple(one.sorted_by(ranks[one.target]) for one in self.bundles)
        return replace(self, bundles=bundles, expansion=coefficients.laid_out(bundles))

    @cached_property
    def observed(self) -> list[Observed]:
        moves = self.recipe.shift, self.recipe.stretch
        return [Observed(each.counts, each.concentration_edges, each.error_floor, *moves) for each in self.targets]

    @cached_property
    def _halos(self) -> list[Array]:
        counted = [one.counted[None] for one in self.bundles]
        factors = [one.take(self.factors[one.target]) for one in self.bundles]
        return [np.concatenate(pair, dtype=np.float32) for pair in zip(factors, counted, strict=True)]

    def job(self, pool: Pool, points: Sequence[Values], keeper: Keeper = FORGETFUL) -> Job:
        """On the direct path, this is where the trees are walked."""
        return Job(points, None if self.expansion else self.walker.features(pool, points, keeper))

    def bundle_sums(self, job: Job, indices: Sequence[int], by_part: bool = False) -> list[Array]:
        """The sums of some of the bundles."""
        terms, result = self.expansion.terms(job.points) if self.expansion else None, []
        for index in indices:
            one = self.bundles[index]
            if job.features is not None:
                features = one.take(job.features[one.target])
            else:
                assert self.expansion is not None and terms is not None
                features = self.expansion.features(index, terms)
            result.append(bundle_sums(self.bins[one.target], self._halos[index], features, job.points, by_part))
        return result

    def add_up(self, by_bundle: Sequence[Array]) -> Sums:
        totals: dict[int, Array] = {}
        for one, sums in zip(self.bundles, by_bundle, strict=True):
            by_part = sums.shape[1] > 1
            if one.target not in totals:
                totals[one.target] = np.zeros((len(sums), PARTS if by_part else 1, *sums.shape[2:]))
            totals[one.target][:, one.parts if by_part else slice(None)] += sums
        return list(totals.values())

    def sums(self, job: Job, by_part: bool = False) -> Sums:
        return self.add_up(self.bundle_sums(job, range(len(self.bundles)), by_part))

    def compare(self, sums: Sums, observed: Sequence[Observed] | None = None) -> list[Array]:
        """Residuals (point, part, mass bin, concentration bin) of each target, against its own counts or others."""
        result = []
        for array, counts in zip(sums, observed or self.observed, strict=True):
            residuals = FORMS[self.recipe.form](array.reshape(-1, *array.shape[2:]), counts)
            result.append(residuals.reshape(*array.shape[:2], *residuals.shape[1:]))
        return result

    def flat_residuals(self, sums: Sums) -> Array:
        return np.hstack([array.reshape(len(array), -1) for array in self.compare(sums)])

    def residuals_of(self, pool: Pool, job: Job) -> Array:
        """(point, residual)."""
        workers, count = pool.ranks * pool.threads, len(job.points)
        pieces = min(workers // count, len(self.bundles)) if self.expansion else 1
        if pieces > 1:  # with more workers than points, each point's trees are shared out too
            shares = np.array_split(np.arange(len(self.bundles)), pieces)
            found = pool.map(_bundle_sums, self, [(job[at : at + 1], share) for at in range(count) for share in shares])
            by_point = [sum(found[first : first + pieces], []) for first in range(0, len(found), pieces)]  # noqa: RUF017
            return np.vstack([self.flat_residuals(self.add_up(sums)) for sums in by_point])
        size = min(BATCH, math.ceil(count / workers))
        return np.vstack(pool.map(_residuals, self, [job[first : first + size] for first in range(0, count, size)]))

    def residuals(self, pool: Pool, points: Sequence[Values]) -> Array:
        """(point, residual)."""
        size = len(points) if self.expansion else DIRECT_BATCH
        batches = (points[first : first + size] for first in range(0, len(points), size))
        return np.vstack([self.residuals_of(pool, self.job(pool, batch)) for batch in batches])

    def __call__(self, pool: Pool, points: Sequence[Values]) -> Array:
        """ln L at each point."""
        result = log_likelihood(self.residuals(pool, points))
        if self.expansion:
            result -= self.expansion.stencil.penalty(points)
        return result + self.correction(points) if self.correction else result


def log_likelihood(residuals: Array) -> Array:
    return -0.5 * np.square(residuals).sum(axis=1)


def _residuals(likelihood: ForestLikelihood, job: Job) -> Array:
    return likelihood.flat_residuals(likelihood.sums(job))


def _bundle_sums(likelihood: ForestLikelihood, task: tuple[Job, Sequence[int]]) -> list[Array]:
    return likelihood.bundle_sums(*task)
