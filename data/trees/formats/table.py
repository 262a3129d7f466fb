"""A plain table of IDs and descendants, as text or HDF5, and what other formats that are tables share with it."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar

import numpy as np

from halocal.model.cosmology import MassDefinition

from ...errors import DataError
from ...files.columns import Column, simplify
from ...files.tables import Chunk, Table
from ..merger_trees import Halos, one_snapshot
from ..tree_file import Given, Probe, Span, TreeFile, redshift_of

LARGEST_ID = 2.0**53  # the last whole number that a double holds exactly
BYTES_A_VALUE = 8  # about, in text
TIMES = "redshift", "scale", "snapshot"
_LINKS = "id", "descendant", "host"


class TableOfTrees(TreeFile):
    """A table whose columns are found by name."""

    names: ClassVar[dict[str, str]]  # for each quantity, patterns for its simplified name, from the best to the worst
    needed: ClassVar[tuple[str, ...]] = "id", "descendant", "mass"
    may_be_blank: ClassVar[tuple[str, ...]] = ()
    mass_units = "Msun"  # unless the file states others

    def __init__(self, probe: Probe, given: Given) -> None:
        super().__init__(probe, given)
        self.table, self.columns = probe.table, self.find(probe.table)
        missing = [key for key in self.needed if key not in self.columns]
        for key in missing + ["redshift"] * self.columns.keys().isdisjoint(TIMES):
            name = self.names[key].split()[0]
            raise DataError(f"{self.path} has no column {name}, which the trees need. Export it too.")
        in_header = (text for name, text in self.table.stated if simplify(name) in ("massunit", "massunits"))
        self.stated_units = self.columns["mass"].unit or next(in_header, "")

    @classmethod
    def find(cls, table: Table) -> dict[str, Column]:
        found = {}
        for key, patterns in cls.names.items():
            named = (each for pattern in patterns.split() for each in table.columns if re.fullmatch(pattern, each.key))
            if column := next(named, None):
                found[key] = column
        return found

    def stated(self, probe: Probe) -> Iterable[tuple[str, str]]:
        return [*probe.table.stated, *(self.given.snapshots.stated if self.given.snapshots else ())]

    @property
    def bytes_a_row(self) -> int:
        return BYTES_A_VALUE * len(self.table.columns)

    def spans(self) -> list[Span]:
        return [Span(self.path.stat().st_size // self.bytes_a_row + 1)]

    def read(self, where: Any) -> Halos:
        rows = gathered(self.table.chunks(self.columns))
        for key, values in rows.values.items():
            if key not in self.may_be_blank:
                self.table.refuse(rows, ~np.isfinite(values), self.columns[key], values, "Give a number.")
            if key in _LINKS:
                self.table.refuse(
                    rows, values >= LARGEST_ID, self.columns[key], values, "Renumber the halos below 2^53."
                )
                self.table.refuse(rows, values % 1 > 0, self.columns[key], values, "An ID is a whole number.")
        halos = self.halos(rows.values)
        if self.table.tree_count is None and halos.id.size > 1 and np.ptp(halos.redshift) == 0:
            raise one_snapshot(self.path)
        places = rows.places
        return halos._replace(place=lambda row: f"{self.path}, {self.table.place} {places[row]}")

    def halos(self, values: dict[str, np.ndarray]) -> Halos:
        """From the values of `columns`."""
        none = np.full(values["id"].size, -1)
        ids, descendant, host = (np.nan_to_num(values.get(key, none), nan=-1).astype(np.int64) for key in _LINKS)
        mass = self.in_msun(values["mass"], self.stated_units or self.mass_units, self.columns["mass"].log)
        if "redshift" in values:
            return Halos(ids, descendant, host, mass, values["redshift"])
        redshift = redshift_of(values["scale"]) if "scale" in values else self.snapshot_redshifts(values["snapshot"])
        return Halos(ids, descendant, host, mass, redshift)


def gathered(chunks: Iterator[Chunk]) -> Chunk:
    """One chunk from many, whose arrays may be views of far larger ones."""
    kept = [Chunk(places, {key: column.copy() for key, column in values.items()}) for places, values in chunks]
    values = {key: np.concatenate([chunk.values.pop(key) for chunk in kept]) for key in list(kept[0].values)}
    return Chunk(np.concatenate([chunk.places for chunk in kept]), values)


class PlainTable(TableOfTrees):
    name = "a plain table"
    names: ClassVar[dict[str, str]] = {
        "id": "id uid (?:halo|node)(?:id|index)",
        "descendant": "desc(?:end[ae]nt)?(?:u?id|index) desc(?:end[ae]nt)?",
        "host": "upid host(?:halo)?(?:id|index)? pid",
        "mass": r"m(?:ass)?vir(?:ial)? virialmass (?:halo|node)?mass m|mhalo|mh m(?:ass)?\d{3,4}(?:c|m|b|crit|mean)?",
        "redshift": "redshift zred z",
        "scale": "scale(?:factor)? aexp expansionfactor a",
        "snapshot": "snap(?:shot)?(?:num|number|id|idx|index|nr)?",
        "flag": "is(?:host|central|sub(?:halo)?|satellite)",
        "forest": "forest(?:id|index)? tree(?:id|index)?",
        "concentration": r"c(?:onc|oncentration)?(?:vir|\d{3,4}[cmb])?",
    }
    may_be_blank = "descendant", "host", "concentration", "forest", "flag"

    def __init__(self, probe: Probe, given: Given) -> None:
        super().__init__(probe, given)
        mass = self.columns["mass"]
        named = _definition_in(mass)
        if named and named.isdigit() and not given.definition:
            raise DataError(f"{self.path}: '{mass.name}' may be {named}c or {named}m. Say which, with --definition.")
        self.definition = named if named and not named.isdigit() else given.definition or "vir"
        if "concentration" in self.columns:
            concentration = self.columns["concentration"]
            if concentration.log or _definition_in(concentration) not in (None, self.definition):
                del self.columns["concentration"]

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        table, found = probe.table, cls.find(probe.table)
        if not found.keys() >= set(cls.needed) or found.keys().isdisjoint(TIMES):
            return False
        is_our_output = table.named("ishost") and table.named("resolution")
        is_in_groups = sum(column.key == found["id"].key for column in table.columns) > 1
        return not (is_our_output or is_in_groups or "arbor_type" in table.attributes())

    @classmethod
    def find(cls, table: Table) -> dict[str, Column]:
        found = super().find(table)
        if "redshift" in found and found["redshift"].key == "z" and table.named("x"):
            del found["redshift"]  # it is a position
        return found

    def halos(self, values: dict[str, np.ndarray]) -> Halos:
        halos = super().halos(values)
        if np.isin(halos.host, (0, 1)).all():
            raise DataError(
                f"{self.path}: '{self.columns['host'].name}' holds flags. Give the ID of the halo that a subhalo lies "
                "in and -1 for a host, or rename the column."
            )
        if (halos.host == 0).any() and not (halos.id == 0).any():
            raise DataError(f"{self.path}: '{self.columns['host'].name}' holds 0, which is no ID. Give -1 for a host.")
        warnings = self.unit_warnings(bool(self.stated_units))
        if "host" not in self.columns and "flag" in self.columns:
            warnings.append(
                f"'{self.columns['flag'].name}' is not used, so subhalos are known only by the mass that they lose. "
                "Add a column host, with the ID of the halo that each lies in."
            )
        return halos._replace(concentration=values.get("concentration"), forest=values.get("forest"), warnings=warnings)


def _definition_in(column: Column) -> str | None:
    """The mass definition in a column's name. A bare number does not say which density it multiplies."""
    if overdensity := re.search(r"(\d{3,4})(.?)", column.key):
        number, letter = overdensity.groups()
        return str(MassDefinition.parse(number + letter.replace("b", "m"))) if letter else number
    return "vir" if "vir" in column.key else None
