"""Subfind (Springel et al. 2001), as Gadget-4 and IllustrisTNG write it: fof_subhalo_tab_*.hdf5.

Conventions are from Gadget-4's src/fof/fof_io.cc and from illustris_python. A host is a friends-of-friends group.
It has no concentration, so that comes from its central subhalo, whose index in the whole snapshot is GroupFirstSub.
SubhaloVmaxRad is comoving in Arepo, and so in IllustrisTNG, but physical in Gadget-4 (subfind_properties in each).
"""

from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np

from ...errors import DataError
from ...files.columns import Column
from ...files.hdf5_table import Hdf5Table
from ...files.tables import Chunk, JoinedTable, Table
from ...metadata import describes_background
from ..finder import Finder, HostRule, Units, number

_DEFINED = r"(?:tophat200|(?:crit|mean)\d{3,4})"
_MASS_UNIT, _KPC, _KM = 1.989e43, 3.085678e21, 1e5  # in g and cm, as Gadget has them
_NO_SUBHALO = (-1, 2**32 - 1)


class _Groups(JoinedTable):
    """The groups. A column of subhalos gives the value of each group's central, or 0 if it has none."""

    def __init__(self, table: Table, first_subhalo: Column) -> None:
        super().__init__(table.pieces)
        self.columns, self._first_subhalo = table.columns, first_subhalo

    def rows(self, columns: Mapping[str, Column], lenient: bool) -> Iterator[Chunk]:
        of_centrals = {key: column for key, column in columns.items() if column.folder == "Subhalo"}
        of_groups = {key: column for key, column in columns.items() if key not in of_centrals}
        links = {"first": self._first_subhalo, "number": self.named("groupnsubs") or self._first_subhalo}
        pieces = [piece for piece in self.pieces if isinstance(piece, Hdf5Table)]
        starts = {key: np.cumsum([0, *(piece.length(each) for piece in pieces)]) for key, each in of_centrals.items()}
        for chunk in super().rows(of_groups | links, lenient):
            first, number = chunk.values.pop("first"), chunk.values.pop("number")
            has_central = ~np.isin(first, _NO_SUBHALO) & ((number > 0) | (links["number"] is links["first"]))
            for key, column in of_centrals.items():
                lost = has_central & ~((first >= 0) & (first < starts[key][-1]))
                mend = f"There are {starts[key][-1]} subhalos. Put all the snapshot's files in one folder."
                self.refuse(chunk, lost, self._first_subhalo, first, mend)
                holder = np.where(has_central, np.searchsorted(starts[key], first, "right") - 1, -1)
                chunk.values[key] = np.zeros(len(first))
                for index in np.unique(holder[has_central]):
                    rows = first[holder == index].astype(int) - starts[key][index]
                    chunk.values[key][holder == index] = pieces[index].take(column, rows)
            yield chunk


class Subfind(Finder):
    name = "Subfind"
    roles: ClassVar[dict[str, str]] = {
        "mass": f"group/groupm{_DEFINED}",
        "radius": f"group/groupr{_DEFINED}",
        "vmax": "subhalo/subhalovmax",
        "rmax": "subhalo/subhalovmaxrad",
    }
    pieces = r"(?:fof_subhalo_tab|groups)_\d+\.(\d+)\.hdf5"
    other_files = r"(?:snap|snapshot|subhalo_desc|subhalo_prog|subhalo_treelink|offsets)_\d+(?:\.\d+)?\.hdf5"
    particle_count = ("group/groupmass", "group/grouplen")

    def recognises(self, table: Table) -> bool:
        return bool(self.matching(table, "group/groupfirstsub"))

    def prepare(self, table: Table) -> Table:
        if len(table.pieces) < (count := self.announced_pieces(table) or 1):
            raise DataError(
                f"{table.path} is one of {count} files, of which {len(table.pieces)} are there. Groups point to "
                "subhalos in the others, so put them all in one folder, under their original names."
            )
        return _Groups(super().prepare(table), self.matching(table, "group/groupfirstsub")[0])

    def _described(self, table: Table) -> dict[str, str]:
        return table.attributes("Parameters") | table.attributes("Header")

    def _hubble_unit(self, described: Mapping[str, str]) -> float:
        """H0 over HubbleParam, in km/s/Mpc. It is 100 unless a Gadget-4 run chose units without h."""
        hubble, length = number(described, "Hubble"), number(described, "UnitLength_in_cm")
        if not (hubble and length):
            return 100.0
        speed = number(described, "UnitVelocity_in_cm_per_s") or _KM
        unit = hubble * speed / _KM * 1000 * _KPC / length
        return 100.0 if abs(unit - 100) < 0.1 else unit

    def stated(self, table: Table) -> list[tuple[str, str]]:
        described = self._described(table)
        names = ("Omega0", "OmegaLambda", "OmegaBaryon", "Redshift")
        stated = [(name, text) for name, text in described.items() if name in names or describes_background(name)]
        if h := number(described, "HubbleParam"):
            stated.append(("H0", f"{h * self._hubble_unit(described):.8g}"))
        return stated

    def units(self, table: Table) -> Units:
        described = self._described(table)
        per_h = self._hubble_unit(described) == 100
        scale = 1.0 if per_h else 1 / (number(described, "HubbleParam") or 1.0)
        length = number(described, "UnitLength_in_cm")
        is_gadget4 = bool({"Hubble", "Nsubhalos_ThisFile", "Nsubhalos_Total"} & described.keys())
        return Units(
            mass=scale * 1e10 * (number(described, "UnitMass_in_g") or _MASS_UNIT) / _MASS_UNIT,
            length=length and scale * length / _KPC,
            per_h=per_h,
            comoving=True,
            velocity=(number(described, "UnitVelocity_in_cm_per_s") or _KM) / _KM,
            rmax=1 + (number(described, "Redshift") or 0.0) if is_gadget4 else 1.0,
        )

    def host_rule(self, table: Table) -> HostRule:
        return HostRule.every_row("a row in Group")

    def announced_pieces(self, table: Table) -> int | None:
        return int(number(table.attributes("Header"), "NumFiles") or 0) or None


FINDER = Subfind()
