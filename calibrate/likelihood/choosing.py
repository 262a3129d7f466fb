"""Choosing a forest from several times as many candidates, so that it has the noise of a much larger one.

The top of a main branch is cheap to grow, and foretells a halo's concentration to about 0.015 dex. Most of a fit's
noise comes from the few trees of low concentration, so those are kept more often, with less weight. All are
taken at even steps through the candidates, sorted by what is foretold. The weights keep every mean unbiased.
"""

import base64
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from halocal.chains.pool import Pool
from halocal.data import Target
from halocal.model import RandomWalk
from halocal.model.arrays import Array
from halocal.model.parameters import complete
from halocal.model.trees import date
from halocal.model.trees.forest import grow
from halocal.model.trees.roots import MassSampler, Roots, Seedlings

from .forests import PARTS, mass_sampler
from .keeping import FORGETFUL, Keeper
from .recipe import Recipe

CANDIDATES = 4  # for each tree, or more if few are relaxed
MOST_CANDIDATES = 100
RUN_TREES = 128 * PARTS  # chosen at a time, from candidates of like mass
PILOT = 1500  # candidates that measure the share of relaxed halos
STEM, SHORT_STEM = 0.1, 0.4  # shares of the root's mass that candidates are grown to, if they are few or many
RELAXED_FROM, RELAXED_TAPER = 0.95, 0.035  # of the relaxation time: a looser cut than the histograms make
LOG_STEP = 1 / 16  # ln of a chance is kept in one byte
BLOCK_CANDIDATES = 1200


