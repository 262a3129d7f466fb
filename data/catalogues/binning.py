"""Binning a catalogue's halos as they are read."""

import math

import numpy as np

from ..histogram import Histogram, check_size
from ..settings import LOG10_MASS_LIMITS
from .catalogue import Catalogue

_ON_EDGE = 1e-9
"""Bin widths. A value that rounding has left this far under an edge is on it."""
_TRIM = 0.05
"""Dex. The first mass bin starts on a multiple of this, just under the lightest halo."""


def bin_halos(catalogue: Catalogue) -> Histogram:
    facts, settings = catalogue.facts, catalogue.facts.settings
    width, bins = settings.mass_bin_width, settings.concentration_bins
    edges = np.linspace(math.log10(settings.concentration_min), math.log10(settings.concentration_max), bins + 1)
    lowest, highest = catalogue.mass_limits()
    origin = lowest if math.isfinite(lowest) else 0.0
    rows = int((LOG10_MASS_LIMITS[1] + 1 - origin) / width) + 2
    counts = np.zeros(max(rows, 0) * bins, int)
    lightest, heaviest = np.full(max(rows, 0), np.inf), np.full(max(rows, 0), -np.inf)  # in each mass bin
    outside = 0
    for halos in catalogue.halos():
        position = (np.log10(halos["concentration"]) - edges[0]) / (edges[1] - edges[0]) + _ON_EDGE
        inside = (position >= 0) & (position < bins)
        mass = halos["log10_mass"][inside]
        row = ((mass - origin) / width + _ON_EDGE).astype(int)
        counts += np.bincount(row * bins + position[inside].astype(int), minlength=counts.size)
        np.minimum.at(lightest, row, mass)
        np.maximum.at(heaviest, row, mass)
        outside += len(inside) - len(mass)

    span = f"c = {settings.concentration_min:g} to {settings.concentration_max:g}"
    if outside > counts.sum():
        raise facts.error(
            f"{outside} of {outside + counts.sum()} halos lie outside {span}. Check the columns and their "
            "units, or widen target.concentration_min and target.concentration_max."
        )
    if outside:
        facts.note(f"Dropped {outside} more halos outside {span}.")
    grid = counts.reshape(rows, bins).astype(float)
    filled = np.flatnonzero(grid.any(axis=1))
    check_size(len(filled), bins, facts)
    used = np.arange(filled[0], filled[-1] + 1)
    mass_bins = np.minimum(origin + width * np.column_stack([used, used + 1]), highest)
    # Untrimmed, the model would fill a part of a bin that the catalogue does not cover.
    low = _TRIM * np.floor(lightest[filled] / _TRIM + _ON_EDGE)
    high = _TRIM * np.floor(heaviest[filled] / _TRIM + _ON_EDGE + 1)
    if not catalogue.finder.is_complete:
        whole = mass_bins[filled - used[0]]
        mass_bins[filled - used[0]] = np.column_stack([low, high]).clip(whole[:, :1], whole[:, 1:])
    elif settings.log10_mass_min is None:
        mass_bins[0, 0] = max(mass_bins[0, 0], low[0])
    histogram = Histogram(mass_bins.round(10), edges.round(10) + 0.0, grid[used])
    return histogram.without(histogram.counts.sum(axis=1) == 0, "with no halos", facts)
