"""Laying a forest out for the histogram kernels: eight of its parts side by side, one in each lane."""

from dataclasses import dataclass

import numpy as np

from halocal.model.arrays import Array
from halocal.model.simd.kernels import empty_lanes
from halocal.model.simd.lanes import WIDTH

from ..base import PARTS

BUNDLE_TREES = 65536  # at most, which keeps single-precision sums accurate


@dataclass(frozen=True, eq=False)
class Bundle:
    """Trees (row, lane). A short lane is filled up with trees that are not `counted`."""

    parts: slice  # that its lanes belong to
    trees: Array
    counted: Array

    def take(self, values: Array) -> Array:
        """(..., row, lane), from values (..., tree) of the whole forest."""
        result = empty_lanes(*values.shape[:-1], len(self.trees))
        result[:] = values[..., self.trees]
        return result

    def sorted_by(self, rank: Array) -> "Bundle":
        """With like trees in one row, the kernels can skip the bins that none of them reaches."""
        order = np.argsort(rank[self.trees], axis=0, kind="stable")
        trees, counted = (np.take_along_axis(array, order, axis=0) for array in (self.trees, self.counted))
        return Bundle(self.parts, trees, counted)


def bundle(count: int) -> list[Bundle]:
    """Tree i belongs to part i mod `PARTS`."""
    columns = PARTS * (1 + count // (BUNDLE_TREES * PARTS // WIDTH))
    table = np.arange(count + -count % columns).reshape(-1, columns)
    bundles = []
    for first in range(0, columns, WIDTH):
        trees, parts = table[:, first : first + WIDTH], slice(first % PARTS, first % PARTS + WIDTH)
        bundles.append(Bundle(parts, np.minimum(trees, count - 1), trees < count))
    return bundles
