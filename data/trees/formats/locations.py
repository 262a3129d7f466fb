"""A box of consistent-trees, whose forests are gathered from its files through forests.list and locations.dat.

The first gives each tree's forest, and the second its file and the byte at which its rows begin.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import DataError
from ...files import parser
from ...files.tables import Chunk
from ...files.text import BLOCK_BYTES, MAX_LINE_BYTES, opened
from ..merger_trees import Halos
from ..tree_file import Span, packed
from .consistent_trees import ConsistentTrees
from .table import gathered

FORESTS, LOCATIONS = "forests.list", "locations.dat"
_TREE = np.dtype([(name, np.int64) for name in ("root", "file", "start", "stop")])


class IndexedBox(ConsistentTrees):
    """It stands for all of `files` that the index lists, which are then in `paths`."""

    def __init__(self, files: list[ConsistentTrees]) -> None:
        vars(self).update(vars(files[0]))
        self.path = files[0].path.parent
        for file in files:
            if file.columns != self.columns:
                raise DataError(f"{file.path} has other columns than {files[0].path}, so they are not of one box.")
        present = {file.path.name for file in files}
        self.paths: dict[int, Path] = {}
        for line in _lines(self.path / LOCATIONS):
            if len(fields := line.split()) == 4 and fields[1].isdigit() and fields[3] in present:
                self.paths.setdefault(int(fields[1]), self.path / fields[3])

    def spans(self) -> list[Span]:
        located, listed = _integers(self.path / LOCATIONS, 3), _integers(self.path / FORESTS, 2)
        located = located[np.isin(located[:, 1], list(self.paths))]
        trees = np.zeros(len(located), _TREE)
        trees["root"], trees["file"], trees["start"] = located[np.lexsort((located[:, 2], located[:, 1]))].T
        trees["stop"] = np.roll(trees["start"], -1)
        for last in np.flatnonzero(np.diff(trees["file"], append=-1)):
            trees["stop"][last] = self.paths[trees["file"][last]].stat().st_size
        listed = listed[listed[:, 0].argsort()]
        if (trees["stop"] <= trees["start"]).any() or not np.isin(trees["root"], listed[:, 0]).all():
            raise self._mismatch()
        forest = listed[np.searchsorted(listed[:, 0], trees["root"]), 1]

        # Forests come in the order of their first trees, so that each part is read from few files.
        _, first, which = np.unique(forest, return_index=True, return_inverse=True)
        order = np.argsort(first[which], kind="stable")
        trees, edges = trees[order], np.flatnonzero(np.diff(first[which][order], prepend=-1, append=-1))
        rows = np.diff(np.append(0, np.cumsum(trees["stop"] - trees["start"]))[edges]) // self.bytes_a_row + 1
        return [Span(int(rows[run].sum()), trees[edges[run.start] : edges[run.stop]]) for run in packed(rows)]

    def read(self, where: Any) -> Halos:
        trees = np.sort(where, order=["file", "start"])
        values = gathered(self._chunks(trees)).values
        if not np.array_equal(values["id"][values["descendant"] < 0], trees["root"]):
            raise self._mismatch()
        return self.halos(values)

    def _chunks(self, trees: np.ndarray) -> Iterator[Chunk]:
        wanted, width = np.array([column.index for column in self.columns.values()]), len(self.table.columns)
        for number in np.unique(trees["file"]):
            for block in _blocks(self.paths[number], trees[trees["file"] == number]):
                text, capacity = np.frombuffer(block, np.uint8), block.count(b"\n")
                values, lines = np.empty((wanted.size, capacity)), np.empty(capacity, np.int64)
                status, rows, *_ = parser.parse_block(
                    text, parser.WHITESPACE, width, wanted, MAX_LINE_BYTES, 0, False, values, lines
                )
                if status != parser.OK:
                    raise self._mismatch(self.paths[number].name)
                yield Chunk(lines[:rows], dict(zip(self.columns, values[:, :rows], strict=True)))

    def _mismatch(self, name: str = "the tree files") -> DataError:
        return DataError(
            f"{self.path}: {LOCATIONS} and {FORESTS} do not match {name}, so one of them is cut off, damaged or "
            f"edited. Copy them again, or move {LOCATIONS} away to have each file read by itself."
        )


def _blocks(path: Path, trees: np.ndarray) -> Iterator[bytes]:
    """The lines of these trees, a few megabytes at a time."""
    held = bytearray()
    with opened(path) as file:
        for start, stop in trees[["start", "stop"]].tolist():
            file.seek(start)
            for first in range(start, stop, BLOCK_BYTES):
                held += file.read(min(BLOCK_BYTES, stop - first))
                if len(held) > BLOCK_BYTES and (end := held.rfind(b"\n") + 1):
                    yield bytes(held[:end])
                    del held[:end]
    yield bytes(held + b"\n")


def _lines(path: Path) -> Iterator[str]:
    with opened(path) as file:
        yield from (line.decode(errors="replace") for line in file)


def _integers(path: Path, columns: int) -> np.ndarray:
    try:
        with warnings.catch_warnings(action="ignore"):  # of a file with no rows
            return np.loadtxt(_lines(path), np.int64, usecols=range(columns), ndmin=2)
    except ValueError as error:
        raise DataError(f"{path} is cut off or damaged ({error}). Copy it again.") from None
