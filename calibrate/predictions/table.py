"""A table of numbers, and writing it as CSV or HDF5."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from halocal.chains.files import write_atomically
from halocal.model.kernels import Array

from ..errors import InputError

SUFFIXES = ".csv", ".hdf5", ".h5"
UNITS = {"mass": "Msun", "mean_mass": "Msun", "scale_radius": "Mpc", "formation_time": "Gyr"}


def check_suffix(path: str | Path) -> Path:
    if Path(path).suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: a table cannot be written in that format. End the name in {', '.join(SUFFIXES)}.")
    return Path(path)


class Table(Mapping[str, Array]):
    """Columns by name. One that is given as a single value is repeated down the rows."""

    def __init__(self, columns: Mapping[str, Any]) -> None:
        arrays = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
        self._columns = {name: array.ravel() for name, array in zip(columns, arrays, strict=True)}

    @classmethod
    def stack(cls, tables: Iterable[Mapping[str, Any]]) -> "Table":
        """The rows of several tables with the same columns."""
        pieces = [cls(table) for table in tables]
        return cls({name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]})

    def __getitem__(self, name: str) -> Array:
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def to_csv(self) -> str:
        """The table as text, with a header line and seven significant figures."""
        text = io.StringIO()
        cells = (map("{:.7g}".format, column) if column.dtype.kind == "f" else column for column in self.values())
        csv.writer(text, lineterminator="\n").writerows([self, *zip(*cells, strict=True)])
        return text.getvalue()

    def write(self, path: str | Path) -> Path:
        """As CSV or HDF5, by the name's ending."""
        path = check_suffix(path)
        content = io.BytesIO()
        if path.suffix.lower() == ".csv":
            content.write(self.to_csv().encode())
        else:
            with h5py.File(content, "w") as file:
                for name, column in self.items():
                    file[name] = np.char.encode(column, "utf-8") if column.dtype.kind == "U" else column
                    if units := UNITS.get(name.removesuffix("_low").removesuffix("_high")):
                        file[name].attrs["units"] = units
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content.getvalue())
        return path
