"""A block of trees at many points in parameter space, as an observable is given it to measure.

What the trees give is worked out on first use, and once for all the observables that share a forest.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from halocal.model import ModelError, Trees
from halocal.model.arrays import Array
from halocal.model.parameters import Values
from halocal.model.registry import blamed
from halocal.model.simd.lanes import WIDTH
from halocal.model.trees import date_lanes
from halocal.model.trees.forest import Forest

from .recipe import Recipe

OWN_TIMING = 4  # so many points with the same times are dated apart from the others, which is cheaper

Groups = list[list[int]]  # indices of points, in groups that need one computation each


class Dependencies(NamedTuple):
    """The parameters that can change each thing that a `Block` of one forest gives."""

    concentration: tuple[str, ...]
    times: tuple[str, ...]  # and so `formation_age`
    log_weight: tuple[str, ...]
    log_reweight: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Block:
    """Arrays are (point, tree). Trees that were read from a file have weights of one."""

    recipe: Recipe
    forest: Forest
    points: Sequence[Values]
    depends_on: Dependencies
    trees: slice  # where these lie in the whole forest
    log_weight: Array  # ln of the number density of halos that each stands for
    log_reweight: Array  # ln of the importance weight for a γ1 other than the one that it was grown at

    @property
    def concentration(self) -> Array:
        """r_vir / r_s of each root, as the model gives it: without added scatter."""
        return self._walked[0]

    @property
    def formation_age(self) -> Array:
        """Age of the universe in Gyr when each main branch passed half its final mass."""
        return self._walked[1]

    def each(self, measure: Callable[[Trees, Values], Array], names: Sequence[str] = ()) -> Array:
        """`measure` of the dated trees at each point, stacked. It may read the parameters in `names`, and no others."""
        found: dict[int, Array] = {}
        for batch in in_lanes(alike(self.points, self.depends_on.times)):
            timings = date_lanes(self.forest, [self.points[same_times[0]] for same_times in batch])
            for lane, same_times in enumerate(batch):
                trees = timings[lane]
                for group in alike([self.points[index] for index in same_times], names):
                    result = measure(trees, self.points[same_times[group[0]]])
                    found |= {same_times[member]: result for member in group}
        return np.array([found[index] for index in range(len(self.points))])

    @cached_property
    def _walked(self) -> Array:
        nodes, model = self.forest.offsets[:-1], self.recipe.model
        found = np.empty((2, len(self.points), nodes.size))
        for batches in self._schedule():
            timings = date_lanes(self.forest, [self.points[group[0]] for group in batches[0]])
            formed = np.broadcast_to(timings.formation_age(nodes), (WIDTH, nodes.size))
            for batch in batches:
                with blamed(self.recipe.model_name):
                    concentration = model.in_lanes(timings, nodes, [self.points[group[0]] for group in batch])
                if concentration.shape[1:] != nodes.shape:
                    raise ModelError(
                        f"{self.recipe.model_name}: concentration() gave shape {concentration.shape[1:]} for "
                        f"{nodes.size} nodes. Return one number for each node."
                    )
                for lane, group in enumerate(batch):
                    found[0, group], found[1, group] = concentration[lane], formed[lane]
        return found

    def _schedule(self) -> Iterator[list[Groups]]:
        """For each dating of the forest, the batches of points that are walked on it."""
        groups, others = alike(self.points, self.depends_on.concentration), []
        for members in alike([self.points[group[0]] for group in groups], self.depends_on.times):
            if len(members) >= OWN_TIMING:
                yield in_lanes([groups[member] for member in members])
            else:
                others += [groups[member] for member in members]
        yield from ([batch] for batch in in_lanes(others))


def alike(points: Sequence[Values], names: Sequence[str]) -> Groups:
    """The indices of the points, in groups that agree in these parameters."""
    groups: dict[tuple[float, ...], list[int]] = {}
    for index, values in enumerate(points):
        groups.setdefault(tuple(values[name] for name in names), []).append(index)
    return list(groups.values())


def in_lanes(groups: Groups) -> list[Groups]:
    """In batches that fill the lanes of a vector."""
    return [groups[first : first + WIDTH] for first in range(0, len(groups), WIDTH)]
