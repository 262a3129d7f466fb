"""A scatter from tree to tree in the pace of recent growth.

The branching of Parkinson, Cole & Helly (2008) has no memory, but the flow onto a real halo runs high or low for about
a crossing time. Without that, the masses of progenitors scatter too little. So each tree's clock runs, near its root,
at k times the usual rate, where k is normal about one with width `pace_scatter`, and held above zero. A node that was
Δ before the root, in -ln D, moves to

    Δ + (k - 1) Δ τ / (Δ + τ)

No mass or time in physical units enters, and the shapes of trees do not change.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from ..arrays import Array
from ..parameters import Values
from ..simd.compiling import kernel
from .forest import Forest

MEMORY = 0.2  # τ: one crossing time, 2 R/V, in -ln D. It changes little with redshift
LEAST_PACE = 0.05  # keeps nodes apart in time


def vary_pace(forest: Forest, points: Sequence[Values], epoch: Array) -> None:
    """Move the epochs (node, lane) of a forest, in place. Spare lanes repeat the last point."""
    widths = np.array([values.get("pace_scatter", 0.0) for values in points])
    if widths.any():
        # The low bits of a seed, since its high ones set the halo's scatter in concentration.
        deviate = ndtri(((forest.seed & np.uint64(2**32 - 1)) + 0.5) * 2.0**-32)
        widths = np.pad(widths, (0, epoch.shape[1] - widths.size), mode="edge")
        pace = np.maximum(1 + np.outer(deviate, widths), LEAST_PACE)
        _move(forest.offsets, (MEMORY * (pace - 1)).astype(epoch.dtype), epoch)


@kernel
def _move(offsets: Array, delay: Array, epoch: Array) -> None:
    """`delay` (tree, lane) is (k - 1) τ, by which the earliest nodes move."""
    for tree in range(offsets.size - 1):
        start = epoch[offsets[tree], 0]
        nodes, delays = epoch[offsets[tree] : offsets[tree + 1]], delay[tree]
        for node in range(nodes.shape[0]):
            for lane in range(nodes.shape[1]):
                elapsed = nodes[node, lane] - start
                nodes[node, lane] += delays[lane] * elapsed / (elapsed + np.float32(MEMORY))
