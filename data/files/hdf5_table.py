"""HDF5 datasets as a table."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import DataError
from .base import Chunk, Table
from .columns import Column, interpret, simplify
from .hdf5 import attributes, check_affordable, open_hdf5

CHUNK_ROWS = 1 << 17


class _Source(NamedTuple):
    dataset: str
    field: str | None = None
    axis: int | None = None


def _holds_data(node: Any) -> bool:
    return hasattr(node, "shape") or bool(len(node or ()))


class Hdf5Table(Table):
    """One-dimensional datasets in any group, the fields of compound ones, and the components of vectors."""

    place = "row"

    def __init__(self, path: Path, following: Sequence[Path] = ()) -> None:
        """`following` are further pieces of the table, which show the groups that this piece has no rows in."""
        self.path, self.columns = path, []
        self._sources: list[_Source] = []
        seen: set[str] = set()
        for piece in (path, *following):
            with open_hdf5(piece) as file:
                if piece is path or any(name not in seen and _holds_data(file.get(name)) for name in file):
                    file.visititems(self._visit)
                    seen.update(name for name in file if _holds_data(file.get(name)))

    def _visit(self, name: str, node: Any) -> None:
        shape = getattr(node, "shape", None) or ()
        if not shape or shape[1:] not in ((), (3,)):
            return
        described = attributes(node, lambda key: simplify(key).startswith(("unit", "hscal")))
        unit = next((text for key, text in described.items() if key.lower() in ("unit", "units")), "")
        if any(simplify(key).startswith("hscal") and float(text) for key, text in described.items()):
            unit += " times a power of h"
        folder, _, leaf = name.rpartition("/")
        if node.dtype.names and len(shape) == 1:
            for field in node.dtype.names:
                if node.dtype[field].kind in "biuf":
                    self._add(_Source(name, field), name, field, "")
        elif node.dtype.kind in "biuf" and len(shape) == 1:
            self._add(_Source(name), folder, leaf, unit)
        elif node.dtype.kind in "iuf":
            for axis, letter in enumerate("xyz"):
                self._add(_Source(name, axis=axis), folder, f"{leaf}_{letter}", unit)

    def _add(self, source: _Source, folder: str, name: str, unit: str) -> None:
        if source in self._sources:
            return
        column = interpret(len(self.columns), name, unit)
        self.columns.append(replace(column, name=f"{folder}/{name}".lstrip("/"), folder=folder))
        self._sources.append(source)

    @cached_property
    def stated(self) -> list[tuple[str, str]]:  # type: ignore[override]
        with open_hdf5(self.path) as file:
            pairs = list(attributes(file).items())
            file.visititems(lambda _, node: pairs.extend(attributes(node).items()))
        return pairs

    def attributes(self, node: str = "/") -> dict[str, str]:
        with open_hdf5(self.path) as file:
            return attributes(file[node]) if node in file else {}

    def distinct(self, names: Sequence[str]) -> list[tuple[str, str]]:
        found = []
        with open_hdf5(self.path) as file:
            for name in (name for name in names if getattr(file.get(name), "ndim", 0) == 1):
                check_affordable(file[name])
                values = np.unique(file[name][()]).tolist()
                found += [(name, each.decode() if isinstance(each, bytes) else str(each)) for each in values[:2]]
        return found

    def piece(self, path: Path) -> "Hdf5Table":
        """A piece with no rows may have no datasets."""
        piece = copy.copy(self)
        piece.path = path
        return piece

    def _length(self, file: Any, columns: Mapping[str, Column]) -> int:
        names = sorted({self._sources[column.index].dataset for column in columns.values()})
        sizes = {name: len(file[name]) if name in file else 0 for name in names}
        for name in filter(sizes.get, names):
            check_affordable(file[name])
        if len(set(sizes.values())) > 1:
            listed = ", ".join(f"'{name}' has {size}" for name, size in sizes.items())
            raise DataError(f"{self.path}: columns must have one length, but {listed} rows.")
        return sizes[names[0]]

    def _slice(self, file: Any, columns: Mapping[str, Column], rows: slice) -> dict[str, np.ndarray]:
        """Each dataset is read once, however many columns it holds."""
        sources = {key: self._sources[column.index] for key, column in columns.items()}
        values = {}
        for name in {source.dataset for source in sources.values()}:
            held = {key: source for key, source in sources.items() if source.dataset == name}
            fields = sorted({source.field for source in held.values() if source.field})
            block = (file[name].fields(fields) if fields else file[name])[rows]
            for key, (_, field, axis) in held.items():
                with np.errstate(invalid="ignore", over="ignore"):
                    values[key] = (block[field] if field else block if axis is None else block[:, axis]).astype(float)
        return {key: values[key] for key in columns}

    def rows(self, columns: Mapping[str, Column], lenient: bool) -> Iterator[Chunk]:
        with open_hdf5(self.path) as file:
            length = self._length(file, columns)
            for start in range(0, length, CHUNK_ROWS):
                stop = min(start + CHUNK_ROWS, length)
                yield Chunk(np.arange(start, stop) + 1, self._slice(file, columns, slice(start, stop)))

    def length(self, column: Column) -> int:
        with open_hdf5(self.path) as file:
            return self._length(file, {"": column})

    def take(self, column: Column, indices: np.ndarray) -> np.ndarray:
        """The values at these rows, counted from 0. Only the parts of the column that hold them are read."""
        taken, parts = np.empty(len(indices)), indices // CHUNK_ROWS
        with open_hdf5(self.path) as file:
            for part in np.unique(parts):
                start = part * CHUNK_ROWS
                values = self._slice(file, {"": column}, slice(start, start + CHUNK_ROWS))[""]
                taken[parts == part] = values[indices[parts == part] - start]
        return taken
