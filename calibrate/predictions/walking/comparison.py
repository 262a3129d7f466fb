"""The walk's concentrations against those that a file has."""

from pathlib import Path
from typing import Any

import numpy as np

from halocal.model.arrays import Array

from ..table import Table

WELL_RESOLVED = 0.05  # the greatest `resolution` of a halo that is compared, if there are enough such halos
FEW_HALOS, MOST_POINTS = 10, 2000
MOST_KEPT = 200_000
_NAMES = "concentration", "measured_concentration", "resolution", "redshift"


class Comparison:
    """Keeps the hosts that have a measured concentration: all of them, or of a large box an even sample."""

    def __init__(self) -> None:
        self._kept, self._stride = np.empty((len(_NAMES), 0)), 1

    def add(self, table: Table) -> None:
        if "measured_concentration" in table:
            rows = np.flatnonzero(table["is_host"] & np.isfinite(table["measured_concentration"]))[:: self._stride]
            self._kept = np.hstack([self._kept, [table[name][rows] for name in _NAMES]])
        while self._kept.shape[1] > MOST_KEPT:
            self._kept, self._stride = self._kept[:, ::2], 2 * self._stride

    def plot(self, path: Path, definition: str) -> list[str]:
        """Draw each host's concentration against the measured one, and say how well they agree."""
        return _plot(dict(zip(_NAMES, self._kept, strict=True)), path, definition, self._stride > 1)


def _plot(table: dict[str, Array], path: Path, definition: str, is_sample: bool) -> list[str]:
    from matplotlib.colors import LogNorm
    from matplotlib.figure import Figure
    from matplotlib.ticker import ScalarFormatter

    from ...outputs.style import COLOURS, COLUMN, journal_style, save

    shown = np.ones(table["concentration"].size, bool)
    if not shown.any():
        return ["No host has a measured concentration, so there is no figure."]
    which = "sampled hosts" if is_sample else "hosts"
    if np.count_nonzero(resolved := shown & (table["resolution"] <= WELL_RESOLVED)) >= FEW_HALOS:
        shown, which = resolved, f"{which} of over {1 / WELL_RESOLVED:g} times the resolution"
    measured, walked = table["measured_concentration"][shown], table["concentration"][shown]
    low, offset, high = np.quantile(np.log10(walked / measured), [0.16, 0.5, 0.84])
    agreement = f"median offset {offset:+.3f} dex, scatter {(high - low) / 2:.3f} dex"
    ends = np.quantile([measured, walked], [0.001, 0.999]) * [0.8, 1.25]

    symbol = rf"$c_\mathrm{{{definition}}}$"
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
        axes.set(xlabel=f"measured {symbol}", ylabel=f"{symbol} from the walk")
        axes.set_title(f"{measured.size} {which}\n{agreement}", fontsize=9)
        ticks = [tick for tick in (0.5, 1, 2, 3, 5, 10, 20, 30, 50, 100, 300) if ends[0] <= tick <= ends[1]]
        for axis in (axes.xaxis, axes.yaxis):
            axis.set(ticks=ticks, major_formatter=ScalarFormatter(), minor_formatter="")
        save(figure, path)
    return [f"Against the file's own, for {measured.size} {which}: {agreement}. The figure is {path}."]
