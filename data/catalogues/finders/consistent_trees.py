"""consistent-trees (Behroozi et al. 2013): hlist_*.list and tree_*.dat, and Uchuu's HDF5 copies of them.

Conventions are from the header that it writes, and from the converters of uchuutools. Its columns are Rockstar's.
"""

import re
from typing import ClassVar

from ...files.tables import Table
from .rockstar import Rockstar


class ConsistentTrees(Rockstar):
    name = "consistent-trees"
    roles: ClassVar[dict[str, str]] = Rockstar.roles | {
        "parent": "u?pid",
        "scale": "scale",
        "phantom": "phantom",
        "descendant": "descid",
        "main": "mmp",
    }
    pieces = r".*halolist_z\d+p\d+_(\d+)\.h5"
    tiles = r"tree_(\d+_\d+_\d+)\.dat"
    other_files = r"locations\.dat|forests\.list"

    def recognises(self, table: Table) -> bool:
        keys = {column.key for column in table.columns}
        has_its_names = bool({"descscale", "numprog"} & keys) or {"upid", "rsklypin"} <= keys
        return "rs" in keys and bool({"pid", "upid"} & keys) and (has_its_names or "halolist_z" in table.path.name)

    def stated(self, table: Table) -> list[tuple[str, str]]:
        """Uchuu's files have the redshift in their names, to two decimals."""
        stated = super().stated(table)
        named = re.search(r"halolist_z(\d+)p(\d+)", table.path.name)
        if named and not table.find("scale") and "redshift" not in dict(stated):
            stated.append(("redshift", f"{named[1]}.{named[2]}"))
        return stated


FINDER = ConsistentTrees()
