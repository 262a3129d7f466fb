"""consistent-trees (Behroozi et al. 2013): tree_*.dat.

Conventions are from the header that it writes. A tree ends in one halo, so the trees of a host and of its satellites
may lie in different files: see `locations`.
"""

from typing import Any, ClassVar

import numpy as np

from ...errors import DataError
from ..merger_trees import Halos
from ..tree_file import Probe
from .table import TableOfTrees


class ConsistentTrees(TableOfTrees):
    name = "consistent-trees"
    file_names = r"tree_\d+_\d+_\d+\.dat(?:\.gz)?"
    names: ClassVar[dict[str, str]] = {
        "id": "id",
        "descendant": "descid",
        "host": "upid pid",
        "mass": "mvir",
        "scale": "scale",
        "phantom": "phantom",
        "progenitors": "numprog",
        "rvir": "rvir",
        "rs": "rs",
    }
    may_be_blank = "rvir", "rs"
    mass_units = "Msun/h"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return {"descendant", "scale", "mass"} <= cls.find(probe.table).keys()

    def read(self, where: Any) -> Halos:
        halos = super().read(where)
        if (found := np.count_nonzero(halos.descendant < 0)) < (announced := self.table.tree_count or 0):
            raise DataError(f"{self.path} holds {found} of the {announced} trees it announces: it is cut off.")
        return halos

    def halos(self, values: dict[str, np.ndarray]) -> Halos:
        halos = super().halos(values)
        doubt = f"{self.path} seems to be cut off: its last tree lacks progenitors that num_prog counts."
        warnings = [doubt] if "progenitors" in values and _ends_early(halos, values["progenitors"]) else []
        return halos._replace(concentration=measured(values), warnings=warnings)


def measured(values: dict[str, np.ndarray]) -> np.ndarray | None:
    """Rvir/Rs. A phantom is a halo that was interpolated, and not measured."""
    if "rvir" not in values or "rs" not in values:
        return None
    is_measured = (values["rs"] > 0) & (values.get("phantom", 0) == 0)
    return np.divide(values["rvir"], values["rs"], out=np.full(is_measured.size, np.nan), where=is_measured)


def _ends_early(halos: Halos, progenitors: np.ndarray) -> bool:
    """Whether progenitors are missing from the last tree, and from no other."""
    last_tree = np.flatnonzero(halos.descendant < 0).max(initial=0)
    bereft = np.flatnonzero((progenitors > 0) & ~np.isin(halos.id, halos.descendant))
    return bool(bereft.size and bereft[0] >= last_tree and (progenitors != 1).any())
