"""Counting the progenitors that trees have at earlier times."""

import numpy as np

from ..arrays import Array
from ..cosmology.epochs import epoch_of
from ..simd.compiling import kernel
from .dated import Trees
from .forest import Nodes


def count_progenitors(trees: Trees, redshifts: Array, ratios: Array, window: float) -> Array:
    """(tree, redshift, ratio): the number of progenitors above each share of the root's mass.

    It is the mean over a `window` in -ln D about each redshift, and so changes smoothly with the trees' times.
    `redshifts` and `ratios` must rise, and no ratio may lie under a leaf's. Between nodes, halos accrete evenly.
    """
    counts = np.zeros((trees.root_nodes.size, len(redshifts), len(ratios)))
    middles, forest = np.asarray(epoch_of(trees.cosmology, redshifts), float), trees.forest
    windows = np.column_stack([middles - window / 2, middles + window / 2])
    _count(forest.offsets, forest.nodes, forest.end, trees.epoch, windows, np.array(ratios, float), counts)
    return counts / window


@kernel
def _count(offsets: Array, nodes: Nodes, end: Array, epoch: Array, windows: Array, ratios: Array, time: Array) -> None:
    """Add up the time within each window that halos spend above each ratio."""
    for tree in range(offsets.size - 1):
        node, root_mass = offsets[tree], nodes.mass[offsets[tree]]
        while node < offsets[tree + 1]:
            share, latest = nodes.mass[node] / root_mass, epoch[node]
            if nodes.main[node] < 0 or share <= ratios[0] or latest >= windows[-1, 1]:
                node = end[node]
                continue
            earliest = epoch[node + 1]
            for when in range(len(windows)):
                first, last = max(latest, windows[when, 0]), min(earliest, windows[when, 1])
                if last > first:
                    rate = share * max(nodes.accreted[node], 1e-12) / (earliest - latest)
                    for column in range(ratios.size):
                        passes = latest + (share - ratios[column]) / rate
                        if passes <= first:
                            break
                        time[tree, when, column] += min(passes, last) - first
            node += 1
