"""A plain table of bin edges and counts, with a row for each pair of mass and concentration bins."""

import numpy as np

from .facts import Facts, is_plausible
from .files.definitions import is_named, may_be_same
from .files.tables import Chunk, Table
from .histogram import EDGE_TOLERANCE, Histogram, check_size
from .metadata import offer_metadata
from .settings import MAX_CONCENTRATION_BINS, MAX_MASS_BINS

ROLES = ("mass_min", "mass_max", "concentration_min", "concentration_max", "count")


def is_binned(table: Table) -> bool:
    return sum(table.find(role) is not None for role in ROLES[:4]) > 1


def _bins(table: Table, rows: Chunk, name: str, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct bins among the rows' (lower, upper) `logs`, ascending, and the bin of each row."""
    low, high = rows.values[f"{name}_min"], rows.values[f"{name}_max"]
    for row in np.flatnonzero(logs[:, 1] - logs[:, 0] <= EDGE_TOLERANCE)[:1]:
        raise table.error(
            rows.places[row],
            f"the {name} bin from {low[row]:g} to {high[row]:g} has no width. Check its edges.",
        )
    bins, first, index = np.unique(logs.round(10) + 0.0, axis=0, return_index=True, return_inverse=True)
    gaps = bins[1:, 0] - bins[:-1, 1]
    faults = [(gaps < -EDGE_TOLERANCE, "overlaps", "Bins must not overlap, and every mass bin needs the same ones.")]
    if name == "concentration":
        faults.append((gaps > EDGE_TOLERANCE, "leaves a gap after", "Add the missing bins, with counts of 0."))
    for faulty, fault, mend in faults:
        for before, row in zip(first[:-1][faulty], first[1:][faulty], strict=True):
            raise table.error(
                rows.places[row],
                f"the {name} bin from {low[row]:g} to {high[row]:g} {fault} that from {low[before]:g} to "
                f"{high[before]:g} on {table.place} {rows.places[before]}. {mend}",
            )
    bins[:-1, 1] = np.where(gaps <= EDGE_TOLERANCE, bins[1:, 0], bins[:-1, 1])
    return bins, index.ravel()


def _check_fractional_counts(histogram: Histogram, facts: Facts) -> None:
    """Weighted counts are welcome. Densities and thousands separators, which look like them, are not."""
    counts = histogram.counts
    fractional = counts[counts != counts.round()]
    if not fractional.size:
        return
    counts = counts[counts.any(axis=1)]
    per_dex = counts @ np.diff(histogram.concentration_edges)
    linear = counts @ np.diff(10**histogram.concentration_edges)
    if any(np.allclose(total, 1, atol=0.03) for total in (counts.sum(1), per_dex, per_dex * np.log(10), linear)):
        raise facts.error("the counts are normalised to 1, so their errors are unknown. Give numbers of halos.")
    if counts.max() < 1000 and fractional.min() > 1 and np.allclose(fractional, fractional.round(3), 0, 1e-9):
        raise facts.error(
            f"the count {fractional[0]:.3f} is ambiguous: its mark may be a thousands separator. "
            "Write whole numbers without one, or weighted counts with four decimals or more."
        )
    facts.note("Some counts are not whole numbers. They are given Poisson errors all the same.")


def read_binned(table: Table, facts: Facts) -> Histogram:
    columns = {}
    for role in ROLES:
        matches = [column for column in table.columns if column.role == role]
        if len(matches) != 1:
            raise facts.error(
                f"it has {len(matches)} columns for {role}. A table of bins needs one each of "
                f"{', '.join(ROLES)}; this has {', '.join(column.name for column in table.columns)}."
            )
        columns[role] = matches[0]
    facts.note(f"Read as a table of bins, from columns {', '.join(each.name for each in columns.values())}.")
    offer_metadata(table.stated, [columns["mass_min"], columns["mass_max"]], facts)
    for column in columns.values():
        if is_named(column.definition):
            facts.offer("mass_definition", column.definition)
    for column in columns.values():
        if not may_be_same(column.definition, facts.get("mass_definition")) and not is_named(column.definition):
            raise facts.error(
                f"'{column.name}' is not in the mass definition {facts.get('mass_definition')}, and bins cannot be "
                "converted. Correct target.mass_definition, or the column's name."
            )
    if columns["count"].log:
        raise facts.error(f"'{columns['count'].name}' is a logarithm. Give numbers of halos.")
    limits = f"The limits are {MAX_MASS_BINS} mass bins and {MAX_CONCENTRATION_BINS} concentration bins."
    rows = table.read(columns, MAX_MASS_BINS * MAX_CONCENTRATION_BINS, limits)
    count = rows.values["count"]
    table.refuse(rows, (count < 0) | (count > 1e15), columns["count"], count, "Give a number of halos.")

    logs = {}
    for role in ROLES[:2]:
        logs[role] = facts.log10_mass(rows.values[role], columns[role].log)
        for row in np.flatnonzero(~is_plausible(logs[role]))[:1]:
            raise table.error(rows.places[row], facts.implausible_mass(rows.values[role][row]))
    for role in ROLES[2:4]:
        values = rows.values[role]
        log = facts.concentration_is_log(columns[role], rows.values["concentration_max"].max())
        logs[role] = values if log else np.log10(np.maximum(values, 1e-30))
        mend = f"Edges lie between c = 0.01 and 10000, and this is read as {'log10 c' if log else 'c'}."
        table.refuse(rows, np.abs(logs[role] - 1) > 3, columns[role], values, mend)

    (mass_bins, by_mass), (concentration_bins, by_concentration) = (
        _bins(table, rows, name, np.column_stack([logs[f"{name}_min"], logs[f"{name}_max"]]))
        for name in ("mass", "concentration")
    )
    check_size(len(mass_bins), len(concentration_bins), facts)
    places = np.zeros((len(mass_bins), len(concentration_bins)), int)
    for place, cell in zip(rows.places, zip(by_mass, by_concentration, strict=True), strict=True):
        if places[cell]:
            raise table.error(place, f"the bin repeats, and so overlaps, that on {table.place} {places[cell]}.")
        places[cell] = place
    for mass, concentration in np.argwhere(places == 0)[:1]:
        low, high = 10 ** concentration_bins[concentration]
        raise table.error(
            places[mass].max(),
            f"this mass bin has no row for c = {low:.4g} to {high:.4g}. Is the file cut off? "
            "Every mass bin needs the same concentration bins, with a count of 0 where there are no halos.",
        )
    counts = np.zeros(places.shape)
    counts[by_mass, by_concentration] = count
    histogram = Histogram(
        mass_bins,
        np.append(concentration_bins[:, 0], concentration_bins[-1, 1]),
        counts,
        np.array([f"{table.place} {place}" for place in places.min(axis=1)]),
    )
    _check_fractional_counts(histogram, facts)
    return histogram
