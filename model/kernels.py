"""What the compiled kernels share: table look-ups and random numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .compiling import inlined, kernel

Array = NDArray[Any]


@inlined
def locate(position: float, size: int) -> tuple[np.uint64, np.uint64, float]:
    """The grid points either side of a fractional index, and the share of the second. Ends are clamped."""
    clamped = position if position > 0.0 else 0.0
    clamped = clamped if clamped < size - 1.000001 else size - 1.000001
    cell = int(clamped)
    # Unsigned indices spare numba its test for negative ones.
    return np.uint64(cell), np.uint64(cell + 1), clamped - cell


@inlined
def lookup(table: Array, position: float) -> float:
    """Linear interpolation at a fractional index."""
    low, high, share = locate(position, table.size)
    return table[low] + share * (table[high] - table[low])


@inlined
def lookup_2d(table: Array, row: float, column: float) -> float:
    """Bilinear interpolation at fractional indices."""
    top, bottom, down = locate(row, table.shape[0])
    left, right, across = locate(column, table.shape[1])
    upper = table[top, left] + across * (table[top, right] - table[top, left])
    lower = table[bottom, left] + across * (table[bottom, right] - table[bottom, left])
    return upper + down * (lower - upper)


@kernel
def _lookup_many(table: Array, rows: Array, columns: Array) -> Array:
    result = np.empty(columns.size)
    for i in range(columns.size):
        result[i] = np.nan if np.isnan(columns[i]) else lookup_2d(table, rows[i], columns[i])
    return result


@dataclass(frozen=True)
class Table:
    """A family of functions of x, one a row, on the even grid x = start + i step."""

    values: Array
    start: float
    step: float

    @classmethod
    def on(cls, grid: Array, values: ArrayLike) -> "Table":
        return cls(np.ascontiguousarray(values, float), float(grid[0]), float(grid[1] - grid[0]))

    def __call__(self, x: ArrayLike, row: ArrayLike) -> Array:
        columns, rows = np.asarray(x, float), np.asarray(row, float)
        if columns.shape != rows.shape:
            columns, rows = np.broadcast_arrays(columns, rows)
        found = _lookup_many(self.values, rows.flatten(), ((columns - self.start) / self.step).flatten())
        return found.reshape(columns.shape)


@inlined
def _scramble(state: np.uint64) -> np.uint64:
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@inlined
def uniform(state: np.uint64) -> tuple[np.uint64, float]:
    """The next state of a SplitMix64 stream (Steele, Lea & Flood 2014), and a deviate inside (0, 1)."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    return state, (np.int64(_scramble(state) >> np.uint64(12)) + 0.5) * 2.0**-52
