"""The direct path: grow each tree, and walk its every node at every point asked for.

Trees are never stored. A block is grown, used for all the points while it is in the cache, and dropped.
What is kept of a tree is four features, from which `histograms` makes everything else.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from halocal.chains.pool import Pool
from halocal.model import ConcentrationModel, get_model
from halocal.model.environment import WEIGHT_NAMES
from halocal.model.forest import grow
from halocal.model.kernels import Array
from halocal.model.parameters import Values
from halocal.model.rates import TREE_NAMES
from halocal.model.registry import blamed
from halocal.model.roots import Roots
from halocal.model.trees import date_lanes

# The profile's ε stands for concentration, since it is the smoother function of the parameters.
ENERGY, LOG_WEIGHT, LOG_REWEIGHT, LOOKBACK = FEATURES = range(4)


@dataclass(frozen=True, eq=False)
class Walker:
    """A model, and the roots of one forest for each target. It goes to other ranks by the model's name."""

    model_name: str
    profile: str
    roots: tuple[Roots, ...]
    gamma1: float  # that the trees are grown at

    def __reduce__(self) -> tuple[type["Walker"], tuple[object, ...]]:
        return Walker, (self.model_name, self.profile, self.roots, self.gamma1)

    @cached_property
    def model(self) -> ConcentrationModel:
        return get_model(self.model_name, self.profile)

    @cached_property
    def blocks(self) -> list[tuple[int, slice]]:
        return [(index, block) for index, roots in enumerate(self.roots) for block in roots.blocks()]

    def own_names(self, max_mass: float) -> list[str]:
        """The model's parameters that matter to halos up to this mass."""
        inert = self.model.inert(max_mass)
        return [parameter.name for parameter in self.model.parameters if parameter.name not in inert]

    def gather(self, results: Sequence[Array]) -> list[Array]:
        """Join results, one a block with trees along the last axis, into one array a target."""
        return [
            np.concatenate([r for (at, _), r in zip(self.blocks, results, strict=True) if at == index], axis=-1)
            for index in range(len(self.roots))
        ]

    def features(self, pool: Pool, points: Sequence[Values]) -> list[Array]:
        """For each target, an array (point, feature, tree)."""
        return self.gather(pool.map(_walk_single, self, [(block, points) for block in self.blocks]))

    def walk(self, block: tuple[int, slice], points: Sequence[Values]) -> Array:
        """Features (point, feature, tree) of one block. Points that share a stage compute it once."""
        roots = self.roots[block[0]][block[1]]
        forest = grow(roots, self.gamma1)
        features = np.empty((len(points), len(FEATURES), len(roots)))
        nodes = forest.offsets[:-1]
        for timed in _alike(points, range(len(points)), TREE_NAMES):
            timings = date_lanes(forest, [points[timed[0]]])
            trees = timings[0]
            features[timed, LOG_REWEIGHT] = trees.log_weight
            features[timed, LOOKBACK] = trees.age(nodes) - trees.formation_age(nodes)
            for first in range(0, len(timed), 8):
                batch = timed[first : first + 8]
                with blamed(self.model_name):
                    found = self.model.in_lanes(timings, nodes, [points[at] for at in batch])
                features[batch, ENERGY] = self.model.profile.energy(found, self.model.shape(trees, nodes))
        for same in _alike(points, range(len(points)), WEIGHT_NAMES):
            features[same, LOG_WEIGHT] = roots.log_weight(points[same[0]])
        return features


def _alike(points: Sequence[Values], among: Sequence[int], names: Sequence[str]) -> list[list[int]]:
    groups: dict[tuple[float, ...], list[int]] = {}
    for index in among:
        groups.setdefault(tuple(points[index][name] for name in names), []).append(index)
    return list(groups.values())


def _walk_single(walker: Walker, task: tuple[tuple[int, slice], Sequence[Values]]) -> Array:
    return walker.walk(*task).astype(np.float32)
