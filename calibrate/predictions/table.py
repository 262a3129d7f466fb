"""A table of numbers: written as CSV or HDF5, handed to astropy or pandas, or shown."""

import csv
import html
import io
from collections.abc import Iterable, Iterator, Mapping
from itertools import repeat
from pathlib import Path
from typing import Any
from urllib.parse import quote

import h5py
import numpy as np

from halocal.chains.files import write_atomically
from halocal.model.arrays import Array

from ..errors import InputError
from ..outputs.text import for_cell, printable

SUFFIXES = ".csv", ".hdf5", ".h5"
UNITS = {
    "mass": "Msun",
    "mean_mass": "Msun",
    "infall_mass": "Msun",
    "scale_radius": "Mpc",
    "rmax": "Mpc",
    "vmax": "km/s",
    "formation_time": "Gyr",
}
_DIMENSIONS = {"Msun": "mass=Msun", "Mpc": "length=physical_Mpc", "km/s": "speed=km/s", "Gyr": "time=Gyr"}
ROWS_SHOWN = 10
_PLAIN = " /:=+'()[]"  # what a description keeps in CSV. Other signs are spelt as in a URL


def check_suffix(path: str | Path) -> Path:
    if Path(path).suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: a table cannot be written in that format. End the name in {', '.join(SUFFIXES)}.")
    return Path(path)


class Table(Mapping[str, Array]):
    """Columns by name, as NumPy arrays. One that is given as a single value is repeated down the rows.

    It is a mapping, so `len` counts its columns. Masses are in Msun, radii in physical Mpc and times in Gyr.
    `meta` says what made it: the model, the cosmology and the version. It is shown above the table, and stored
    as the last columns of a CSV file or as the attributes of an HDF5 file.
    """

    def __init__(self, columns: Mapping[str, Any], meta: Mapping[str, str | float] | None = None) -> None:
        self.meta: dict[str, str | float] = dict(getattr(columns, "meta", {}) if meta is None else meta)
        arrays = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
        self._columns = {name: array.ravel() for name, array in zip(columns, arrays, strict=True)}

    @classmethod
    def stack(cls, tables: Iterable[Mapping[str, Any]]) -> "Table":
        """The rows of several tables with the same columns. An entry of `meta` that they differ in becomes one too."""
        pieces = [cls(table) for table in tables]
        keys = dict.fromkeys(key for piece in pieces for key in piece.meta)
        same = [key for key in keys if len({piece.meta.get(key) for piece in pieces}) == 1]
        shared = {key: pieces[0].meta[key] for key in same}
        pieces = [
            cls({**piece, **{key: piece.meta.get(key, "") for key in keys if key not in same}}) for piece in pieces
        ]
        return cls({name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}, shared)

    def __getitem__(self, name: str) -> Array:
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    @property
    def _count(self) -> int:
        return max((column.size for column in self.values()), default=0)

    @property
    def units(self) -> dict[str, str]:
        """The unit of each column that has one."""
        stems = {name: name.removesuffix("_low").removesuffix("_high") for name in self}
        return {name: UNITS[stem] for name, stem in stems.items() if stem in UNITS}

    def to_astropy(self) -> Any:
        """An `astropy.table.QTable`, whose columns carry their units. It needs astropy."""
        from astropy.table import QTable

        return QTable(dict(self), units=self.units, meta=self.meta)

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame`, with `meta` in its `attrs` and the units in `attrs["units"]`. It needs pandas."""
        from pandas import DataFrame

        frame = DataFrame(dict(self))
        frame.attrs = {**self.meta, "units": self.units}
        return frame

    def __repr__(self) -> str:
        title, *rows = self._excerpt()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join([*title, *("  ".join(map(str.rjust, row, widths)) for row in rows)])

    def _repr_html_(self) -> str:
        (title,), *rows = self._excerpt()
        lines = [
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
            for number, row in enumerate(rows)
            for tag in ["th" if number < 2 else "td"]
        ]
        return f"<table><caption>{html.escape(title)}</caption>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"

    def _excerpt(self) -> list[list[str]]:
        """A title, the names, the units, and the first and last rows."""
        count, half = self._count, ROWS_SHOWN // 2
        shown = range(count) if count <= ROWS_SHOWN else [*range(half), None, *range(count - half, count)]

        def cell(column: Array, row: int | None) -> str:
            return "..." if row is None else format(column[row], ".5g" if column.dtype.kind == "f" else "")

        origin = ", ".join(f"{key} = {_shown(value)}" for key, value in self.meta.items())
        heading = [
            [f"Table of {count} rows" + (origin and f": {origin}")],
            list(self),
            [self.units.get(name, "") for name in self],
        ]
        return heading + [[cell(column, row) for column in self.values()] for row in shown]

    def description(self) -> dict[str, str | float]:
        """What is stored beside the columns: `meta`, if there is any, and the units."""
        units = " ".join(text for unit, text in _DIMENSIONS.items() if unit in self.units.values())
        described = self.meta | {"units": self.meta.get("units", units or "none")} if self.meta else {}
        return {key: value for key, value in described.items() if key not in self}

    def to_csv(self, header: bool = True) -> str:
        """The table as text, with seven significant figures, under a line of names unless `header` is false."""
        # Readers of CSV agree on no kind of comment, and numpy's knows no quotes, so the description is plain columns.
        described = self.description()
        same = [repeat(_cell(value), self._count) for value in described.values()]
        formats: dict[str, Any] = {"f": "{:.7g}".format, "U": for_cell}
        cells = (map(formats.get(column.dtype.kind, str), column.tolist()) for column in self.values())
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerows([[*self, *described]] if header else [])
        writer.writerows(zip(*cells, *same, strict=True))
        return text.getvalue()

    def write(self, path: str | Path) -> Path:
        """As CSV or HDF5, by the name's ending."""
        path = check_suffix(path)
        content = io.BytesIO()
        if path.suffix.lower() == ".csv":
            content.write(self.to_csv().encode())
        else:
            with h5py.File(content, "w") as file:
                for key, value in self.description().items():
                    file.attrs[key] = printable(value) if isinstance(value, str) else value
                for name, column in self.items():
                    file[name] = np.char.encode(column, "utf-8") if column.dtype.kind == "U" else column
                    if units := self.units.get(name):
                        file[name].attrs["units"] = units
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content.getvalue())
        return path


def _cell(value: str | float) -> str:
    return quote(for_cell(value), _PLAIN) if isinstance(value, str) else _shown(value)


def _shown(value: str | float) -> str:
    return printable(value) if isinstance(value, str) else f"{value:.10g}"
