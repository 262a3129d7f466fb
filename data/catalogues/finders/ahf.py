"""AHF (Knollmann & Knebe 2009): *.AHF_halos, from a serial run or in one piece for each MPI rank.

Conventions are from its src/libahf/ahf_io.c. Mvir and Rvir, or Mhalo and Rhalo, are at whatever overdensity the
run chose. The column c is an axis ratio, and r2 is where r² times the density peaks. cNFW comes from Vmax, and is -1
unless Vmax²/V² is from 1 to 5.9 (`calc_cNFW`).
"""

import re
from typing import ClassVar

from ...files.tables import Table
from ..finder import Finder, HostRule, Units, first_rows, host_marked


class Ahf(Finder):
    name = "AHF"
    roles: ClassVar[dict[str, str]] = {
        "mass": "mvir|mhalo",
        "radius": "rvir|rhalo",
        "vmax_concentration": "cnfw",
        "scale_radius": "r2",
        "vmax": "vmax",
        "rmax": "rmax",
        "id": "id",
        "parent": "hosthalo",
        "spin": "lambdae",
        "offset": "comoffset",
    }
    pieces = r".+\.(\d{4})\.z\d+\.\d+\.ahf_halos"
    suffixes = r"\.ahf_halos"
    concentration_from = ("vmax", "profile", "rmax")
    leaves_gaps = True
    names_definition = False
    particle_count = ("mvir|mhalo", "npart")

    def recognises(self, table: Table) -> bool:
        keys = {column.key for column in table.columns}
        return "hosthalo" in keys and bool({"numsubstruct", "cnfw", "fmhires"} & keys)

    def stated(self, table: Table) -> list[tuple[str, str]]:
        named = re.search(r"\.z(\d+\.\d+)\.ahf_halos", table.path.name.lower())
        return [*table.stated, ("redshift", named[1])] if named else table.stated

    def units(self, table: Table) -> Units:
        return Units(mass=1.0, length=1.0, per_h=True, comoving=True)

    def host_rule(self, table: Table) -> HostRule:
        """Hosts have -1 where IDs count from 0, and 0 where IDs are hashes, as under MPI."""
        (column,) = self.matching(table, "hosthalo")[:1]
        parents = first_rows(table, parent=column)["parent"]
        # A writer of unsigned integers gives -1 as 2^64 - 1.
        markers = [marker for marker in (-1.0, parents.max()) if marker in parents and not 0 <= marker < 1.8446744e19]
        return host_marked(column, markers[0] if markers else 0)


FINDER = Ahf()
