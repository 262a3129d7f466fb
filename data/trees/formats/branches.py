"""Main branches as an array, in an .npz or HDF5 file: mass (halo, snapshot), and redshift or scale (snapshot)."""

import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import DataError
from ...files.hdf5 import attributes, check_affordable, open_hdf5
from ..arrays import checked_branches
from ..merger_trees import Halos
from ..tree_file import ROWS_A_PART, Given, Probe, Span, TreeFile, redshift_of


class MainBranches(TreeFile):
    """A row's ID is its place in the flattened array."""

    name = "main branches"

    def __init__(self, probe: Probe, given: Given) -> None:
        super().__init__(probe, given)
        self.definition = given.definition or "vir"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        if "mass" not in probe.groups:
            return _is_npz(probe.path)
        with open_hdf5(probe.path) as file:
            return getattr(file["mass"], "ndim", 0) == 2

    def stated(self, probe: Probe) -> Iterable[tuple[str, str]]:
        with self._opened() as file:
            if probe.is_hdf5:
                return attributes(file).items()
            return [(name, str(values)) for name in file if name != "mass" and not (values := file[name]).ndim]

    def spans(self) -> list[Span]:
        with self._opened() as file:
            halos, snapshots = file["mass"].shape
        step = max(halos if _is_npz(self.path) else ROWS_A_PART // max(snapshots, 1), 1)  # an .npz is read whole
        return [
            Span(min(step, halos - start) * snapshots, slice(start, start + step)) for start in range(0, halos, step)
        ]

    def read(self, where: Any) -> Halos:
        with self._opened() as file:
            time = file["redshift" if "redshift" in file else "scale"]
            times = np.asarray(time[where] if time.ndim == 2 else time, float)
            redshift = times if "redshift" in file else redshift_of(times)
            if _is_npz(self.path):
                units = str(file.get("mass_units", ""))
            else:
                check_affordable(file["mass"])
                units = attributes(file["mass"]).get("units") or attributes(file).get("mass_units", "")
            given = np.asarray(file["mass"][where], float)
        try:
            mass = np.where(given == -1, np.nan, self.in_msun(given, units or "Msun"))
            rows, row = checked_branches(mass, redshift)
        except DataError as error:
            raise DataError(f"{self.path}, counting from halo {where.start}: {error}") from None
        ids = where.start * mass.shape[1] + np.flatnonzero(row >= 0)
        descendant = np.where(rows.descendant < 0, -1, ids[rows.descendant])
        return Halos(ids, descendant, rows.host, rows.mass, rows.redshift, warnings=self.unit_warnings(bool(units)))

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        try:
            with np.load(self.path) if _is_npz(self.path) else open_hdf5(self.path) as file:
                if "mass" not in file or file["mass"].ndim != 2 or not ("redshift" in file or "scale" in file):
                    raise DataError(f"{self.path} lacks the arrays mass (halo, snapshot), and redshift or scale.")
                yield file
        except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise DataError(
                f"{self.path} does not hold arrays of numbers ({error}). Save it with numpy.savez."
            ) from None


def _is_npz(path: Path) -> bool:
    return path.suffix.lower() == ".npz"
