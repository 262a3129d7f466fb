"""Grown forests without their small branches, which hold most of the nodes and little of the energy."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..simd.compiling import kernel
from .forest import Forest, Grown, Nodes, Recorded
from .roots import Roots


def prune(forest: Forest, share: float) -> Forest:
    """The same trees, with each halo of up to this share of its root's mass made a leaf."""
    kept = Nodes._make(np.empty_like(array) for array in forest.nodes)
    offsets, place = np.zeros_like(forest.offsets), np.empty_like(forest.main)
    _prune(forest.nodes, forest.offsets, float(share), kept, offsets, place)
    nodes = Nodes._make(array[: offsets[-1]].copy() for array in kept)
    return Forest.grown(Grown(forest.roots, forest.log_sigma_ratios), forest.gamma1, offsets, nodes)


def join(roots: Roots, forests: Sequence[Forest]) -> Forest:
    """One forest from those of consecutive runs of these roots."""
    ratios = np.concatenate([forest.log_sigma_ratios for forest in forests])
    return Forest.grown(Grown(roots, ratios), forests[0].gamma1, *_end_to_end(forests))


def join_recorded(forests: Sequence[Forest]) -> Forest:
    """One forest from several that were read from one simulation."""
    epoch = np.concatenate([forest.origin.epoch for forest in forests if isinstance(forest.origin, Recorded)])
    resolution = np.concatenate([forest.resolution for forest in forests])
    seed = np.concatenate([forest.seed for forest in forests])
    offsets, nodes = _end_to_end(forests)
    return Forest(Recorded(epoch), forests[0].cosmology, forests[0].gamma1, resolution, seed, offsets, *nodes)


def _end_to_end(forests: Sequence[Forest]) -> tuple[Array, Nodes]:
    starts = np.cumsum([0, *(forest.mass.size for forest in forests)])
    offsets = [forest.offsets[:-1] + start for forest, start in zip(forests, starts, strict=False)]
    nodes = Nodes._make(map(np.concatenate, zip(*(forest.nodes for forest in forests), strict=True)))
    shifts = np.repeat(starts[:-1], np.diff(starts)).astype(np.int32)
    for links in (nodes.main, nodes.secondary):
        links += shifts * (links >= 0)
    return np.concatenate([*offsets, starts[-1:]]), nodes


@kernel
def _prune(nodes: Nodes, offsets: Array, share: float, kept: Nodes, kept_offsets: Array, waiting: Array) -> None:
    count = 0
    for tree in range(offsets.size - 1):
        node, depth = offsets[tree], 0
        lightest = share * nodes.mass[node]
        while True:
            leaf = nodes.main[node] < 0 or nodes.mass[node] <= lightest
            kept.mass[count], kept.log_mass[count] = nodes.mass[node], nodes.log_mass[node]
            kept.column[count], kept.orbit[count] = nodes.column[node], nodes.orbit[node]
            kept.main[count] = -1 if leaf else count + 1
            kept.secondary[count] = -1 if leaf else nodes.secondary[node]  # renumbered when it is reached
            kept.accreted[count] = 0 if leaf else nodes.accreted[node]
            if kept.secondary[count] >= 0:
                waiting[depth] = count
                depth += 1
            count += 1
            if not leaf:
                node += 1
            elif depth:
                depth -= 1
                node = kept.secondary[waiting[depth]]
                kept.secondary[waiting[depth]] = count
            else:
                break
        kept_offsets[tree + 1] = count
