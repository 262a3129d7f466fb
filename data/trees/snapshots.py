"""The redshifts of a simulation's snapshots, for trees that give only their numbers."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import DataError
from ..files.hdf5 import attributes, open_hdf5
from ..files.tables import open_table

MOST_SNAPSHOTS = 100_000
_HEADER = "Omega0", "OmegaLambda", "OmegaBaryon", "HubbleParam"
MEND = "Give --snapshots: a table with the columns snapshot and redshift, or the folder of the group catalogues."


class Snapshots(NamedTuple):
    path: Path
    number: np.ndarray  # rising
    redshift: np.ndarray
    stated: tuple[tuple[str, str], ...] = ()  # of the cosmology

    def redshift_of(self, number: np.ndarray) -> np.ndarray:
        place = np.searchsorted(self.number, number).clip(max=self.number.size - 1)
        if (unknown := number[self.number[place] != number]).size:
            raise DataError(f"{self.path} does not give the redshift of snapshot {unknown[0]:g}. {MEND}")
        return self.redshift[place]


def read_snapshots(path: Path) -> Snapshots:
    """From a table of redshifts or scale factors, or from a folder of Subfind's group catalogues."""
    if path.is_dir():
        if found := group_catalogues(path):
            return found
        raise DataError(f"{path} holds no group catalogues, such as groups_099/fof_subhalo_tab_099.0.hdf5. {MEND}")
    table = open_table(path)
    redshift = table.find("redshift") or table.named("z")
    time, number = redshift or table.find("scale") or table.named("a"), table.find("snapshot")
    if time is None or number is None:
        raise DataError(f"{path} does not name its columns snapshot, and redshift or scale. Put the names above them.")
    columns = {"time": time, "number": number}
    values = table.read(columns, MOST_SNAPSHOTS, "Give a row for each snapshot.").values
    with np.errstate(divide="ignore"):
        redshifts = values["time"] if redshift else 1 / values["time"] - 1
    numbers, first = np.unique(values["number"], return_index=True)
    if numbers.size < redshifts.size:
        raise DataError(f"{path} lists a snapshot twice. Give a row for each.")
    return Snapshots(path, numbers, redshifts[first])


def group_catalogues(folder: Path) -> Snapshots | None:
    """From the header of the first file of each catalogue, under the names that Illustris and IllustrisTNG use."""
    redshifts, header = {}, {}
    for stem in ("groups_*/fof_subhalo_tab_", "groups_*/groups_", "fof_subhalo_tab_", "groups_"):
        for path in (*folder.glob(f"{stem}[0-9][0-9][0-9].0.hdf5"), *folder.glob(f"{stem}[0-9][0-9][0-9].hdf5")):
            with open_hdf5(path) as file:
                header = attributes(file["Header"])
                redshifts[int(path.name.split(".")[0][-3:])] = float(header["Redshift"])
    if not redshifts:
        return None
    numbers, stated = sorted(redshifts), tuple((name, header[name]) for name in _HEADER if name in header)
    return Snapshots(folder, np.array(numbers), np.array([redshifts[number] for number in numbers]), stated)
