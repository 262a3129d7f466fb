"""Tables of named columns, read a chunk at a time: from one file, from several, or from memory."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from ..errors import DataError
from .base import Chunk, Table
from .columns import Column
from .hdf5 import is_hdf5
from .hdf5_table import CHUNK_ROWS, Hdf5Table
from .text_table import TextTable

__all__ = ["ArrayTable", "Chunk", "JoinedTable", "Table", "TextTable", "open_table"]

_PLACES_PER_PIECE = 1 << 40
_LEAST_ROWS = 1000


class JoinedTable(Table):
    """The rows of several files, one after another. A place tells the file as well as the row."""

    def __init__(self, pieces: Sequence[Table]) -> None:
        self._pieces, first = list(pieces), pieces[0]
        self.path, self.columns, self.place = first.path, first.columns, first.place
        if first.tree_count is not None:
            self.tree_count = sum(piece.tree_count or 0 for piece in pieces)

    @property
    def pieces(self) -> list[Table]:
        return self._pieces

    @property
    def stated(self) -> list[tuple[str, str]]:  # type: ignore[override]
        """From every piece, so that pieces which disagree are noticed."""
        return list(dict.fromkeys(pair for piece in self._pieces for pair in piece.stated))

    def attributes(self, node: str = "/") -> dict[str, str]:
        return self._pieces[0].attributes(node)

    def rows(self, columns: Mapping[str, Column], lenient: bool) -> Iterator[Chunk]:
        """Small pieces are joined, since a table's conventions are told from its first chunk."""
        held: list[Chunk] = []
        for number, piece in enumerate(self._pieces):
            for places, values in piece.rows(columns, lenient):
                held.append(Chunk(places + number * _PLACES_PER_PIECE, values))
                if sum(len(chunk.places) for chunk in held) >= _LEAST_ROWS:
                    yield Chunk.joined(held)
                    held = []
            self.ends_abruptly |= piece.ends_abruptly
        if held:
            yield Chunk.joined(held)

    def as_written(self, place: int, column: Column) -> str:
        return self._pieces[place // _PLACES_PER_PIECE].as_written(place % _PLACES_PER_PIECE, column)

    def error(self, place: int, message: str) -> DataError:
        return self._pieces[place // _PLACES_PER_PIECE].error(place % _PLACES_PER_PIECE, message)


class ArrayTable(Table):
    """Arrays of one length, each under its column. Places are indices, counted from 0."""

    place = "index"

    def __init__(self, name: str, arrays: Mapping[Column, np.ndarray]) -> None:
        self.path, self.columns, self.stated = Path(name), list(arrays), []
        self._arrays = list(arrays.values())

    def rows(self, columns: Mapping[str, Column], lenient: bool) -> Iterator[Chunk]:
        length = len(self._arrays[0])
        for start in range(0, length, CHUNK_ROWS):
            places = np.arange(start, min(start + CHUNK_ROWS, length))
            yield Chunk(places, {key: self._arrays[column.index][places] for key, column in columns.items()})


def open_table(path: Path, *more: Path) -> Table:
    """The table in a text or HDF5 file, continued in any `more` files."""
    first = Hdf5Table(path, more) if is_hdf5(path) else TextTable(path, more)
    return JoinedTable([first, *map(first.piece, more)]) if more else first
