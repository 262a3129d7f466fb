"""What every table can do, whatever it is stored in."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import DataError
from .columns import Column


class Chunk(NamedTuple):
    places: np.ndarray
    """The line or row of each entry, counted from 1."""
    values: dict[str, np.ndarray]

    @staticmethod
    def joined(chunks: "Sequence[Chunk]") -> "Chunk":
        if len(chunks) == 1:
            return chunks[0]
        values = {key: np.concatenate([chunk.values[key] for chunk in chunks]) for key in chunks[0].values}
        return Chunk(np.concatenate([chunk.places for chunk in chunks]), values)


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
    def rows(self, columns: Mapping[str, Column], lenient: bool) -> Iterator[Chunk]:
        """As `chunks`, but there may be none."""

    def chunks(self, columns: Mapping[str, Column], lenient: bool = False) -> Iterator[Chunk]:
        """The values of `columns`, under the same keys. No chunk is empty.

        If `lenient`, what is not a number is read as NaN, and the caller refuses it where it matters.
        """
        chunk = None
        for chunk in self.rows(columns, lenient):
            yield chunk
        if chunk is None:
            raise DataError(f"{self.path} has a header but no rows. Is the file cut off?")

    @property
    def pieces(self) -> list["Table"]:
        """The table of each file that holds a part of this one."""
        return [self]

    def attributes(self, node: str = "/") -> dict[str, str]:
        """The single-valued attributes of an HDF5 group or dataset; none if there is no such thing."""
        return {}

    def distinct(self, names: Sequence[str]) -> list[tuple[str, str]]:
        """For each of these columns that is there, its name and its value as text: twice, if its rows differ."""
        return []

    def as_written(self, place: int, column: Column) -> str:
        """The text of one value, if the table is text."""
        return ""

    def error(self, place: int, message: str) -> DataError:
        return DataError(f"{self.path}, {self.place} {place}: {message}")

    def named(self, key: str) -> Column | None:
        """The first column with this simplified name."""
        return next((column for column in self.columns if column.key == key), None)

    def find(self, role: str) -> Column | None:
        return next((column for column in self.columns if column.role == role), None)

    def refuse(self, chunk: Chunk, bad: np.ndarray, column: Column, values: np.ndarray, mend: str) -> None:
        """Raise for the first entry that is `bad`, if there is one."""
        if bad.any():
            value = values[first := bad.argmax()]
            shown = "NaN or empty" if np.isnan(value) else f"{'negative, ' * bool(value < 0)}{value:g}"
            if np.isnan(value) and (text := self.as_written(chunk.places[first], column)).lower().strip("+-na"):
                shown = f"'{text}', which is not a finite number like 1234.5 or 1.2e3"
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
        return Chunk.joined(chunks)
