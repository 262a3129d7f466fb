"""The cuts that keep a catalogue's relaxed halos."""

from collections.abc import Callable

import numpy as np

from ..facts import Facts
from ..files.columns import Column
from ..files.tables import Chunk, Table
from .snapshots import Snapshot
from .trees import half_mass_scales

Cut = Callable[[Chunk], np.ndarray]
"""Gives True for the rows to drop."""


class Selection:
    """`cuts` are by the words that report them, and `columns` are those that they need."""

    def __init__(self, table: Table, snapshot: Snapshot, mass: Column, facts: Facts) -> None:
        self.table, self.facts, settings = table, facts, facts.settings
        self.columns: dict[str, Column] = {}
        self.cuts: dict[str, Cut] = {}
        if self.use("phantom"):
            self.cuts["interpolated (phantom)"] = lambda chunk: chunk.values["phantom"] != 0
        if (settings.relaxation_time or settings.relaxation_crossings) and (cut := self._formed_lately(snapshot, mass)):
            self.cuts["formed within the relaxation time"] = cut
        if (ratio := settings.max_virial_ratio) is not None:
            if not self.use_virial_ratio():
                raise facts.error("target.max_virial_ratio needs a column T/|U| or virial_ratio.")
            self.cuts[f"with 2T/|W| over {ratio:g}"] = lambda chunk: ~(self.virial_ratio(chunk) <= ratio)
        if (offset := settings.max_offset) is not None:
            if not (self.use("offset") and self.use("radius", "outer_radius")):
                raise facts.error("target.max_offset needs the columns Xoff and Rvir.")
            self.cuts[f"with Xoff/Rvir over {offset:g}"] = lambda chunk: (
                ~(chunk.values["offset"] <= offset * chunk.values["outer_radius"])
            )

    def use(self, role: str, key: str | None = None) -> bool:
        """Read the column for `role` too, if there is one."""
        if column := self.table.find(role):
            self.columns[key or role] = column
        return column is not None

    def use_virial_ratio(self) -> bool:
        return self.use("virial_ratio") or self.use("half_virial_ratio")

    def virial_ratio(self, chunk: Chunk) -> np.ndarray:
        values = chunk.values
        return values["virial_ratio"] if "virial_ratio" in values else 2 * values["half_virial_ratio"]

    def _formed_lately(self, snapshot: Snapshot, mass: Column) -> Cut | None:
        if not (self.use("half_mass_scale") or snapshot.has_trees):
            self.facts.note(
                "The file has no formation times, so the relaxation cut is made in the model alone. "
                "That is right only if the catalogue has been cut already."
            )
            return None
        time, universe = self.facts.relaxation_time(), self.facts.expansion()
        if time == 0:
            return None
        self.facts.require("redshift")
        age = universe.age(self.facts.get("redshift")) - time
        latest = 1 / (1 + universe.redshift_at(age)) if age > 0 else 0.0
        if "half_mass_scale" in self.columns:
            return lambda chunk: chunk.values["half_mass_scale"] > latest
        places, formed = half_mass_scales(self.table, mass, snapshot.scale or 1.0)
        recent = places[formed > latest]
        return lambda chunk: np.isin(chunk.places, recent)
