"""Residuals of the median against peak height: a panel for the model, and one for each peer."""

from collections.abc import Mapping
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from halocal.model.arrays import Array

from ...outputs.style import COLOURS, PAGE, journal_style, save
from ...outputs.text import for_figure
from ..table import Table
from .peers import PEERS

MARKERS = "os^Dv"
REACH = 0.12  # dex. The axes span this either way, unless the model itself lies further out
MOST_IN_LEGEND = 5


def plot_residuals(name: str, cells: Table, families: Mapping[str, Mapping[str, float]], path: Path) -> Path:
    """`families` holds the rms errors, for the legends."""
    reach = 1.1 * np.nanmax(np.abs(cells["model"] - cells["median"]), initial=REACH / 1.1)
    with journal_style():
        figure = Figure(figsize=(PAGE, 0.72 * PAGE), layout="constrained")
        panels = figure.subplots(2, 2, sharex=True, sharey=True)
        for axes, column in zip(panels.flat, ("model", *PEERS), strict=True):
            for (family, errors), colour, marker in zip(families.items(), cycle(COLOURS), cycle(MARKERS)):
                members = cells["family"] == family
                residual = (cells[column] - cells["median"])[members]
                label = family if np.isnan(errors[column]) else f"{family}: {errors[column]:.3f}"
                style = {"color": colour, "marker": marker, "label": for_figure(label)}
                _draw(axes, cells["peak_height"][members], residual, cells["sampling_error"][members], reach, style)
            axes.axhline(0, color="black", linewidth=0.6, zorder=0)
            axes.set_title(for_figure(f"halocal: {name}") if column == "model" else column)
            if len(families) <= MOST_IN_LEGEND:
                axes.legend(fontsize=8, handletextpad=0.1, labelspacing=0.2)
        axes.set(xscale="log", ylim=(-reach, reach))
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        figure.supxlabel(r"Peak height $\nu$", fontsize="medium")
        figure.supylabel(r"Median $\log_{10} c$, model less simulation", fontsize="medium")
        return save(figure, path)


def _draw(axes: Axes, height: Array, residual: Array, error: Array, reach: float, style: dict) -> None:
    """A residual beyond the axes is shown by an arrow at their edge."""
    axes.errorbar(height, residual, error, linestyle="none", markersize=2.8, elinewidth=0.5, alpha=0.85, **style)
    for sign, arrow in ((1, r"$\uparrow$"), (-1, r"$\downarrow$")):
        beyond = height[sign * residual > reach]
        edge = np.full(beyond.size, 0.95 * sign * reach)
        axes.plot(beyond, edge, linestyle="none", marker=arrow, markeredgewidth=0.2, color=style["color"])
