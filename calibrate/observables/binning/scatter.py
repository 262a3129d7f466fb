"""A model's own scatter about each tree, as the histogram kernel takes it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from halocal.data import Target
from halocal.model import ConcentrationModel, get_profile
from halocal.model.arrays import Array
from halocal.model.parameters import Values
from halocal.model.scatter import Measure, as_unmeasured
from halocal.model.traits import Traits

from ..base import Quantities
from ..recipe import Recipe

GRID = np.linspace(-2.0, 3.0, 251)  # of virial log10 c
FIELDS = 5  # the shift and the width of the core and of the tail, and the tail's share


class TreeScatter:
    """A model scatters virial concentrations. This carries that over to the target's mass definition."""

    def __init__(self, target: Target, recipe: Recipe, mass: Array) -> None:
        cosmology, redshift, profile = target.cosmology, target.redshift, get_profile(recipe.profile)
        self._recipe, self._is_virial = recipe, target.mass_definition == "vir"
        self._traits = Traits(*np.array(Traits.of(cosmology, mass, redshift, lookback=1.0), np.float32))
        self._shape = profile.shape(self._traits.peak_height)
        ratio = cosmology.halo_density(redshift, target.mass_definition) / cosmology.halo_density(redshift)
        self._converted = np.log10(profile.convert(10**GRID, ratio, np.median(self._shape))[0])
        self._measure: Measure = "profile" if target.concentration_kind == "profile" else "vmax"
        self._relaxed = target.relaxation_time > 0

    def edges(self, given: Array) -> Array:
        """Where the edges of the target's bins lie before the floor of its measure, which the kernel leaves out."""
        if not (floor := self._recipe.model.floors[self._measure]):
            return given
        return self._convert(as_unmeasured(np.interp(given, self._converted, GRID), floor)).astype(given.dtype)

    def __call__(self, quantities: Quantities, points: Sequence[Values]) -> Array:
        """(`FIELDS`, point, tree), with no tree if there is no scatter."""
        model = self._recipe.model
        columns: Any = {name: np.array([[each[name]] for each in points], np.float32) for name in model.scatter_names}
        if type(model).scatter is ConcentrationModel.scatter and not columns["added_scatter"].any():
            return np.empty((FIELDS, len(points), 0), np.float32)
        log10_c = np.log10(model.profile.concentration(quantities["energy"], self._shape), dtype=np.float32)
        traits = self._traits._replace(crossings=self._traits.crossings * quantities["lookback"].astype(np.float32))
        scatter = model.scatter(log10_c, traits, columns, self._measure, self._relaxed)
        if not self._is_virial:
            log10_c, scatter = self._convert(log10_c), scatter.mapped(self._convert)
        shifted = scatter._replace(core_mean=scatter.core_mean - log10_c, tail_mean=scatter.tail_mean - log10_c)
        return np.array(shifted[:FIELDS], np.float32)

    def _convert(self, log10_c: Array) -> Array:
        return np.interp(log10_c, GRID, self._converted)
