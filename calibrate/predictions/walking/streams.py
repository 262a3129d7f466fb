"""A table written a piece at a time, so that it need not fit in memory. A file appears only once it is whole."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import h5py
import numpy as np

from ...outputs.text import printable
from ..table import Table

ROWS_A_WRITE = 1 << 14
Append = Callable[[Table], None]


class _File(io.FileIO):
    """Keeps its first failure to write for `check`, since HDF5 cannot close a file after one."""

    failure: OSError | None = None

    def write(self, content: Any) -> int:
        rest = whole = memoryview(content).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0

    def check(self) -> None:
        if self.failure:
            raise self.failure


@contextmanager
def table_stream(out: Path | TextIO) -> Iterator[Append]:
    """A function that adds rows: to an open stream as CSV, or to a file as `Table.write` would."""
    if not isinstance(out, Path):
        yield _csv(out.write)
        return
    out.parent.mkdir(parents=True, exist_ok=True)
    temporary = out.with_name(f".{out.name}.{os.getpid()}.tmp")
    try:
        with _File(temporary, "w+") as file:
            if out.suffix.lower() == ".csv":
                yield partial(_checked, file, _csv(lambda text: file.write(text.encode())))
            else:
                with h5py.File(file, "w") as hdf5:
                    yield partial(_checked, file, partial(_append_hdf5, hdf5))
            file.check()
            os.fsync(file.fileno())
        temporary.replace(out)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(out)) from None
    finally:
        temporary.unlink(missing_ok=True)


def _checked(file: _File, append: Append, table: Table) -> None:
    try:
        append(table)
    finally:
        file.check()


def _csv(write: Callable[[str], Any]) -> Append:
    has_header = False

    def append(table: Table) -> None:
        nonlocal has_header
        for start in range(0, max(table["id"].size, 1), ROWS_A_WRITE):
            piece = Table({name: column[start : start + ROWS_A_WRITE] for name, column in table.items()}, table.meta)
            write(piece.to_csv(header=not has_header))
            has_header = True

    return append


def _append_hdf5(file: h5py.File, table: Table) -> None:
    for key, value in table.description().items() if not file.keys() else ():
        file.attrs[key] = printable(value) if isinstance(value, str) else value
    for name, column in table.items():
        values = column.astype(f"S{column.itemsize // np.dtype('U1').itemsize}") if column.dtype.kind == "U" else column
        if name not in file:
            file.create_dataset(
                name, (0,), values.dtype, maxshape=(None,), chunks=(min(values.size + 1, ROWS_A_WRITE),)
            )
            if units := table.units.get(name):
                file[name].attrs["units"] = units
        dataset = file[name]
        dataset.resize((len(dataset) + values.size,))
        dataset[len(dataset) - values.size :] = values
