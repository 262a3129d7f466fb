"""The direct path: grow each tree, and walk its every node at every point asked for.

Trees are never stored. A block is grown, used for all the points while it is in the cache, and dropped.
What is kept of a tree is four features, from which `histograms` makes everything else.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from halocal.chains.pool import Pool
from halocal.model import ConcentrationModel, ModelError, get_model
from halocal.model.arrays import Array
from halocal.model.parameters import Values
from halocal.model.registry import blamed
from halocal.model.simd.lanes import WIDTH
from halocal.model.trees import Timings, date_lanes
from halocal.model.trees.clock import log_weights_at
from halocal.model.trees.environment import WEIGHT_NAMES
from halocal.model.trees.forest import Forest, grow
from halocal.model.trees.pruning import join, prune
from halocal.model.trees.rates import TREE_NAMES
from halocal.model.trees.roots import BLOCK_NODES, Roots

from .keeping import FORGETFUL, Keeper

# The profile's ε stands for concentration, since it is the smoother function of the parameters.
ENERGY, LOG_WEIGHT, LOG_REWEIGHT, LOOKBACK = FEATURES = range(4)

TASK_NODES = 5 * BLOCK_NODES  # pruned, they make about one block
SAMPLE_TASK_NODES = 90_000  # so that even a few hundred trees are shared out
OWN_TIMING = 4  # so many points with the same times are dated apart from the others, which is cheaper


class Task(NamedTuple):
    """A run of one target's trees: the unit in which growing is shared out and saved."""

    target: int
    trees: slice


@dataclass(frozen=True, eq=False)
class Walker:
    """A model, and the roots of one forest for each target. It goes to other ranks by the model's name."""

    model_name: str
    profile: str
    roots: tuple[Roots, ...]
    gamma1: float  # that the trees are grown at
    task_nodes: int = TASK_NODES

    def __reduce__(self) -> tuple[type["Walker"], tuple[object, ...]]:
        return Walker, (self.model_name, self.profile, self.roots, self.gamma1, self.task_nodes)

    @cached_property
    def model(self) -> ConcentrationModel:
        return get_model(self.model_name, self.profile)

    @cached_property
    def tasks(self) -> list[Task]:
        return [Task(index, trees) for index, roots in enumerate(self.roots) for trees in roots.blocks(self.task_nodes)]

    def sample(self, count: int) -> "Walker":
        """Of about so many of each target's trees, spread evenly over its masses."""
        few = tuple(roots[:: max(len(roots) // count, 1)] for roots in self.roots)
        return replace(self, roots=few, task_nodes=SAMPLE_TASK_NODES)

    def model_names(self, max_mass: float) -> list[str]:
        """The model's parameters that matter to halos up to this mass."""
        inert = self.model.inert(max_mass)
        return [parameter.name for parameter in self.model.parameters if parameter.name not in inert]

    def gather(self, results: Sequence[Array]) -> list[Array]:
        """Join results, one a task with trees along the last axis, into one array a target."""
        by_target: list[list[Array]] = [[] for _ in self.roots]
        for task, result in zip(self.tasks, results, strict=True):
            by_target[task.target].append(result)
        return [np.concatenate(pieces, axis=-1) for pieces in by_target]

    def features(self, pool: Pool, points: Sequence[Values], keeper: Keeper = FORGETFUL) -> list[Array]:
        """For each target, an array (point, feature, tree)."""
        return self.gather(keeper.map(pool, ("walk", points), _walk_task, (self, points), self.tasks))

    def walk(self, task: Task, points: Sequence[Values], pruning: float = 0.0) -> Array:
        """Features (point, feature, tree). Points that share a stage compute it once.

        With `pruning`, whole trees are walked at the first point only. The others differ from it as they do
        on trees without the branches lighter than that share of the root.
        """
        roots = self.roots[task.target][task.trees]
        features, pruned = np.zeros((len(points), len(FEATURES), len(roots))), []
        walked = _alike(points, (*TREE_NAMES, *self.model_names(roots.mass.max())))
        whole, by_gamma1 = walked[:1] if pruning else walked, _alike(points, ("gamma1",))
        for block in roots.blocks():
            forest = grow(roots[block], self.gamma1)
            self._walk_forest(forest, points, whole, features[..., block])
            for groups in _in_lanes(by_gamma1):
                log_weights = log_weights_at(forest, [points[group[0]]["gamma1"] for group in groups])
                _fill(features[:, LOG_REWEIGHT, block], groups, log_weights)
            if pruning:
                pruned.append(prune(forest, pruning))
        if pruning:
            first = features[0].copy()
            self._walk_forest(join(roots, pruned), points, walked, features)
            features += first - features[0]
        by_weights = _alike(points, WEIGHT_NAMES)
        _fill(features[:, LOG_WEIGHT], by_weights, [roots.log_weight(points[group[0]]) for group in by_weights])
        return features

    def _walk_forest(self, forest: Forest, points: Sequence[Values], groups: list[list[int]], features: Array) -> None:
        """Fill in the energies and the look-back times of these groups of like points."""
        roots = forest.roots
        shape = self.model.profile.shape(roots.cosmology.peak_height(roots.mass, roots.redshift))
        age = roots.cosmology.age(roots.redshift)
        for batches in _schedule(points, groups):
            timings = date_lanes(forest, [points[group[0]] for group in batches[0]])
            lookback = age - timings.formation_age(forest.offsets[:-1])
            for batch in batches:
                concentration = self._concentrations(timings, [points[group[0]] for group in batch])
                _fill(features[:, ENERGY], batch, self.model.profile.energy(concentration, shape))
                _fill(features[:, LOOKBACK], batch, np.broadcast_to(lookback, (WIDTH, len(roots))))

    def _concentrations(self, timings: Timings, points: Sequence[Values]) -> Array:
        nodes = timings.forest.offsets[:-1]
        with blamed(self.model_name):
            concentration = self.model.in_lanes(timings, nodes, points)
        if concentration.shape[1:] != nodes.shape:
            raise ModelError(
                f"{self.model_name}: concentration() gave shape {concentration.shape[1:]} for {nodes.size} nodes. "
                "Return one number for each node."
            )
        return concentration


def _alike(points: Sequence[Values], names: Sequence[str]) -> list[list[int]]:
    """The indices of the points, in groups that agree in these parameters."""
    groups: dict[tuple[float, ...], list[int]] = {}
    for index, values in enumerate(points):
        groups.setdefault(tuple(values[name] for name in names), []).append(index)
    return list(groups.values())


def _in_lanes(groups: list[list[int]]) -> list[list[list[int]]]:
    return [groups[first : first + WIDTH] for first in range(0, len(groups), WIDTH)]


def _schedule(points: Sequence[Values], groups: list[list[int]]) -> Iterator[list[list[list[int]]]]:
    """For each dating of the forest, the batches of groups that are walked on it."""
    others = []
    for members in _alike([points[group[0]] for group in groups], TREE_NAMES):
        if len(members) >= OWN_TIMING:
            yield _in_lanes([groups[member] for member in members])
        else:
            others += [groups[member] for member in members]
    yield from ([batch] for batch in _in_lanes(others))


def _fill(feature: Array, groups: list[list[int]], rows: Sequence[Array] | Array) -> None:
    for group, row in zip(groups, rows, strict=False):
        feature[group] = row


def _walk_task(shared: tuple[Walker, Sequence[Values]], task: Task) -> Array:
    walker, points = shared
    return walker.walk(task, points).astype(np.float32)
