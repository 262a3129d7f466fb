"""What the mergers that a simulation lists say of a halo, beyond what its main branch does.

Each merger counts as the square of its share q of the halo's mass, so the least that is resolved does not matter. It
is fresh at first, and settles as the universe expands by e^t, with the weights e^(-t/τ) and 1 - e^(-t/τ). From each
sum is taken its mean among halos that grew alike, so that listing mergers changes no prediction on average.
"""

import math

import numpy as np

from ..arrays import Array
from ..cosmology import Cosmology
from ..cosmology.epochs import EPOCHS, background
from ..simd.compiling import allocating
from .links import Links

SETTLING_TIME = 0.2  # τ: one crossing time, in ln a
DEEPEST = 0.05  # of the halo's mass. Mergers into a lighter main branch add nothing
# If the share m of a halo's mass is fresh, the sums have means of these times m^1.5 and 1 - m. That holds in UNIT, in
# Millennium and in our own trees.
FRESH_MEAN, SETTLED_MEAN = 0.15, 0.05


def listed_mergers(links: Links, rows: Array, cosmology: Cosmology) -> Array:
    """(2, row): the fresh and the settled sums of q², less their means. They are zero where no merger is listed."""
    return _sum_mergers(links, rows, np.interp(links.epoch, EPOCHS, np.log1p(background(cosmology).redshift)))


@allocating
def _sum_mergers(links: Links, rows: Array, log_expansion: Array) -> Array:
    found = np.zeros((2, rows.size))
    for place, halo in enumerate(rows):
        row, mass, fresh, every, fresh_mass = halo, links.peak[halo], 0.0, 0.0, 0.0
        while links.main[row] >= 0 and links.peak[row] > DEEPEST * mass:
            earlier, secondary = links.main[row], links.first_secondary[row]
            age = (log_expansion[row] + log_expansion[earlier]) / 2 - log_expansion[halo]
            weight = math.exp(-age / SETTLING_TIME)
            fresh_mass += weight * (links.peak[row] - links.peak[earlier]) / mass
            while secondary >= 0:
                square = min(links.merging_mass[secondary] / mass, 0.5) ** 2
                fresh, every, secondary = fresh + weight * square, every + square, links.next_secondary[secondary]
            row = earlier
        if every:
            found[0, place] = fresh - FRESH_MEAN * fresh_mass**1.5
            found[1, place] = every - fresh - SETTLED_MEAN * (1 - fresh_mass)
    return found
