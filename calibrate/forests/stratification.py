"""Stratified importance sampling of trees, which gives a forest the noise of a much larger one.

The top of a main branch is cheap to grow, and predicts a halo's concentration to about 0.015 dex. Most of a fit's
noise comes from the few trees of low concentration, so those are kept more often, with less weight. The sample is
systematic: it takes even steps through the candidates, sorted by that prediction. The weights keep every mean unbiased.
"""

import base64
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from halocal.chains.pool import Pool
from halocal.model import RandomWalk
from halocal.model.arrays import Array
from halocal.model.parameters import complete
from halocal.model.trees import date
from halocal.model.trees.environment import Environment
from halocal.model.trees.forest import grow_main_branches
from halocal.model.trees.roots import MassSampler, Roots, Seedlings

from ..observables import PARTS, Data, Population, Recipe
from .cache import NO_CACHE, Arrays, Cache
from .sharing import group_targets

CANDIDATES = 4  # for each tree, or more if few are relaxed
MOST_CANDIDATES = 100
RUN_TREES = 128 * PARTS  # chosen at a time, from candidates of like mass
PILOT = 1500  # candidates that measure the share of relaxed halos
LONG_BRANCH, SHORT_BRANCH = 0.1, 0.4  # shares of the root's mass that candidates are grown to, if they are few or many
RELAXED_FROM, RELAXED_TAPER = 0.95, 0.035  # of the relaxation time: a looser cut than the histograms make
LOG_STEP = 1 / 16  # ln of a chance is kept in one byte
BLOCK_CANDIDATES = 1200


