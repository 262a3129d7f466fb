"""An export of the Millennium database (Lemson et al. 2006).

m_tophat is in 1e10 Msun/h. It is zero for subhalos, and for a few small hosts.
"""

from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ...errors import DataError
from ...files.text import blocks
from ..merger_trees import Halos
from ..tree_file import Given, Probe
from .table import TableOfTrees

# Springel et al. (2005). The database's files do not state it.
COSMOLOGY = {"omega_m": 0.25, "omega_b": 0.045, "H0": 73.0, "sigma8": 0.9, "ns": 1.0}


class Millennium(TableOfTrees):
    name = "the Millennium database"
    names: ClassVar[dict[str, str]] = {
        "id": "haloid",
        "descendant": "descendantid",
        "host": "firsthaloinfofgroupid",
        "mass": "mtophat",
        "redshift": "redshift",
        "snapshot": "snapnum",
        "particles": "np",
    }
    needed = "id", "descendant", "host", "mass"
    mass_units = "1e10 Msun/h"

    def __init__(self, probe: Probe, given: Given) -> None:
        super().__init__(probe, given)
        self.cosmology = COSMOLOGY | self.cosmology

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        found = cls.find(probe.table).keys()
        return {"id", "descendant"} <= found and not found.isdisjoint(("host", "mass"))

    def read(self, where: Any) -> Halos:
        if self.table.place == "line":
            require_closing(self.path)
        return super().read(where)

    def halos(self, values: dict[str, np.ndarray]) -> Halos:
        halos = super().halos(values)
        notes = ["An export of the Millennium database is taken to have the original run's cosmology."]
        mass, is_host = halos.mass, halos.host == halos.id
        weighed = is_host & (mass > 0)
        if (is_host & ~weighed).any() and weighed.any() and "particles" in values:
            particles = values["particles"].clip(1)
            mass = np.where(is_host & (mass == 0), particles * np.median((mass / particles)[weighed]), mass)
            notes.append("Hosts that have no m_tophat take their mass from np.")
        return halos._replace(mass=mass, notes=notes)


def require_closing(path: Path) -> None:
    """The database begins an answer with #OK, and ends it with another only if the query finished."""
    first = last = b""
    for block in blocks(path):
        if text := block.strip(b' \t\n",;'):
            first, last = first or text[:3], text.rpartition(b"\n")[2].lstrip(b' "')
    if first == b"#OK" and last != b"#OK":
        raise DataError(
            f"{path} is cut off: it lacks the #OK with which the Millennium database ends a whole answer. "
            "Export it again, in smaller queries if this one timed out."
        )
