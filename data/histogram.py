"""Counts by mass and concentration, their limits, and the cuts that drop mass bins."""

from dataclasses import dataclass

import numpy as np

from .errors import NothingLeft
from .facts import Facts
from .settings import MAX_CONCENTRATION_BINS, MAX_MASS_BINS

EDGE_TOLERANCE = 1e-3
"""Dex. Edges this close are one edge, written with few digits."""

_FEW_PARTICLES = 100


@dataclass(frozen=True, eq=False)
class Histogram:
    """The three arrays of a `Target`, as a reader found them."""

    mass_bins: np.ndarray
    concentration_edges: np.ndarray
    counts: np.ndarray
    places: np.ndarray | None = None
    """Where in the file each mass bin starts, for messages."""

    def quantiles(self, *shares: float) -> np.ndarray:
        """(share, mass bin): the log10 c below which each share of a bin's halos lies."""
        below = np.column_stack([np.zeros(len(self.counts)), self.counts.cumsum(axis=1)])
        return np.array([np.interp(shares, row / row[-1], self.concentration_edges) for row in below]).T

    def describe(self) -> str:
        edges = self.concentration_edges
        centres = (edges[1:] + edges[:-1]) / 2
        lines = [
            f"Halos: {self.counts.sum():.0f}. Mass bins: {len(self.counts)}. "
            f"Concentration bins: {len(centres)}, from c = {10 ** edges[0]:.4g} to {10 ** edges[-1]:.4g}.",
            f"  {'log10(M/Msun)':<18}{'halos':>10}{'mean log10 c':>14}{'scatter':>9}",
        ]
        for (low, high), row in zip(self.mass_bins, self.counts, strict=True):
            mean = np.average(centres, weights=row)
            scatter = np.sqrt(np.average((centres - mean) ** 2, weights=row))
            lines.append(f"  {low:7.4f} to {high:7.4f}{row.sum():10.0f}{mean:14.4f}{scatter:9.4f}")
        return "\n".join(lines)

    def without(self, dropped: np.ndarray, reason: str, facts: Facts) -> "Histogram":
        """The mass bins that are not `dropped`, with a note of those that are."""
        if not dropped.any():
            return self
        if dropped.all():
            raise NothingLeft(
                f"{facts.source}: no mass bin is left, as all from log10(M/Msun) = {self.mass_bins[0, 0]:.4g} to "
                f"{self.mass_bins[-1, 1]:.4g} are {reason}. Check the cuts and the mass units."
            )
        lows, highs = self.mass_bins[dropped].T
        runs = zip(lows[~np.isin(lows, highs)], highs[~np.isin(highs, lows)], strict=True)
        ranges = ", ".join(f"{low:.4g} to {high:.4g}" for low, high in runs)
        halos = self.counts[dropped].sum()
        facts.note(f"Dropped mass bins {reason}: {ranges}" + (f" ({halos:.0f} halos)." if halos else "."))
        places = None if self.places is None else self.places[~dropped]
        return Histogram(self.mass_bins[~dropped], self.concentration_edges, self.counts[~dropped], places)


def check_size(mass_bins: int, concentration_bins: int, facts: Facts) -> None:
    """Refuse more bins than the likelihood can afford, before anything of that size is made."""
    for name, size, limit in (
        ("mass", mass_bins, MAX_MASS_BINS),
        ("concentration", concentration_bins, MAX_CONCENTRATION_BINS),
    ):
        if size > limit:
            raise facts.error(f"{size} {name} bins are over the limit of {limit}. Use wider bins.")


def apply_cuts(histogram: Histogram, facts: Facts) -> Histogram:
    """Drop the mass bins that the settings exclude, and refuse an empty one that they do not."""
    settings = facts.settings
    particle_mass = facts.get("particle_mass")
    if (min_particles := facts.get("min_particles")) and particle_mass:
        light = histogram.mass_bins[:, 0] < np.log10(min_particles * particle_mass) - EDGE_TOLERANCE
        reason = f"reaching under target.min_particles = {min_particles}"
        histogram = histogram.without(light, reason, facts)
    if (low := settings.log10_mass_min) is not None:
        light = histogram.mass_bins[:, 0] < low - EDGE_TOLERANCE
        histogram = histogram.without(light, f"reaching under target.log10_mass_min = {low:g}", facts)
    if (high := settings.log10_mass_max) is not None:
        heavy = histogram.mass_bins[:, 1] > high + EDGE_TOLERANCE
        histogram = histogram.without(heavy, f"reaching over target.log10_mass_max = {high:g}", facts)
    if min_halos := facts.get("min_halos"):
        sparse = histogram.counts.sum(axis=1) < min_halos - 1e-6
        histogram = histogram.without(sparse, f"under target.min_halos = {min_halos}", facts)
    for empty in np.flatnonzero(~histogram.counts.any(axis=1)):
        low, high = histogram.mass_bins[empty]
        raise facts.error(
            f"the mass bin from log10(M/Msun) = {low:.4g} to {high:.4g} is empty. "
            "Remove it, or set target.min_halos = 1 to drop empty bins.",
            "" if histogram.places is None else histogram.places[empty],
        )
    if histogram.counts.shape[1] < 2:
        raise facts.error("it has only one concentration bin. A fit needs two or more.")
    if particle_mass and (particles := 10 ** histogram.mass_bins[0, 0] / particle_mass) < _FEW_PARTICLES:
        facts.note(
            f"The first mass bin starts at {particles:.0f} particles, too few to measure a concentration: "
            "set target.min_particles."
        )
    return histogram
