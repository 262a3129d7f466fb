"""What the compiled kernels share: table look-ups and random numbers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from .compiling import inlined, kernel
from .lanes import WIDTH, Lanes, eight_from, load, rounded, spread


def empty_lanes(*shape: int) -> Array:
    """An array (*shape, lane), placed so that no set of lanes straddles two lines of the processor's cache."""
    size = math.prod(shape) * WIDTH
    room = np.empty(size + WIDTH, np.float32)
    first = -(room.__array_interface__["data"][0] // room.itemsize) % WIDTH
    return room[first : first + size].reshape(*shape, WIDTH)


def empty_columns(rows: int, columns: int) -> Array:
    """An array (row, column) with room after its end, so that it can be run through a set of lanes at a time."""
    return empty_lanes(rows * columns // WIDTH + 2).ravel()[: rows * columns].reshape(rows, columns)


@inlined
def load_row(array: Array, row: int) -> Lanes:
    """From an array that has a column for each lane, or one for them all."""
    return spread(array[row, 0]) if array.shape[1] == 1 else load(array, row)


def as_lanes(values: Sequence[ArrayLike]) -> Array:
    """Up to `WIDTH` numbers, or arrays of one shape, each in a lane. Spare lanes repeat the last."""
    lanes = empty_lanes(*np.shape(values[0]))
    lanes[..., : len(values)] = np.moveaxis(np.array(values), 0, -1)
    lanes[..., len(values) :] = lanes[..., len(values) - 1, None]
    return lanes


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


@inlined
def locate_lanes(position: Lanes, size: int) -> tuple[Lanes, Lanes]:
    """The grid point below each fractional index, and the share of the next. Ends are clamped."""
    clamped = min(max(spread(0.0), position), size - 1)
    cell = min(rounded(clamped - 0.5), size - 2)
    return cell, clamped - cell


def corners_of(table: Array) -> Array:
    """(row, column, 2): each entry beside the one below it, with room after the end for `lookup_lanes` to read."""
    corners = empty_columns(table.size, 2).reshape(*table.shape, 2)
    corners[..., 0], corners[..., 1] = table, np.roll(table, -1, axis=0)
    return corners


@inlined
def lookup_lanes(corners: Array, row: float, columns: Lanes) -> Lanes:
    """`lookup_2d` for lanes that share a row, in a table as `corners_of` gives it."""
    top, _, down = locate(row, corners.shape[0])
    left, across = locate_lanes(columns, corners.shape[1])
    near = eight_from(corners, 2 * (top * corners.shape[1] + left))
    upper, lower = near[0] + across * (near[2] - near[0]), near[1] + across * (near[3] - near[1])
    return upper + down * (lower - upper)


@kernel
def _lookup_many(table: Array, rows: Array, columns: Array, result: Array) -> None:
    for i in range(columns.size):
        result[i] = lookup_2d(table, rows[i], columns[i]) if columns[i] == columns[i] else np.nan


class Table(NamedTuple):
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
        found = np.empty(columns.size)
        _lookup_many(self.values, rows.flatten(), ((columns - self.start) / self.step).flatten(), found)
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
