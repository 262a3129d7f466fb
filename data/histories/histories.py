"""What a reader gives: trees with measured concentrations, before any cut."""

from typing import NamedTuple

import numpy as np

from halocal.model.arrays import Array
from halocal.model.cosmology import Cosmology
from halocal.model.cosmology.epochs import EPOCHS, background
from halocal.model.trees.links import Links
from halocal.model.trees.main_branches import half_mass_epochs
from halocal.model.trees.rows import Rows


class Histories(NamedTuple):
    """Arrays with an entry for each row."""

    rows: Rows
    concentration: Array  # Rvir/Rs, and NaN where it was not measured
    is_candidate: Array  # whether the row may be compared with a model


def half_mass_redshift(links: Links, halos: Array, cosmology: Cosmology) -> Array:
    """When the peak mass of each halo's main branch passed half its final value, or else when the branch began."""
    return np.interp(half_mass_epochs(links, halos, True), EPOCHS, background(cosmology).redshift)
