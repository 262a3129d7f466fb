"""Counting the progenitors in a simulation's merger trees, by the rules of the published files.

Only halos that are hosts and never were subhalos count, as parents or as progenitors. A progenitor belongs to the host
that its descendant is, or lies in.
"""

import numpy as np

from halocal.model.arrays import Array
from halocal.model.trees.rows import Rows

from ..facts import Facts
from .binned import MassBinner

RATIO_EDGES = np.linspace(-3, 1, 41).round(10)  # log10 of a progenitor's mass over its halo's
STRETCHES = 1.5, 2.0, 3.0, 4.0  # of 1 + z, at which progenitors are counted
NEAR = 0.2  # in ln(1 + z). A snapshot further than this from one of those does not stand in for it
SAME = 0.01  # in ln(1 + z), for the halos' own snapshot


def choose_snapshots(redshift: Array, facts: Facts) -> tuple[float, Array]:
    """Of the redshifts that the rows have: that of the halos, and those of their progenitors."""
    snapshots, given = np.unique(redshift), facts.settings.redshift
    times = np.log1p(snapshots)
    start = 0 if given is None else np.abs(times - np.log1p(given)).argmin()
    if given is not None and abs(times[start] - np.log1p(given)) > SAME:
        raise facts.error(
            f"it has no snapshot at z = {given:g}. The nearest is {snapshots[start]:.4g}: set target.redshift."
        )
    distance = np.abs(times - times[start] - np.log(STRETCHES)[:, None])
    earlier = np.unique(distance.argmin(axis=1)[distance.min(axis=1) < NEAR])
    if not earlier.size:
        wanted = ", ".join(f"{stretch * (1 + snapshots[start]) - 1:.2g}" for stretch in STRETCHES)
        raise facts.error(f"it has no snapshot near z = {wanted}, where progenitors are counted. Give deeper trees.")
    return float(snapshots[start]), snapshots[earlier]


def count_rows(rows: Rows, redshift: float, redshifts: Array, binner: MassBinner) -> tuple[Array, Array]:
    """The halos in each mass bin, and the counts of a `ProgenitorTarget`. The rows are whole forests."""
    order = np.argsort(rows.redshift, kind="stable")
    snapshots = np.split(order, np.flatnonzero(np.diff(rows.redshift[order])) + 1)
    counted = rows.is_host & ~_were_subhalos(rows, snapshots)
    is_final = rows.redshift == redshift
    mass_bin = np.full(order.size + 1, -1)  # the last entry is that of "no row"
    parents = np.flatnonzero(is_final & counted)
    mass_bin[parents] = binner.place(np.log10(rows.mass[parents]))
    parent = np.append(np.where(is_final, np.where(rows.host < 0, np.arange(order.size), rows.host), -1), -1)
    for members in snapshots:
        earlier = members[rows.redshift[members] > redshift]
        parent[earlier] = parent[rows.descendant[earlier]]

    counts = np.zeros((binner.size, 3, len(redshifts), RATIO_EDGES.size - 1))
    for when, earlier_redshift in enumerate(redshifts):
        found = np.flatnonzero((rows.redshift == earlier_redshift) & counted & (mass_bin[parent[:-1]] >= 0))
        found = found[np.lexsort((-rows.mass[found], parent[found]))]
        rank = np.arange(found.size) - np.searchsorted(parent[found], parent[found])
        column = np.searchsorted(10**RATIO_EDGES, rows.mass[found] / rows.mass[parent[found]], side="right") - 1
        inside = (column >= 0) & (column < counts.shape[-1])
        for kind, chosen in enumerate([inside, inside & (rank == 0), inside & (rank == 1)]):
            np.add.at(counts[:, kind, when], (mass_bin[parent[found[chosen]]], column[chosen]), 1)
    return np.bincount(mass_bin[mass_bin >= 0], minlength=binner.size), counts


def _were_subhalos(rows: Rows, snapshots: list[Array]) -> Array:
    """Whether each row, or any on its branch of heaviest progenitors, is a subhalo. `snapshots` run back in time."""
    linked = np.flatnonzero(rows.descendant >= 0)
    linked = linked[np.lexsort((rows.is_host[linked], rows.mass[linked]))[::-1]]
    later, first = np.unique(rows.descendant[linked], return_index=True)
    main = np.arange(rows.mass.size)
    main[later] = linked[first]
    were = ~rows.is_host
    for members in reversed(snapshots):
        were[members] |= were[main[members]]
    return were
