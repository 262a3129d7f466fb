"""Which rows of a catalogue count: the relaxed hosts of one snapshot."""

from collections.abc import Callable
from itertools import islice

import numpy as np

from ..facts import Facts
from ..files.columns import Column
from ..files.tables import Chunk, Table
from ..metadata import to_redshift
from .roles import candidates
from .subhalos import find_subhalos
from .trees import half_mass_scales

_SAME_SNAPSHOT = 0.01
"""The fraction by which the scale factor of target.redshift may miss that of a snapshot."""

Cut = Callable[[Chunk], np.ndarray]
"""Gives True for the rows to drop."""


class Selection:
    """Adds to `columns` those that its cuts need. `box` is the periodic box's size in Mpc/h, if known."""

    def __init__(self, table: Table, columns: dict[str, Column], box: float | None, facts: Facts) -> None:
        self.table, self.columns, self.box = table, columns, box
        self.facts, self.settings = facts, facts.settings
        self.scale: float | None = None
        self.has_trees = False
        self._choose_snapshot()

    def _choose_snapshot(self) -> None:
        """Among the file's scale factors, take that of target.redshift, or else the latest."""
        if (column := self.table.find("scale") or self.table.find("redshift")) is None:
            return
        self.columns["time"] = column
        redshift = self.settings.redshift

        def scales_in(chunks: int | None) -> np.ndarray:
            read = islice(self.table.chunks({"time": column}), chunks)
            return np.unique(np.concatenate([np.unique(self._scales(chunk)) for chunk in read]))

        scales = scales_in(1)
        if redshift is not None and np.abs(scales * (1 + redshift) - 1).min() > 1e-3:
            scales = scales_in(None)
        self.scale = float(scales[-1 if redshift is None else np.abs(scales * (1 + redshift) - 1).argmin()])
        if len(scales) > 1:
            if redshift is not None and abs(self.scale * (1 + redshift) - 1) > _SAME_SNAPSHOT:
                raise self.facts.error(
                    f"it has no snapshot at target.redshift = {redshift:g}. "
                    f"The nearest is at {to_redshift(self.scale):.4f}."
                )
            self.has_trees = all(self.table.find(role) for role in ("id", "descendant", "main"))
            self.facts.note(f"Of several snapshots, that at scale factor {self.scale:.5g} is used.")
        self.facts.offer("redshift", to_redshift(self.scale))

    def _scales(self, chunk: Chunk) -> np.ndarray:
        column, values = self.columns["time"], chunk.values["time"]
        least = 0 if column.role == "scale" else -0.5
        self.table.refuse(chunk, ~(values > least), column, values, "Correct or remove the row.")
        return values if column.role == "scale" else 1 / (1 + values)

    def _at_other_times(self, chunk: Chunk) -> np.ndarray:
        scales = self._scales(chunk)
        if self.settings.redshift is None:
            mend = "That is later than the first rows: choose a snapshot with target.redshift."
            self.table.refuse(chunk, scales > self.scale, self.columns["time"], chunk.values["time"], mend)
        return np.asarray(scales != self.scale)

    def use(self, role: str) -> bool:
        """Read the column for `role` too, if there is one."""
        if column := self.table.find(role):
            self.columns[role] = column
        return column is not None

    def _subhalo_cut(self) -> Cut | None:
        if self.settings.all_hosts:
            self.facts.note("Every row is counted as a host, as target.all_hosts is true.")
            return None
        if parents := candidates(self.table, "parent", self.facts):
            self.columns["parent"] = parents[0]
            return lambda chunk: chunk.values["parent"] != -1
        if self.table.find("descendant") is None:
            self.facts.note("Every row is counted as a host, as there is no pid column or target.parent_column.")
            return None
        found = {role: self.table.find(role) for role in ("x", "y", "z", "radius")}
        is_subhalo = None
        if all(found.values()):
            places, positions, radii = self._geometry({role: each for role, each in found.items() if each})
            is_subhalo = find_subhalos(positions, radii, self.box)
        if is_subhalo is None:
            raise self.facts.error(
                "it has no PID column, and its positions do not tell hosts from subhalos. Run Rockstar's "
                "find_parents on it, or set target.all_hosts = true if it holds hosts only."
            )
        self.facts.note("With no PID column, a halo whose centre lies inside a larger one is taken as a subhalo.")
        by_place = np.zeros(places[-1] + 1, bool)
        by_place[places] = is_subhalo
        return lambda chunk: by_place[chunk.places]

    def _geometry(self, columns: dict[str, Column]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The place, position and radius of every row, in Mpc/h."""
        parts = []
        for chunk in self.table.chunks(columns):
            for key, values in chunk.values.items():
                self.table.refuse(chunk, ~(abs(values) < 1e9), columns[key], values, "Correct or remove the row.")
            *position, radius = chunk.values.values()
            parts.append((chunk.places, np.column_stack(position), radius.clip(0) / 1000))
        places, positions, radii = (np.concatenate(part) for part in zip(*parts, strict=True))
        return places, positions, radii

    def _relaxation_cut(self) -> Cut | None:
        if not (self.settings.relaxation_time or self.settings.relaxation_crossings):
            return None
        if not (self.use("half_mass_scale") or self.has_trees):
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
        places, formed = half_mass_scales(self.table, self.columns["mass"], self.scale or 1.0)
        recent = places[formed > latest]
        return lambda chunk: np.isin(chunk.places, recent)

    def virial_ratio(self, chunk: Chunk) -> np.ndarray:
        values = chunk.values
        return values["virial_ratio"] if "virial_ratio" in values else 2 * values["half_virial_ratio"]

    def cuts(self) -> dict[str, Cut]:
        """The cuts that need no masses, by the words that report them."""
        cuts: dict[str, Cut | None] = {}
        if self.scale is not None:
            cuts["at other redshifts"] = self._at_other_times
        cuts["subhalos"] = self._subhalo_cut()
        if self.use("phantom"):
            cuts["interpolated (phantom)"] = lambda chunk: chunk.values["phantom"] != 0
        cuts["formed within the relaxation time"] = self._relaxation_cut()
        if (ratio := self.settings.max_virial_ratio) is not None:
            if not (self.use("virial_ratio") or self.use("half_virial_ratio")):
                raise self.facts.error("target.max_virial_ratio needs a column T/|U| or virial_ratio.")
            cuts[f"with 2T/|W| over {ratio:g}"] = lambda chunk: ~(self.virial_ratio(chunk) <= ratio)
        if (offset := self.settings.max_offset) is not None:
            if not (self.use("offset") and ("radius" in self.columns or self.use("radius"))):
                raise self.facts.error("target.max_offset needs the columns Xoff and Rvir.")
            cuts[f"with Xoff/Rvir over {offset:g}"] = lambda chunk: (
                ~(chunk.values["offset"] <= offset * chunk.values["radius"])
            )
        return {reason: cut for reason, cut in cuts.items() if cut}
