"""What a reader gives: trees with measured concentrations, before any cut."""

from typing import NamedTuple

import numpy as np

from halocal.model.arrays import Array
from halocal.model.cosmology import Cosmology
from halocal.model.cosmology.epochs import EPOCHS, background
from halocal.model.trees.links import Links
from halocal.model.trees.rows import Rows


class Histories(NamedTuple):
    """Arrays with an entry for each row."""

    rows: Rows
    concentration: Array  # Rvir/Rs, and NaN where it was not measured
    is_candidate: Array  # whether the row may be compared with a model


def half_mass_redshift(links: Links, halos: Array, cosmology: Cosmology) -> Array:
    """When the peak mass of each halo's main branch passed half its final value, or else when the branch began."""
    half, later = links.peak[halos] / 2, halos.copy()
    while (moves := (links.main[later] >= 0) & (links.peak[links.main[later]] > half)).any():
        later[moves] = links.main[later[moves]]
    earlier = np.where(links.main[later] >= 0, links.main[later], later)
    step = np.log(links.peak[later] / links.peak[earlier])
    share = np.divide(np.log(links.peak[later] / half), step, out=np.zeros(halos.size), where=step > 0)
    epoch = links.epoch[later] + share * (links.epoch[earlier] - links.epoch[later])
    return np.interp(epoch, EPOCHS, background(cosmology).redshift)