@dataclass(frozen=True, eq=False)
class _Candidates:
    """Those for one forest, which are made again from the seed wherever they are wanted."""

    recipe: Recipe
    index: int  # of the forest
    sampler: MassSampler
    trees: int
    resolution: float
    relaxation_time: float

    @classmethod
    def of(cls, recipe: Recipe, index: int, population: Population) -> "_Candidates":
        environment = Environment(population.cosmology, float(population.redshift), recipe.environment)
        sampler = MassSampler(environment, population.mass_range, population.emphasis)
        return cls(recipe, index, sampler, population.count, population.resolution, population.relaxation_time)

    @property
    def runs(self) -> list[tuple[int, int]]:
        """The first tree of each run, and the one after its last."""
        rows = np.linspace(0, self.trees // PARTS, math.ceil(self.trees / RUN_TREES) + 1).astype(int)
        starts = (rows[:-1] * PARTS).tolist()
        return list(zip(starts, [*starts[1:], self.trees], strict=True))

    def draw(self, first: int, stop: int, each: int) -> Seedlings:
        random = np.random.default_rng([self.recipe.seed, self.index, 4, first])
        strata = (np.arange(each * first, each * stop) + random.random(each * (stop - first))) / each
        return self.sampler.seedlings(strata / self.trees, each * self.trees, random)

    def predict(self, seedlings: Seedlings, down_to: float) -> Array:
        """Rows of log10 c, of its response to γ, and of whether each halo may be relaxed, by the published model."""
        roots, model = self.sampler.roots(seedlings, self.resolution), RandomWalk()
        values, found = complete(model.parameters) | self.recipe.timing, []
        for first in range(0, len(roots), BLOCK_CANDIDATES):
            block = roots[first : first + BLOCK_CANDIDATES]
            trees = date(grow_main_branches(block, values["gamma1"], down_to, secondaries=True), values)
            nodes, points = trees.root_nodes, [values, values | {"gamma": values["gamma"] + 0.1}]
            log_c, shifted = np.log10(model.in_lanes(trees.in_lanes, nodes, points))
            lookback = trees.age(nodes) - trees.formation_age(nodes)
            relaxed = ndtr((lookback / (self.relaxation_time + 1e-9) - RELAXED_FROM) / RELAXED_TAPER)
            found.append([log_c, shifted - log_c, relaxed])
        return np.nan_to_num(np.hstack(found))


def choose_trees(pool: Pool, recipe: Recipe, data: Sequence[Data], cache: Cache = NO_CACHE) -> list[str]:
    """For each forest, which candidates are kept and at what chance, as text. It is empty if that is not stratified.

    Rounding on another processor could change a choice, so a run keeps this with its plan.
    """
    groups = group_targets(recipe, data)
    forests = {
        index: _Candidates.of(recipe, index, population)
        for index, (population, _) in enumerate(groups)
        if population and population.stratified
    }
    pilots = zip(forests, cache.map(pool, "relaxed", _relaxed_share, forests, list(forests)), strict=True)
    tasks = [(index, *run, float(pilot["share"])) for index, pilot in pilots for run in forests[index].runs]
    codes = [b""] * len(groups)
    for (index, *_), found in zip(tasks, cache.map(pool, "choose", _choose_run, forests, tasks), strict=True):
        codes[index] += found["codes"].tobytes()
    return [base64.b64encode(zlib.compress(code)).decode() if code else "" for code in codes]


def chosen_roots(recipe: Recipe, index: int, population: Population, choice: str) -> Roots:
    """The roots that `choose_trees` chose for this forest. Without a `choice` they are a plain sample."""
    candidates = _Candidates.of(recipe, index, population)
    if not choice:
        return candidates.sampler.draw(population.count, (recipe.seed, index), population.resolution)
    codes = np.frombuffer(zlib.decompress(base64.b64decode(choice)), np.uint8)
    each, kept = codes.size // population.count, []
    for first, stop in candidates.runs:
        of_run = codes[each * first : each * stop]
        chosen = np.empty(stop - first, int)
        for part in range(PARTS):
            chosen[part::PARTS] = part + PARTS * np.flatnonzero(of_run[part::PARTS])
        seedlings = Seedlings._make(array[chosen] for array in candidates.draw(first, stop, each))
        kept.append(seedlings._replace(log_drawn=seedlings.log_drawn - LOG_STEP * (of_run[chosen] - 1.0)))
    seedlings = Seedlings._make(map(np.concatenate, zip(*kept, strict=True)))
    return candidates.sampler.roots(seedlings, population.resolution)


def _relaxed_share(forests: dict[int, _Candidates], index: int) -> Arrays:
    candidates = forests[index]
    random = np.random.default_rng([candidates.recipe.seed, index, 5])
    seedlings = candidates.sampler.seedlings((np.arange(PILOT) + 0.5) / PILOT, PILOT, random)
    return {"share": np.array(max(candidates.predict(seedlings, SHORT_BRANCH)[2].mean(), 1 / PILOT))}


def _choose_run(forests: dict[int, _Candidates], task: tuple[int, int, int, float]) -> Arrays:
    """For each candidate, 0 if it is dropped, or else 1 - ln(its chance)/LOG_STEP."""
    index, first, stop, relaxed_share = task
    candidates = forests[index]
    each = int(np.clip(math.ceil(1.5 / relaxed_share), CANDIDATES, MOST_CANDIDATES))
    seedlings = candidates.draw(first, stop, each)
    log_c, response, relaxed = candidates.predict(seedlings, LONG_BRANCH if each <= 2 * CANDIDATES else SHORT_BRANCH)

    log_mass = np.log(seedlings.mass / seedlings.mass[0])
    fair = np.maximum(relaxed, relaxed_share**2)
    offset = log_c - np.polyval(np.polyfit(log_mass, log_c, 1, w=np.sqrt(fair)), log_mass)
    offset /= np.sqrt(np.average(offset**2, weights=fair)) + 1e-9
    wanted = fair * (1 + offset.clip(-3, 0) ** 2)

    random, codes = np.random.default_rng([candidates.recipe.seed, index, 6, first]), np.zeros(log_c.size, np.uint8)
    for part in range(PARTS):
        members = np.arange(part, log_c.size, PARTS)
        members = members[
            _serpentine(offset[members] + 100 * (relaxed[members] > 0.5), response[members], wanted[members])
        ]
        quota = len(range(first + part, stop, PARTS))
        chance = _chances(wanted[members], quota)
        taken = np.searchsorted(np.cumsum(chance), (np.arange(quota) + random.uniform(1e-6, 1 - 1e-6)))
        codes[members[taken]] = 1 + np.round(-np.log(chance[taken]) / LOG_STEP).clip(0, 254)
    return {"codes": codes}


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