@dataclass(frozen=True, eq=False)
class _Nursery:
    """One target's candidates, which are made again from the seed wherever they are wanted."""

    recipe: Recipe
    index: int
    sampler: MassSampler
    relaxation_time: float

    @property
    def runs(self) -> list[tuple[int, int]]:
        """The first tree of each run, and the one after its last."""
        count = self.recipe.trees
        rows = np.linspace(0, count // PARTS, math.ceil(count / RUN_TREES) + 1).astype(int)
        starts = (rows[:-1] * PARTS).tolist()
        return list(zip(starts, [*starts[1:], count], strict=True))

    def candidates(self, first: int, stop: int, each: int) -> Seedlings:
        random = np.random.default_rng([self.recipe.seed, self.index, 4, first])
        strata = (np.arange(each * first, each * stop) + random.random(each * (stop - first))) / each
        return self.sampler.seedlings(strata / self.recipe.trees, each * self.recipe.trees, random)

    def foretell(self, seedlings: Seedlings, stem: float) -> Array:
        """Rows of log10 c, of its response to γ, and of whether each halo may be relaxed, by the published model."""
        roots, model = self.sampler.roots(seedlings, self.recipe.resolution), RandomWalk()
        values, found = complete(model.parameters) | self.recipe.timing, []
        for first in range(0, len(roots), BLOCK_CANDIDATES):
            trees = date(grow(roots[first : first + BLOCK_CANDIDATES], values["gamma1"], stem, twigs=True), values)
            nodes, points = trees.root_nodes, [values, values | {"gamma": values["gamma"] + 0.1}]
            log_c, shifted = np.log10(model.in_lanes(trees.in_lanes, nodes, points))
            lookback = trees.age(nodes) - trees.formation_age(nodes)
            relaxed = ndtr((lookback / (self.relaxation_time + 1e-9) - RELAXED_FROM) / RELAXED_TAPER)
            found.append([log_c, shifted - log_c, relaxed])
        return np.nan_to_num(np.hstack(found))


def choose_trees(pool: Pool, recipe: Recipe, targets: Sequence[Target], keeper: Keeper = FORGETFUL) -> list[str]:
    """For each target, which candidates are kept and at what chance, as text.

    Rounding on another processor could change a choice, so a run keeps this with its plan.
    """
    if recipe.edition == 1:
        return []
    nurseries = [_nursery(recipe, target, index) for index, target in enumerate(targets)]
    shares = keeper.map(pool, "pilot", _relaxed_share, nurseries, range(len(targets)))
    tasks = [(index, *run, float(shares[index])) for index, nursery in enumerate(nurseries) for run in nursery.runs]
    codes = [b""] * len(targets)
    for (index, *_), found in zip(tasks, keeper.map(pool, "choose", _choose_run, nurseries, tasks), strict=True):
        codes[index] += found.tobytes()
    return [base64.b64encode(zlib.compress(code)).decode() for code in codes]


def plant(recipe: Recipe, target: Target, index: int, choice: str | None) -> Roots:
    """The roots that `choose_trees` chose. Without a `choice` they are a plain sample."""
    nursery = _nursery(recipe, target, index)
    if choice is None:
        return nursery.sampler.draw(recipe.trees, (recipe.seed, index), recipe.resolution)
    codes = np.frombuffer(zlib.decompress(base64.b64decode(choice)), np.uint8)
    each, kept = codes.size // recipe.trees, []
    for first, stop in nursery.runs:
        of_run = codes[each * first : each * stop]
        chosen = np.empty(stop - first, int)
        for part in range(PARTS):
            chosen[part::PARTS] = part + PARTS * np.flatnonzero(of_run[part::PARTS])
        seedlings = Seedlings._make(array[chosen] for array in nursery.candidates(first, stop, each))
        kept.append(seedlings._replace(log_drawn=seedlings.log_drawn - LOG_STEP * (of_run[chosen] - 1.0)))
    return nursery.sampler.roots(Seedlings._make(map(np.concatenate, zip(*kept, strict=True))), recipe.resolution)


def _nursery(recipe: Recipe, target: Target, index: int) -> _Nursery:
    return _Nursery(recipe, index, mass_sampler(recipe, target), target.relaxation_time)


def _relaxed_share(nurseries: Sequence[_Nursery], index: int) -> Array:
    nursery = nurseries[index]
    random = np.random.default_rng([nursery.recipe.seed, index, 5])
    seedlings = nursery.sampler.seedlings((np.arange(PILOT) + 0.5) / PILOT, PILOT, random)
    return np.array(max(nursery.foretell(seedlings, SHORT_STEM)[2].mean(), 1 / PILOT))


def _choose_run(nurseries: Sequence[_Nursery], task: tuple[int, int, int, float]) -> Array:
    """For each candidate, 0 if it is dropped, or else 1 - ln(its chance)/LOG_STEP."""
    index, first, stop, relaxed_share = task
    nursery = nurseries[index]
    each = int(np.clip(math.ceil(1.5 / relaxed_share), CANDIDATES, MOST_CANDIDATES))
    seedlings = nursery.candidates(first, stop, each)
    log_c, response, relaxed = nursery.foretell(seedlings, STEM if each <= 2 * CANDIDATES else SHORT_STEM)

    log_mass = np.log(seedlings.mass / seedlings.mass[0])
    fair = np.maximum(relaxed, relaxed_share**2)
    offset = log_c - np.polyval(np.polyfit(log_mass, log_c, 1, w=np.sqrt(fair)), log_mass)
    offset /= np.sqrt(np.average(offset**2, weights=fair)) + 1e-9
    wanted = fair * (1 + offset.clip(-3, 0) ** 2)

    random, codes = np.random.default_rng([nursery.recipe.seed, index, 6, first]), np.zeros(log_c.size, np.uint8)
    for part in range(PARTS):
        members = np.arange(part, log_c.size, PARTS)
        members = members[
            _serpentine(offset[members] + 100 * (relaxed[members] > 0.5), response[members], wanted[members])
        ]
        quota = len(range(first + part, stop, PARTS))
        chance = _chances(wanted[members], quota)
        taken = np.searchsorted(np.cumsum(chance), (np.arange(quota) + random.uniform(1e-6, 1 - 1e-6)))
        codes[members[taken]] = 1 + np.round(-np.log(chance[taken]) / LOG_STEP).clip(0, 254)
    return codes


def _serpentine(first: Array, second: Array, weight: Array, strata: int = 12) -> Array:
    """An order that goes through strata of `first`, and up and down them in `second`, so that neighbours are alike."""
    order = np.argsort(first, kind="stable")
    stratum = (strata * 0.999999 * np.cumsum(weight[order]) / weight.sum()).astype(int)
    return order[np.lexsort((second[order] * (-1) ** stratum, stratum))]


def _chances(wanted: Array, total: int) -> Array:
    """In proportion to `wanted`, as far as none may pass one, and summing to `total`."""
    certain = np.zeros(wanted.size, bool)
    while True:
        chance = np.where(certain, 1.0, wanted * (total - certain.sum()) / wanted[~certain].sum())
        if chance.max() <= 1:
            return chance
        certain |= chance > 1
