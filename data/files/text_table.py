"""Delimited text as a table."""

import copy
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from ..errors import DataError
from . import parser
from .base import Chunk, Table
from .columns import Column, simplify
from .header import SPREADSHEET_ERROR, find_header, is_comment, split, stated_values
from .text import MAX_LINE_BYTES, blocks

MAX_HEADER_LINES = 1000
_SPREADSHEET_ERROR = re.compile(f"^(?={SPREADSHEET_ERROR})#".encode(), re.MULTILINE)
_TIME = re.compile(rb"^# *(a|z|redshift) *= *([\d.]*\d)\s*$", re.MULTILINE | re.IGNORECASE)


def _too_long(path: Path, line: int) -> DataError:
    return DataError(f"{path}, line {line}: the line is over the limit of {MAX_LINE_BYTES} bytes. Give one row a line.")


def _first_lines(path: Path) -> list[str]:
    lines: list[bytes] = []
    for block in islice(blocks(path), 2):
        lines += block.removesuffix(b"\n").split(b"\n", MAX_HEADER_LINES)[:MAX_HEADER_LINES]
        for number, line in enumerate(lines, 1):
            if len(line) > MAX_LINE_BYTES:
                raise _too_long(path, number)
        if len(lines) >= MAX_HEADER_LINES:
            break
    # Names and numbers are ASCII, so the code page of a title does not matter.
    return [line.decode(errors="replace").replace("\0", "?") for line in lines]


class TextTable(Table):
    place = "line"

    def __init__(self, path: Path, following: Sequence[Path] = ()) -> None:
        """`following` are further pieces of the table, whose rows show the layout if this piece has none."""
        self.path = path
        header = find_header(lines := _first_lines(path))
        for piece in following:
            if header is not None and header.columns[0].name:
                break
            header = find_header(lines + _first_lines(piece))
        if header is None:
            raise DataError(
                f"{path} has no rows of two or more numbers in its first {MAX_HEADER_LINES} lines: it is "
                "empty, cut off, or not a table. See docs/data.md for the formats."
            )
        self.header, self.columns, self.tree_count = header, header.columns, header.tree_count
        self.stated = list(stated_values(header.preamble))

    def piece(self, path: Path) -> "TextTable":
        """A piece may repeat the header or do without it, and may have no rows."""
        header = find_header(lines := _first_lines(path))
        if header is None or not header.columns[0].name:
            size = max((number for number, line in enumerate(lines, 1) if line[:1].isalpha()), default=0)
            header = replace(self.header, size=size, tree_count=None)
        elif [column.name for column in header.columns] != [column.name for column in self.header.columns]:
            raise DataError(f"{path} has other columns than {self.path}, so they are not pieces of one table.")
        piece = copy.copy(self)
        piece.path, piece.header, piece.tree_count = path, header, header.tree_count
        piece.stated = list(stated_values(header.preamble))
        return piece

    def distinct(self, names: Sequence[str]) -> list[tuple[str, str]]:
        named = {name: column for name in names if (column := self.named(simplify(name)))}
        delimiter = self.header.delimiter
        lines = (line for block in blocks(self.path) for line in block.decode(errors="replace").split("\n"))
        rows: dict[tuple[str, ...], None] = {}
        for line in islice(lines, self.header.size, None):
            fields = line.split(delimiter or None) if '"' not in line else split(line.replace("\0", "?"), delimiter)
            if len(fields) >= len(self.columns) and not is_comment(line):
                if any(row := tuple(fields[column.index].strip() for column in named.values())):
                    rows[row] = None
                if len(rows) > 1:
                    break
        found = (pair for row in rows for pair in zip(named, row, strict=True))
        return [(name, text) for name, text in dict.fromkeys(found) if text]

    def as_written(self, place: int, column: Column) -> str:
        lines = (line for block in blocks(self.path) for line in block.removesuffix(b"\n").split(b"\n"))
        return self._field(next(islice(lines, place - 1, None), b""), column.index)

    def _field(self, line: bytes, index: int) -> str:
        fields = split(line.decode(errors="replace").replace("\0", "?"), self.header.delimiter) or [""]
        return fields[min(index, len(fields) - 1)][:40]

    def _fault(self, status: int, line: int, text: bytes, column: int) -> DataError:
        if status == parser.TOO_LONG:
            return _too_long(self.path, line)
        if status == parser.WRONG_WIDTH:
            cause = "Is the file cut off?" if column < len(self.columns) else "Is a delimiter inside a value?"
            return self.error(line, f"there are {len(self.columns)} columns, but this row has {column}. {cause}")
        name = self.columns[column].name or column + 1
        value = f"'{self._field(text, column)}' in column '{name}'"
        if status == parser.MIXED_MARKS:
            return self.error(
                line,
                f"{value} is ambiguous, as the file has both points and commas in its numbers. "
                "Use one decimal mark, and no thousands separator.",
            )
        return self.error(
            line, f"{value} is not a finite number. Write it like 1234.5 or 1.2e3, or start the line with #."
        )

    def _refuse_other_times(self, block: bytes, lines_read: int) -> None:
        """Files that were joined end to end have headers among their rows, which must all be of one time."""
        times = {name: text for name, text in self.stated if name.lower() in ("a", "z", "redshift")}
        for found in _TIME.finditer(block) if times and b"=" in block else ():
            name, text = found[1].decode(), found[2].decode()
            if times.get(name, text) != text:
                raise self.error(
                    lines_read + block.count(b"\n", 0, found.start()) + 1,
                    f"{name} = {text} starts another snapshot than the header's {times[name]}. Give each its own file.",
                )

    def rows(self, columns: Mapping[str, Column], lenient: bool) -> Iterator[Chunk]:
        wanted = np.array([column.index for column in columns.values()])
        delimiter = ord(self.header.delimiter) if self.header.delimiter else parser.WHITESPACE
        width, lines_read, mark = len(self.header.columns), 0, 0
        for block in blocks(self.path):
            if lines_read < self.header.size:
                *skipped, block = block.split(b"\n", self.header.size - lines_read)
                lines_read += len(skipped)
            if not block:
                continue
            self._refuse_other_times(block, lines_read)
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
                np.frombuffer(block, np.uint8), delimiter, width, wanted, MAX_LINE_BYTES, mark, lenient, values, lines
            )
            if status != parser.OK:
                raise self._fault(status, lines_read + line + 1, block.split(b"\n")[line], column)
            if rows:
                yield Chunk(lines[:rows] + (lines_read + 1), dict(zip(columns, values[:, :rows], strict=True)))
            lines_read += line
