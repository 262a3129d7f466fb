"""Our own trees as a simulation would record them, with which the walk on such records is checked."""

import numpy as np

from ..arrays import Array
from ..cosmology.epochs import epoch_of
from .dated import Trees


def at_snapshots(trees: Trees, redshifts: Array) -> dict[str, Array]:
    """The mass, redshift and descendant of each halo above the resolution at these rising redshifts.

    The first redshift is that of the roots, which are the rows whose descendant is -1.
    """
    epochs = epoch_of(trees.cosmology, redshifts).astype(trees.epoch.dtype)
    epochs[0] = trees.epoch[0]
    begins = np.searchsorted(epochs, trees.epoch)
    ends = np.where(trees.main >= 0, begins[trees.main], begins)  # a node lasts back to its progenitors' time
    counts = ends - begins
    first_row = np.cumsum(counts) - counts
    node = np.repeat(np.arange(counts.size), counts)
    snapshot = begins[node] + np.arange(node.size) - first_row[node]
    elapsed = (epochs[snapshot] - trees.epoch[node]) / (trees.epoch[trees.main[node]] - trees.epoch[node])
    mass = trees.mass[node] * (1 - elapsed * trees.forest.accreted[node])

    seen = np.full(counts.size, -1)  # for each node, its nearest descendant that a snapshot holds
    for progenitors in (trees.main, trees.secondary):
        seen[progenitors[progenitors >= 0]] = np.flatnonzero(progenitors >= 0)
    while (missed := (seen >= 0) & (counts[seen] == 0)).any():
        seen[missed] = seen[seen[missed]]
    before = np.where(seen >= 0, first_row[seen] + counts[seen] - 1, -1)
    descendant = np.where(snapshot == begins[node], before[node], np.arange(node.size) - 1)
    return {"mass": mass, "redshift": redshifts[snapshot], "descendant": descendant}
