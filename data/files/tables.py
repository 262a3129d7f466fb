"""Tables of named columns, in text or HDF5, read a chunk at a time."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import DataError
from . import parser
from .columns import Column, interpret, simplify
from .hdf5 import attributes, is_hdf5, open_hdf5
from .header import SPREADSHEET_ERROR, find_header, split, stated_values
from .text import MAX_LINE_BYTES, blocks

MAX_HEADER_LINES = 1000
_HDF5_ROWS = 1 << 18
_SPREADSHEET_ERROR = re.compile(f"^(?={SPREADSHEET_ERROR})#".encode(), re.MULTILINE)


class Chunk(NamedTuple):
    places: np.ndarray
    """The line or row of each entry, counted from 1."""
    values: dict[str, np.ndarray]


class Table(ABC):
    path: Path
    columns: list[Column]
    stated: list[tuple[str, str]]
    """Names and values from the header or attributes."""
    place: str
    """What an entry is called in messages."""
    tree_count: int | None = None
    ends_abruptly = False
    """Whether the last value read has no line end after it, as when a file is cut off."""

    @abstractmethod
    def chunks(self, columns: Mapping[str, Column]) -> Iterator[Chunk]:
        """The values of `columns`, under the same keys. No chunk is empty."""

    def error(self, place: int, message: str) -> DataError:
        return DataError(f"{self.path}, {self.place} {place}: {message}")

    def find(self, role: str) -> Column | None:
        return next((column for column in self.columns if column.role == role), None)

    def refuse(self, chunk: Chunk, bad: np.ndarray, column: Column, values: np.ndarray, mend: str) -> None:
        """Raise for the first entry that is `bad`, if there is one."""
        if bad.any():
            value = values[first := bad.argmax()]
            shown = "NaN or empty" if np.isnan(value) else f"{'negative, ' * bool(value < 0)}{value:g}"
            raise self.error(chunk.places[first], f"'{column.name}' is {shown}. {mend}")

    def read(self, columns: Mapping[str, Column], max_rows: int, mend: str) -> Chunk:
        """A whole small table, all of it finite."""
        chunks, rows = [], 0
        for chunk in self.chunks(columns):
            if (rows := rows + len(chunk.places)) > max_rows:
                raise DataError(f"{self.path} has more rows than the limit of {max_rows}. {mend}")
            for key, values in chunk.values.items():
                self.refuse(chunk, ~np.isfinite(values), columns[key], values, "Give a number.")
            chunks.append(chunk)
        joined = {key: np.concatenate([chunk.values[key] for chunk in chunks]) for key in columns}
        return Chunk(np.concatenate([chunk.places for chunk in chunks]), joined)


class TextTable(Table):
    place = "line"

    def __init__(self, path: Path) -> None:
        self.path = path
        lines: list[bytes] = []
        for block in islice(blocks(path), 2):
            lines += block.removesuffix(b"\n").split(b"\n", MAX_HEADER_LINES)[:MAX_HEADER_LINES]
            for number, line in enumerate(lines, 1):
                if len(line) > MAX_LINE_BYTES:
                    raise self._too_long(number)
            if len(lines) >= MAX_HEADER_LINES:
                break
        # Names and numbers are ASCII, so the code page of a title does not matter.
        header = find_header([line.decode(errors="replace").replace("\0", "?") for line in lines])
        if header is None:
            raise DataError(
                f"{path} has no rows of two or more numbers in its first {MAX_HEADER_LINES} lines: it is "
                "empty, cut off, or not a table. See docs/targets.md for the formats."
            )
        self.header, self.columns, self.tree_count = header, header.columns, header.tree_count
        self.stated = list(stated_values(header.preamble))

    def _too_long(self, line: int) -> DataError:
        return self.error(line, f"the line is over the limit of {MAX_LINE_BYTES} bytes. Give one row a line.")

    def _fault(self, status: int, line: int, text: bytes, column: int) -> DataError:
        if status == parser.TOO_LONG:
            return self._too_long(line)
        if status == parser.WRONG_WIDTH:
            cause = "Is the file cut off?" if column < len(self.columns) else "Is a delimiter inside a value?"
            return self.error(line, f"there are {len(self.columns)} columns, but this row has {column}. {cause}")
        fields = split(text.decode(errors="replace").replace("\0", "?"), self.header.delimiter)
        name = self.columns[column].name or column + 1
        value = f"'{fields[min(column, len(fields) - 1)][:40]}' in column '{name}'"
        if status == parser.MIXED_MARKS:
            return self.error(
                line,
                f"{value} is ambiguous, as the file has both points and commas in its numbers. "
                "Use one decimal mark, and no thousands separator.",
            )
        return self.error(
            line, f"{value} is not a finite number. Write it like 1234.5 or 1.2e3, or start the line with #."
        )

    def chunks(self, columns: Mapping[str, Column]) -> Iterator[Chunk]:
        wanted = np.array([column.index for column in columns.values()])
        delimiter = ord(self.header.delimiter) if self.header.delimiter else parser.WHITESPACE
        width, lines_read, mark, any_rows = len(self.columns), 0, 0, False
        for block in blocks(self.path):
            if lines_read < self.header.size:
                *skipped, block = block.split(b"\n", self.header.size - lines_read)
                lines_read += len(skipped)
            if not block.isascii():
                block = block.replace("−".encode(), b"-").replace("\N{NO-BREAK SPACE}".encode(), b" ")
            if self.header.delimiter and b"#" in block:
                block = _SPREADSHEET_ERROR.sub(b"", block)
            if not block.endswith(b"\n"):
                self.ends_abruptly = width - 1 in wanted and block[-1:].isdigit()
                block += b"\n"
            capacity = len(block) // width + 1
            values, lines = np.empty((len(wanted), capacity)), np.empty(capacity, np.int64)
            status, rows, line, column, mark = parser.parse_block(
                np.frombuffer(block, np.uint8), delimiter, width, wanted, MAX_LINE_BYTES, mark, values, lines
            )
            if status != parser.OK:
                raise self._fault(status, lines_read + line + 1, block.split(b"\n")[line], column)
            if rows:
                any_rows = True
                yield Chunk(lines[:rows] + (lines_read + 1), dict(zip(columns, values[:, :rows], strict=True)))
            lines_read += line
        if not any_rows:
            raise DataError(f"{self.path} has a header but no rows. Is the file cut off?")


class Hdf5Table(Table):
    """One-dimensional datasets in any group, and the fields of compound ones."""

    place = "row"

    def __init__(self, path: Path) -> None:
        self.path, self.columns = path, []
        self._sources: list[tuple[str, str | None]] = []
        with open_hdf5(path) as file:
            self.stated = list(attributes(file).items())
            file.visititems(self._visit)

    def _visit(self, name: str, node: Any) -> None:
        described = attributes(node)
        unit = next((text for key, text in described.items() if key.lower() in ("unit", "units")), "")
        if any(simplify(key).startswith("hscal") and float(text) for key, text in described.items()):
            unit += " times a power of h"
        self.stated += described.items()
        if getattr(node, "ndim", 0) != 1:
            return
        for field in node.dtype.names or [None]:
            dtype = node.dtype[field] if field else node.dtype
            if dtype.kind in "iuf":
                column = interpret(len(self.columns), field or name.rpartition("/")[2], "" if field else unit)
                self.columns.append(replace(column, name=f"{name}/{field}" if field else name))
                self._sources.append((name, field))

    def chunks(self, columns: Mapping[str, Column]) -> Iterator[Chunk]:
        with open_hdf5(self.path) as file:
            sources = {key: self._sources[column.index] for key, column in columns.items()}
            sizes = {name: len(file[name]) for name, _ in sources.values()}
            if len(set(sizes.values())) > 1 or 0 in sizes.values():
                listed = ", ".join(f"'{name}' has {size}" for name, size in sizes.items())
                raise DataError(f"{self.path}: columns must have one length, above zero, but {listed} rows.")
            for start in range(0, rows := max(sizes.values()), _HDF5_ROWS):
                stop = min(start + _HDF5_ROWS, rows)
                values = {
                    key: (file[name].fields(field) if field else file[name])[start:stop].astype(float)
                    for key, (name, field) in sources.items()
                }
                yield Chunk(np.arange(start, stop) + 1, values)


def open_table(path: Path) -> Table:
    return Hdf5Table(path) if is_hdf5(path) else TextTable(path)
