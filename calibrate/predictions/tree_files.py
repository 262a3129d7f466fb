"""The walk on a file of merger trees, and its concentrations against those that the file has."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from halocal.data import read_merger_trees
from halocal.data.facts import COSMOLOGY_KEYS

from ..errors import InputError
from ..outputs.style import COLOURS, COLUMN, journal_style, save
from .cosmologies import as_cosmology
from .predictor import Predictor
from .table import Table
from .warning import warn

WELL_RESOLVED = 0.05  # the greatest `resolution` of a halo that is compared, if there are enough such halos
FEW_HALOS, MOST_POINTS = 10, 2000


def walk_file(
    predictor: Predictor, path: Path, changes: Mapping[str, Any], is_named: bool, **options: Any
) -> tuple[Table, list[str]]:
    """The table, and notes on how the file was read. This sets the predictor's cosmology.

    `changes` to the cosmology win over the file, which wins over the predictor unless its cosmology `is_named`.
    """
    start = predictor.cosmology
    changed = as_cosmology(changes, lambda: start)
    given = [key for key in COSMOLOGY_KEYS if is_named or key.lower() in map(str.lower, changes)]
    trees = read_merger_trees(path, changed.H0 if "H0" in given else None)
    stated = {key: value for key, value in trees.cosmology.items() if key not in given}
    cosmology = predictor.cosmology = as_cosmology(stated | dict(changes), lambda: start)

    def listed(keys: Any) -> str:
        return ", ".join(f"{key} = {getattr(cosmology, key):g}" for key in keys)

    if assumed := [key for key in COSMOLOGY_KEYS if key not in (*given, *stated)]:
        warn(f"{path} does not give its whole cosmology, so {listed(assumed)} is assumed. Give yours with --cosmology.")
    try:
        found = predictor.walk(trees.mass, trees.redshift, trees.descendant, host=trees.host, **options)
    except InputError as error:
        raise InputError(f"{path}, counting its halos from 0: {error}") from None
    measured = {} if trees.concentration is None else {"measured_concentration": trees.concentration}
    hosts = np.count_nonzero(found["is_host"])
    notes = [*trees.notes, f"Walked {hosts} hosts of {trees.mass.size} halos, with {listed(COSMOLOGY_KEYS)}."]
    return Table({"id": trees.id} | dict(found) | measured), notes


def plot_against_measured(table: Table, path: Path) -> list[str]:
    """Draw each host's concentration against the measured one, and say how well they agree."""
    shown = table["is_host"] & np.isfinite(table["measured_concentration"])
    if not shown.any():
        return ["No host has a measured concentration, so there is no figure."]
    which = "hosts"
    if np.count_nonzero(resolved := shown & (table["resolution"] <= WELL_RESOLVED)) >= FEW_HALOS:
        shown, which = resolved, f"hosts of over {1 / WELL_RESOLVED:g} times the resolution"
    measured, walked = table["measured_concentration"][shown], table["concentration"][shown]
    low, offset, high = np.quantile(np.log10(walked / measured), [0.16, 0.5, 0.84])
    agreement = f"median offset {offset:+.3f} dex, scatter {(high - low) / 2:.3f} dex"
    ends = np.quantile([measured, walked], [0.001, 0.999]) * [0.8, 1.25]

    with journal_style():
        figure = Figure(figsize=(COLUMN * 1.25, COLUMN * 1.05), layout="constrained")
        axes = figure.subplots()
        if measured.size <= MOST_POINTS:
            marks: Any = axes.scatter(measured, walked, c=table["redshift"][shown], s=9, lw=0, cmap="viridis")
            figure.colorbar(marks, label="redshift")
        else:
            edges = np.geomspace(ends[0], ends[1], 61)
            marks = axes.hist2d(measured, walked, edges, norm=LogNorm(), cmap="Blues", rasterized=True)[3]
            figure.colorbar(marks, label="halos")
        axes.axline((1, 1), (10, 10), color=COLOURS[1], lw=0.9)
        axes.set(xscale="log", yscale="log", xlim=ends, ylim=ends)
        axes.set(xlabel=r"measured $c_\mathrm{vir}$", ylabel=r"$c_\mathrm{vir}$ from the walk")
        axes.set_title(f"{measured.size} {which}\n{agreement}", fontsize=9)
        ticks = [tick for tick in (0.5, 1, 2, 3, 5, 10, 20, 30, 50, 100, 300) if ends[0] <= tick <= ends[1]]
        for axis in (axes.xaxis, axes.yaxis):
            axis.set(ticks=ticks, major_formatter=ScalarFormatter(), minor_formatter="")
        save(figure, path)
    return [f"Against the file's own, for {measured.size} {which}: {agreement}. The figure is {path}."]
