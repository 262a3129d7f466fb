"""Drawing the model beside the data, with the residuals below, whatever the kind of observable."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter

from halocal.model.arrays import Array

from ..observables import Panel
from .style import COLOURS, PAGE, figure_with_margins
from .text import for_figure

LARGEST_RESIDUAL = 7
GREY = "0.9"
BAND = {"color": COLOURS[0], "alpha": 0.3, "linewidth": 0}
ROW, MARGIN, RIGHT = 2.0, 0.72, 0.1  # inches: a panel with its residuals, and the figure's margins
BELOW, ABOVE, LINE = 0.48, 0.2, 0.18  # for an axis's label, a panel's title, and a line of the heading


class Section(NamedTuple):
    """Rows of panels of one sort. `draw` fills their grid. All lengths are in inches."""

    rows: int
    columns: int
    draw: Callable[[Figure, GridSpec], None]
    above: float = ABOVE
    between: float = MARGIN
    right: float = RIGHT


def grid_shape(count: int, most_columns: int) -> tuple[int, int]:
    """The fewest rows that hold them, and the fewest columns for those rows."""
    rows = math.ceil(count / most_columns)
    return rows, math.ceil(count / rows)


def stack(sections: Sequence[Section], title: str, label: str) -> Figure:
    """One section below another, under a line of title and a line of legend. `label` names the model."""
    heights = [each.rows * (each.above + ROW + BELOW) for each in sections]
    heading = 0.1 + LINE * (2 + title.count("\n"))
    figure = figure_with_margins(PAGE, sum(heights), left=MARGIN, bottom=0, top=heading)
    whole, top = figure.get_figheight(), sum(heights)
    for each, height in zip(sections, heights, strict=True):
        width = (PAGE - MARGIN - each.right - each.between * (each.columns - 1)) / each.columns
        ends = MARGIN / PAGE, (top - height + BELOW) / whole, 1 - each.right / PAGE, (top - each.above) / whole
        gaps = each.between / width, (each.above + BELOW) / ROW
        each.draw(figure, GridSpec(each.rows, each.columns, figure, *ends, *gaps))
        top -= height
    figure.text(MARGIN / PAGE, 1 - 0.05 / whole, title, va="top")
    _add_legend(figure, label, (MARGIN / PAGE, 1 - (heading - LINE - 0.03) / whole))
    return figure


def _add_legend(figure: Figure, label: str, place: tuple[float, float]) -> None:
    """It names only what has been drawn, which is known by its `gid`."""
    entries = {
        "data": (Line2D([], [], color="k", marker="o", ms=3, ls="none"), "N-body"),
        "model": (Line2D([], [], color=COLOURS[0], lw=1), for_figure(label)),
        "marks": (Line2D([], [], color="k", marker="_", ms=5, ls="none"), for_figure(label)),
        "band": (Patch(**BAND), "±1σ of the trees' noise"),  # type: ignore[arg-type]
        "grey": (Patch(color=GREY, linewidth=0), "Δ = data − model, within 2σ"),
    }
    drawn = {artist.get_gid() for axes in figure.axes for artist in axes.get_children()}
    handles, labels = zip(*(entry for gid, entry in entries.items() if gid in drawn), strict=True)
    figure.legend(
        handles, labels, loc="upper left", bbox_to_anchor=place, ncols=len(labels), borderaxespad=0, borderpad=0,
        handlelength=1.2, handletextpad=0.5, columnspacing=1.4,
    )  # fmt: skip


def add_pair(figure: Figure, grid: GridSpec, index: int, ratio: float = 3) -> tuple[Axes, Axes]:
    """Axes for the values, and below them for the residuals."""
    inner = grid[index].subgridspec(2, 1, height_ratios=(ratio, 1), hspace=0)
    top, bottom = figure.add_subplot(inner[0]), figure.add_subplot(inner[1])
    top.tick_params(labelbottom=False)
    for axes in (top, bottom):
        axes.set_title("", y=1)  # a title with no place given is costly to place, though it be empty
    return top, bottom


def draw_model(axes: Axes, x: Array, model: Array, error: Array) -> None:
    if error.any():
        axes.fill_between(x, model - error, model + error, gid="band", **BAND)  # type: ignore[arg-type]
    axes.plot(x, model, color=COLOURS[0], linewidth=1, marker="_" if x.size == 1 else "", gid="model")


def draw_data(axes: Axes, x: Array, data: Array, error: Array) -> None:
    axes.errorbar(x, data, error, fmt="ko", ms=2, lw=0.7, gid="data")


def draw_residuals(axes: Axes, x: Array, difference: Array, data_error: Array, model_error: Array) -> None:
    """`difference` is the data less the model. Arrowheads stand for residuals off the scale."""
    error = np.hypot(data_error, model_error)
    residuals = difference / np.where(error > 0, error, np.nan)
    axes.axhspan(-2, 2, color=GREY, linewidth=0, gid="grey")
    axes.axhline(0, color=COLOURS[0], linewidth=0.7)
    inside = np.abs(residuals) < LARGEST_RESIDUAL
    axes.plot(x[inside], residuals[inside], "ko", ms=1.8)
    for sign, marker in ((1, "k^"), (-1, "kv")):
        if (beyond := sign * residuals >= LARGEST_RESIDUAL).any():
            axes.plot(x[beyond], np.full(beyond.sum(), sign * LARGEST_RESIDUAL), marker, ms=3)
    axes.set(ylim=(-8, 8), yticks=(-5, 0, 5), ylabel=r"$\Delta/\sigma$")


def label_decades(axes: Axes) -> None:
    """Plain numbers on a logarithmic y axis, with 2 and 5 as well if it is short."""
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
    axes.yaxis.set_minor_formatter(NullFormatter())
    if low > 1e-4 and high < 1e5:
        axes.yaxis.set_major_formatter("{x:g}")


def panel_section(panels: Sequence[Panel]) -> Section:
    """Each with axes of its own."""

    def draw(figure: Figure, grid: GridSpec) -> None:
        for index, panel in enumerate(panels):
            _draw_panel(*add_pair(figure, grid, index), panel)

    lines = 1 + max(panel.title.count("\n") for panel in panels)
    return Section(*grid_shape(len(panels), 2 if len(panels) == 4 else 3), draw, above=0.08 + 0.16 * lines)


def _draw_panel(top: Axes, bottom: Axes, panel: Panel) -> None:
    columns = panel.x, panel.data, panel.data_error, panel.model, panel.model_error
    x, data, data_error, model, model_error = np.array(columns, float)
    draw_model(top, x, model, model_error)
    draw_data(top, x, data, data_error)
    draw_residuals(bottom, x, data - model, data_error, model_error)
    if panel.log_y and (positive := np.append(data[data > 0], model[model > 0])).size:
        top.set(ylim=(positive.min() / 2, positive.max() * 2), yscale="log")
        label_decades(top)
    top.set_ylabel(panel.y_label)
    top.set_title(panel.title, fontsize=8.5, y=1, pad=4)
    bottom.set(xlabel=panel.x_label, xlim=top.get_xlim())
