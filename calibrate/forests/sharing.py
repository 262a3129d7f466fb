"""Which observables share a forest: those of different kinds that ask for the same sample of halos."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from halocal.model.arrays import Array

from ..observables import Data, Population, Recipe
from ..observables.registry import kind_of, observable_type


class Group(NamedTuple):
    """One forest: the halos to grow it from, or None if it is read, and the indices of the targets that it serves."""

    population: Population | None
    members: tuple[int, ...]


def group_targets(recipe: Recipe, data: Sequence[Data]) -> list[Group]:
    kinds = [kind_of(each) for each in data]
    groups: list[Group] = []
    for index, (kind, each) in enumerate(zip(kinds, data, strict=True)):
        wanted = observable_type(kind, recipe.form).population(each, recipe)
        for place, (held, members) in enumerate(groups):
            if wanted and held and held.sample == wanted.sample and kind not in (kinds[at] for at in members):
                groups[place] = Group(_merged(held, wanted), (*members, index))
                break
        else:
            groups.append(Group(wanted, (index,)))
    return groups


def _merged(*populations: Population) -> Population:
    """Each has an equal share of the trees, within its own range of masses."""

    def emphasis(mass: Array, mass_function: Array) -> Array:
        total = np.zeros(mass.size)
        for population in populations:
            inside = (mass >= population.mass_range[0]) & (mass <= population.mass_range[1])
            density = population.emphasis(mass[inside], mass_function[inside])
            total[inside] += density / density.sum()
        return total

    lows, highs = zip(*(population.mass_range for population in populations), strict=True)
    return replace(populations[0], mass_range=(min(lows), max(highs)), emphasis=emphasis)
