"""SubLink (Rodriguez-Gomez et al. 2015), as Illustris and IllustrisTNG publish it: tree_extended.*.hdf5.

Conventions are from its TreesClasses.hpp and from illustris_python. A row is a subhalo, and the first of each group
stands for the group. A tree holds all the subhalos that ever share a group, in adjacent rows of one file. IDs pass
2^53. The files give neither redshifts nor a cosmology, which are in the group catalogues.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...errors import DataError
from ...files.hdf5 import open_hdf5
from ..merger_trees import Halos
from ..snapshots import group_catalogues
from ..tree_file import ROWS_A_PART, Given, Probe, Span, TreeFile, indexed_spans, read_rows

UNITS = "1e10 Msun/h"
_LINKS = "SubhaloID", "DescendantID", "FirstSubhaloInFOFGroupID"
_GROUP_MASSES = {"vir": "Group_M_TopHat200", "200m": "Group_M_Mean200", "200c": "Group_M_Crit200"}
_LEVELS = 4  # from postprocessing/trees/SubLink up to the folder that holds output


class SubLink(TreeFile):
    name = "SubLink"
    file_names = r"tree_extended(?:\.\d+)?\.hdf5"

    def __init__(self, probe: Probe, given: Given) -> None:
        offered = [definition for definition, name in _GROUP_MASSES.items() if name in probe.groups]
        for name in (*_LINKS, "SnapNum", *([] if offered else [_GROUP_MASSES["vir"]])):
            if name not in probe.groups:
                raise DataError(f"{probe.path} has no dataset {name}, which the trees need. Name tree_extended.*.hdf5.")
        self.definition = given.definition if given.definition in offered else offered[0]
        if given.snapshots is None:
            folders = probe.path.absolute().parents[:_LEVELS]
            found = (group_catalogues(each) for folder in folders for each in (folder, folder / "output"))
            given = given._replace(snapshots=next(filter(None, found), None))
        super().__init__(probe, given)

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return {"SubhaloID", "DescendantID"} <= probe.groups

    def stated(self, probe: Probe) -> Iterable[tuple[str, str]]:
        return self.given.snapshots.stated if self.given.snapshots else ()

    def spans(self) -> list[Span]:
        with open_hdf5(self.path) as file:
            total, first, names = len(file["SubhaloID"]), [np.zeros(1, int)], []
            for start in range(0, total if "TreeID" in file else 0, ROWS_A_PART):
                tree = read_rows(file["TreeID"], slice(start, min(start + ROWS_A_PART + 1, total)))
                changes = np.flatnonzero(np.diff(tree)) + 1
                first.append(start + changes)
                names.append(tree[changes] if start else tree[np.append(0, changes)])
        are_adjacent = bool(names) and np.unique(np.concatenate(names)).size == sum(map(len, names))
        starts = np.concatenate(first) if are_adjacent else first[0]
        return indexed_spans(self.path, starts, np.diff(starts, append=total), total)

    def read(self, where: Any) -> Halos:
        with open_hdf5(self.path) as file:
            rows = slice(where[0], where[-1])
            ids, descendant, host, snapshot = (read_rows(file[name], rows) for name in (*_LINKS, "SnapNum"))
            of_group = read_rows(file[_GROUP_MASSES[self.definition]], rows)
            bound = read_rows(file["SubhaloMass"], rows) if "SubhaloMass" in file else 0.0
        redshift = self.snapshot_redshifts(snapshot)
        mass = np.where((host == ids) & (of_group != 0), of_group, bound)  # a small group may reach no overdensity
        return Halos(ids, descendant, host, self.in_msun(mass, UNITS), redshift)
