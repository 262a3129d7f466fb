"""Main branches of a simulation's rows, with a node at each snapshot, for models that need no mergers."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..cosmology import Cosmology
from ..simd.compiling import allocating
from .dated import RecordedNodes, Trees, recorded
from .links import Links

LEAST_ACCRETION = 1e-6  # models divide by a node's accreted share, and take its logarithm
BRANCHES_A_BLOCK = 2048


def main_branches(links: Links, rows: Array, share: float, cosmology: Cosmology, gamma1: float) -> Iterator[Trees]:
    """A tree for each of `rows`, in blocks: its peak masses, back to the first that is under `share` of its own."""
    for start in range(0, rows.size, BRANCHES_A_BLOCK):
        roots = rows[start : start + BRANCHES_A_BLOCK]
        row, offsets = _follow(roots, links.main, links.peak, share)
        mass, leaves = links.peak[row], offsets[1:] - 1
        main = np.arange(1, row.size + 1, dtype=np.int32)
        accreted = np.maximum(1 - np.roll(mass, -1) / mass, LEAST_ACCRETION).astype(np.float32)
        main[leaves], accreted[leaves] = -1, 0
        epoch = links.epoch[row].astype(np.float32)
        nodes = RecordedNodes(mass, epoch, main, np.full_like(main, -1), accreted, np.zeros_like(accreted))
        yield recorded(nodes, offsets, mass[leaves], links.seed[roots], cosmology, gamma1)


@allocating
def _follow(roots: Array, main: Array, peak: Array, share: float) -> tuple[Array, Array]:
    """The rows of the branches, end to end, and where each begins."""
    offsets = np.zeros(roots.size + 1, np.int64)
    for tree, root in enumerate(roots):
        row, length = root, 1
        while main[row] >= 0 and peak[row] >= share * peak[root]:
            row, length = main[row], length + 1
        offsets[tree + 1] = offsets[tree] + length
    rows = np.empty(offsets[-1], np.int64)
    for tree, row in enumerate(roots):
        for node in range(offsets[tree], offsets[tree + 1]):
            rows[node], row = row, main[row]
    return rows, offsets


@allocating
def half_mass_epochs(links: Links, rows: Array, or_first: bool = False) -> Array:
    """When the main branch of each row first had half its peak mass, or NaN if it is first seen above that.

    Between snapshots ln M is linear in the epoch. With `or_first`, its first epoch stands in place of NaN.
    """
    found = np.full(rows.size, np.nan)
    for place, row in enumerate(rows):
        half, later, earlier = links.peak[row] / 2, row, links.main[row]
        while earlier >= 0 and links.peak[earlier] >= half:
            later, earlier = earlier, links.main[earlier]
        if earlier >= 0:
            elapsed = np.log(links.peak[later] / half) / np.log(links.peak[later] / links.peak[earlier])
            found[place] = links.epoch[later] + elapsed * (links.epoch[earlier] - links.epoch[later])
        elif or_first:
            found[place] = links.epoch[later]
    return found
