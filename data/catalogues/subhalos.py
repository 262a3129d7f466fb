"""Finding the subhalos in a catalogue that gives positions but no parents."""

import numpy as np

_MAX_BATCH = 8192
_MAX_SHARE = 0.8


def find_subhalos(positions: np.ndarray, radii: np.ndarray, box: float | None) -> np.ndarray | None:
    """Whether each halo's centre lies inside a larger halo, in a periodic box if its size is given.

    Returns None as soon as most halos prove to be subhalos, which is so of no real catalogue.
    """
    from scipy.spatial import cKDTree

    if box:
        positions %= box
        positions[positions >= box] = 0.0
    tree = cKDTree(positions, leafsize=32, balanced_tree=False, compact_nodes=False, boxsize=box or None)
    is_subhalo = np.zeros(len(radii), bool)
    largest_first = np.argsort(-radii)
    start = 0
    while start < len(radii):
        # Batches start small because the largest halos hold the most.
        batch = largest_first[start : start + min(start + 1, _MAX_BATCH)]
        inside = tree.query_ball_point(positions[batch], radii[batch], return_sorted=False)
        sizes = np.fromiter(map(len, inside), int)
        if (crowded := sizes > 1).any():
            members = np.concatenate(inside[crowded])
            is_subhalo[members[radii[members] < np.repeat(radii[batch[crowded]], sizes[crowded])]] = True
        if is_subhalo.sum() > _MAX_SHARE * len(radii):
            return None
        start += len(batch)
    return is_subhalo
