"""consistent-trees in HDF5, as uchuutools converts it: forest_*.h5, and forest.h5, which links to them.

Conventions are from that package's docs/source/user/data_formats.rst. Halos are under Forests, forest by forest, as
a dataset for each column or as one compound dataset, in the units of the text files.
"""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import DataError
from ...files.columns import simplify
from ...files.hdf5 import attributes, open_hdf5
from ...files.header import stated_values
from ..merger_trees import Halos
from ..tree_file import Probe, Span, TreeFile, indexed_spans, read_rows, redshift_of
from .consistent_trees import ConsistentTrees, measured


class ConsistentTreesHdf5(TreeFile):
    name = "consistent-trees in HDF5"
    file_names = r"(?:.*_)?forest_\d+\.h5"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return "Forests" in probe.groups

    def stated(self, probe: Probe) -> Iterable[tuple[str, str]]:
        with open_hdf5(self.path) as file:
            header = np.ravel(file.attrs.get("Consistent Trees_metadata", [])).astype(str).tolist()
            described = attributes(file["simulation_params"]) if "simulation_params" in file else {}
        return [*described.items(), *stated_values([line.strip("#\n") for line in header])]

    def spans(self) -> list[Span]:
        with open_hdf5(self.path) as file:
            total = len(self._sources(file)["id"][0])
            if "ForestInfo" not in file:
                return indexed_spans(self.path, np.zeros(1), np.array([total]), total)
            index = file["ForestInfo"]
            return indexed_spans(self.path, index["ForestHalosOffset"], index["ForestNhalos"], total)

    def read(self, where: Any) -> Halos:
        with open_hdf5(self.path) as file:
            sources = self._sources(file).items()
            values = {key: read_rows(dataset, slice(where[0], where[-1]), field) for key, (dataset, field) in sources}
        host = values.get("host", values["id"])
        mass, redshift = self.in_msun(values["mass"], ConsistentTrees.mass_units), redshift_of(values["scale"])
        return Halos(values["id"], values["descendant"], host, mass, redshift, measured(values))

    def _sources(self, file: Any) -> dict[str, tuple[Any, str | None]]:
        """The dataset, and any field of it, that holds each quantity."""
        group = file["Forests"]
        if "halos" in group:
            held = {simplify(field): (group["halos"], field) for field in group["halos"].dtype.names}
        else:
            held = {simplify(name): (group[name], None) for name in group}
        sources = {}
        for key, names in ConsistentTrees.names.items():
            if present := [name for name in names.split() if name in held]:
                sources[key] = held[present[0]]
            elif key in (*ConsistentTrees.needed, "scale"):
                raise DataError(f"{self.path} has no column {names} under Forests. Convert the trees with it.")
        return sources


def linked_files(probe: Probe) -> list[Path]:
    """The files that a container links to, or else the file itself."""
    numbered = sorted((int(name[4:]), name) for name in probe.groups if re.fullmatch(r"File\d+", name))
    if not numbered:
        return [probe.path]
    with open_hdf5(probe.path) as file:
        return [probe.path.parent / file.get(name, getlink=True).filename for _, name in numbered]
