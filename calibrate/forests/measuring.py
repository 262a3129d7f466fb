"""Growing or reading every tree, and measuring it at every point asked for.

Trees are never stored. A block is grown, used for all the points while it is in the processor's cache, and dropped.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from halocal.chains.pool import Pool
from halocal.model.arrays import Array
from halocal.model.parameters import Values
from halocal.model.trees.clock import log_weights_at
from halocal.model.trees.environment import WEIGHT_NAMES
from halocal.model.trees.forest import Forest, grow, grow_main_branches
from halocal.model.trees.pruning import join, prune
from halocal.model.trees.rates import TREE_NAMES
from halocal.model.trees.roots import BLOCK_NODES, Roots

from ..observables import PARTS, Block, Data, Dependencies, Observable, Quantities, Recipe
from ..observables.block import alike, in_lanes
from ..observables.registry import kind_of, observable_type
from .cache import NO_CACHE, Arrays, Cache
from .sharing import group_targets
from .stratification import chosen_roots

TASK_NODES = 5 * BLOCK_NODES  # pruned, they make about one block
PROBE_TASK_NODES = 90_000  # so that even a few hundred trees are shared out
MAIN_BRANCH_TASKS = 4  # times as many trees go in a task if only their main branches are grown


class Task(NamedTuple):
    """A run of one forest's trees: the unit in which work is shared out and saved."""

    forest: int
    trees: slice


@dataclass(frozen=True, eq=False)
class Forests:
    """A fit's observables, and for each forest the indices of those that share it."""

    recipe: Recipe
    observables: tuple[Observable, ...]
    members: tuple[tuple[int, ...], ...]
    is_probe: bool = False

    @classmethod
    def build(cls, recipe: Recipe, data: Sequence[Data], choices: Sequence[str] = ()) -> "Forests":
        """Of the trees that `choose_trees` chose, or else of plain samples."""
        groups, observables = group_targets(recipe, data), {}
        for index, (population, members) in enumerate(groups):
            choice = choices[index] if choices else ""
            roots = chosen_roots(recipe, index, population, choice) if population else None
            for member in members:
                observables[member] = observable_type(kind_of(data[member]), recipe.form)(data[member], recipe, roots)
        return cls(recipe, tuple(observables[at] for at in range(len(data))), tuple(group.members for group in groups))

    def roots(self, forest: int) -> Roots | None:
        """None if its trees are read."""
        return self.observables[self.members[forest][0]].roots

    @property
    def tree_count(self) -> int:
        """Of those that are grown."""
        return sum(len(self.roots(forest) or ()) for forest in range(len(self.members)))

    def thinned(self, count: int) -> "Forests":
        """The fewest whole parts that hold so many grown trees in all."""
        parts = math.ceil(PARTS * count / max(self.tree_count, 1))
        return self._subset([np.arange(len(each.roots or ())) % PARTS < parts for each in self.observables])

    def probe(self, count: int) -> "Forests":
        """About so many trees of each forest, spread over its masses, or its first block if it is read."""
        steps = [slice(None, None, max(len(each.roots or ()) // count, 1)) for each in self.observables]
        return replace(self._subset(steps), is_probe=True)

    def _subset(self, chosen: Sequence[Array | slice]) -> "Forests":
        observables = [
            type(each)(each.data, self.recipe, each.roots[trees]) if each.roots else each
            for each, trees in zip(self.observables, chosen, strict=True)
        ]
        return replace(self, observables=tuple(observables))

    @cached_property
    def dependencies(self) -> list[Dependencies]:
        """Of each forest."""
        return [_dependencies(self.recipe, self.roots(forest)) for forest in range(len(self.members))]

    @cached_property
    def quantities(self) -> list[dict[str, tuple[str, ...]]]:
        """For each observable, its quantities and the parameters that each depends on."""
        forest_of = {member: forest for forest, members in enumerate(self.members) for member in members}
        return [each.quantities(self.dependencies[forest_of[at]]) for at, each in enumerate(self.observables)]

    @cached_property
    def parameters(self) -> frozenset[str]:
        """Those that can change what is measured."""
        return frozenset(name for of_one in self.quantities for names in of_one.values() for name in names)

    def most_pruning(self, forest: int) -> float:
        if not self.roots(forest) or self._main_branch_share(forest):
            return 0.0
        return min(self.observables[member].most_pruning for member in self.members[forest])

    def _main_branch_share(self, forest: int) -> float:
        """Of a root's mass, down to which main branches alone are grown. Zero if whole trees are needed."""
        needs_more = any(self.observables[member].reads_secondaries for member in self.members[forest])
        return 0.0 if needs_more else self.recipe.model.main_branch_share

    @cached_property
    def tasks(self) -> list[Task]:
        tasks = []
        for forest, members in enumerate(self.members):
            if roots := self.roots(forest):
                nodes = PROBE_TASK_NODES if self.is_probe else TASK_NODES
                blocks = list(roots.blocks(nodes * (MAIN_BRANCH_TASKS if self._main_branch_share(forest) else 1)))
            else:
                blocks = self.observables[members[0]].blocks()[: 1 if self.is_probe else None]
            tasks += [Task(forest, trees) for trees in blocks]
        return tasks

    def measure(self, pool: Pool, points: Sequence[Values], cache: Cache = NO_CACHE) -> list[Quantities]:
        """What each observable measures of all its trees."""
        return self.gather(cache.map(pool, ("measure", points), _measure_task, (self, points), self.tasks))

    def gather(self, results: Sequence[Arrays]) -> list[Quantities]:
        """Join what `measure_task` gave for each task, and sort it by observable."""
        joined = self._joined(results)
        return [{name: joined[label(at, name)] for name in names} for at, names in enumerate(self.quantities)]

    def _joined(self, results: Sequence[Arrays]) -> Arrays:
        pieces: dict[str, list[Array]] = {}
        for result in results:
            for key, array in result.items():
                pieces.setdefault(key, []).append(array)
        summed = {
            label(at, name)
            for at, each in enumerate(self.observables)
            if each.is_summed
            for name in self.quantities[at]
        }
        return {
            key: np.sum(arrays, axis=0) if key in summed else np.concatenate(arrays, axis=-1)
            for key, arrays in pieces.items()
        }

    def measure_task(self, task: Task, points: Sequence[Values], pruning: float = 0.0) -> Arrays:
        """The quantities of one forest's observables, each under its `label`.

        With `pruning`, whole trees are measured at the first point only, as a control variate: the other points
        differ from it as they do on trees without the branches lighter than that share of the root.
        """
        all_roots = self.roots(task.forest)
        if all_roots is None:
            forest = self.observables[self.members[task.forest][0]].read(task.trees)
            unweighted = np.zeros((len(points), forest.seed.size))
            return self._measure_block(task, forest, points, unweighted, unweighted)
        roots, gamma1 = all_roots[task.trees], self.recipe.timing["gamma1"]
        log_weight = _log_weights(roots, points, self.dependencies[task.forest].log_weight)
        if share := self._main_branch_share(task.forest):
            shares = {self.observables[member].merger_share for member in self.members[task.forest]} - {0.0}
            forest = grow_main_branches(roots, gamma1, min([share, *shares]), secondaries=bool(shares))
            return self._measure_block(task, forest, points, log_weight, _log_reweights(forest, points))

        pruning = min(pruning, self.most_pruning(task.forest))
        count, log_reweight = 1 if pruning else len(points), np.empty_like(log_weight)
        results, pruned = [], []
        for block in roots.blocks():
            forest = grow(roots[block], gamma1)
            log_reweight[:, block] = _log_reweights(forest, points)
            within = Task(task.forest, slice(task.trees.start + block.start, task.trees.start + block.stop))
            weights = log_weight[:count, block], log_reweight[:count, block]
            results.append(self._measure_block(within, forest, points[:count], *weights))
            if pruning:
                pruned.append(prune(forest, pruning))
        whole = self._joined(results)
        if not pruning:
            return whole
        found = self._measure_block(task, join(roots, pruned), points, log_weight, log_reweight)
        return {key: array + (whole[key] - array[:1]) for key, array in found.items()}

    def _measure_block(
        self, task: Task, forest: Forest, points: Sequence[Values], log_weight: Array, log_reweight: Array
    ) -> Arrays:
        block = Block(self.recipe, forest, points, self.dependencies[task.forest], task.trees, log_weight, log_reweight)
        measured = {member: self.observables[member].measure(block) for member in self.members[task.forest]}
        return {label(member, name): array for member, arrays in measured.items() for name, array in arrays.items()}


def label(observable: int, quantity: str) -> str:
    return f"{observable} {quantity}"


def _dependencies(recipe: Recipe, roots: Roots | None) -> Dependencies:
    model = recipe.model
    inert = model.inert(roots.mass.max() if roots else math.inf)
    of_model = tuple(parameter.name for parameter in model.parameters if parameter.name not in inert)
    if roots is None:
        return Dependencies(of_model, (), (), ())
    has_environment = roots.environment.strength(roots.mass) > 0
    times = tuple(name for name in TREE_NAMES if name != "a_env" or has_environment.any())
    # A cancels in the normalisation, unless some halos have the plain mass function.
    weights = tuple(
        name for name in WEIGHT_NAMES if has_environment.any() and (name != "A" or not has_environment.all())
    )
    return Dependencies((*of_model, *times), times, weights, ("gamma1",))


def _log_weights(roots: Roots, points: Sequence[Values], names: Sequence[str]) -> Array:
    found = np.empty((len(points), len(roots)))
    for group in alike(points, names):
        found[group] = roots.log_weight(points[group[0]])
    return found


def _log_reweights(forest: Forest, points: Sequence[Values]) -> Array:
    found = np.empty((len(points), len(forest.roots)))
    for groups in in_lanes(alike(points, ("gamma1",))):
        rows = log_weights_at(forest, [points[group[0]]["gamma1"] for group in groups])
        for group, row in zip(groups, rows, strict=True):
            found[group] = row
    return found


def _measure_task(shared: tuple[Forests, Sequence[Values]], task: Task) -> Arrays:
    forests, points = shared
    return {key: array.astype(np.float32) for key, array in forests.measure_task(task, points).items()}
