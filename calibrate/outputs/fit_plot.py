"""The best fit over the data: each histogram if they are few, and otherwise their medians and scatters against mass."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..likelihood.goodness import MassBin, Prediction
from .report import median_and_scatter
from .style import COLOURS, PAGE, figure_with_margins
from .text import for_figure

MOST_PANELS = 19
DECADES = {1e-3: "0.001", 1e-2: "0.01", 0.1: "0.1", 1: "1", 10: "10"}
LARGEST_PULL = 7


def fit_figure(prediction: Prediction, title: str) -> Figure:
    total = rf"total $\chi^2$ = {prediction.chi2:.0f}"
    if len(prediction.bins) > MOST_PANELS:
        return _overview(prediction.bins, ", ".join([title.replace("\n", " "), total]))
    return _histograms(prediction.bins, f"{title}\n{total}")


def _histograms(bins: Sequence[MassBin], title: str) -> Figure:
    several = len({mass_bin.target for mass_bin in bins}) > 1
    columns = min(len(bins) + 1, 4)
    rows = math.ceil((len(bins) + 1) / columns)
    gap = 0.62 if several else 0.48  # inches between rows
    width, height = 0.7 + (PAGE - 0.3) * columns / 4, 2.0 * rows + gap * (rows - 1)
    figure = figure_with_margins(width, height, left=0.62, bottom=0.45, top=0.25 if several else 0.08)
    grid = figure.add_gridspec(rows, columns, wspace=0.06, hspace=gap / 2.0)
    for index, mass_bin in enumerate(bins):
        top, bottom = grid[index].subgridspec(2, 1, height_ratios=(3, 1), hspace=0).subplots(squeeze=False).flat
        _draw_histogram(top, mass_bin)
        _draw_pulls(bottom, mass_bin)
        low, high = mass_bin.edges[0], mass_bin.edges[-1]
        ticks = [at for at in MaxNLocator(4).tick_values(low, high) if 0.05 < (at - low) / (high - low) < 0.95]
        for axes, label in ((top, r"$\mathrm{d}p/\mathrm{d}\log_{10} c$"), (bottom, r"$\Delta/\sigma$")):
            axes.set(xticks=ticks, xlim=(low, high), ylabel="" if index % columns else label)
            axes.tick_params(labelleft=not index % columns, labelbottom=axes is bottom)
            axes.yaxis.set_label_coords(-0.24, 0.5)
            axes.xaxis.set_label_coords(0.5, -0.42)
        name = mass_bin.target if len(mass_bin.target) <= 34 else f"…{mass_bin.target[-33:]}"
        top.set_title(for_figure(name) if several else "", fontsize=7, y=1)
        bottom.set_title("", y=1)  # a title with no place given is costly to place, though it be empty
    place = grid[len(bins)].get_position(figure)
    centre = (place.x0 + place.x1) / 2, (place.y0 + place.y1) / 2
    handles, labels = top.get_legend_handles_labels()
    figure.legend(handles, labels, loc="center", bbox_to_anchor=centre, title=title, title_fontsize=9, alignment="left")
    return figure


def _draw_histogram(axes: Axes, mass_bin: MassBin) -> None:
    edges = np.array(mass_bin.edges)
    centres, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    shares = mass_bin.model, mass_bin.model_error, mass_bin.data, mass_bin.data_error
    model, model_error, data, data_error = (np.array(values, float) / widths for values in shares)
    corners = np.repeat(edges, 2)[1:-1]
    low, middle, high = (np.repeat(np.maximum(model + sign * model_error, 1e-9), 2) for sign in (-1, 0, 1))
    axes.fill_between(corners, low, high, color=COLOURS[0], alpha=0.3, linewidth=0)
    axes.plot(corners, middle, color=COLOURS[0], linewidth=1, label="best-fit model")
    filled = np.array(mass_bin.data) * mass_bin.halos >= 0.5
    axes.errorbar(centres[filled], data[filled], data_error[filled], fmt="ko", ms=2, lw=0.7, label="N-body")
    axes.set(ylim=(8e-4, 150), yscale="log")
    axes.minorticks_off()
    axes.set_yticks(list(DECADES), DECADES.values())
    masses = f"{mass_bin.log10_mass_min:.2f}–{mass_bin.log10_mass_max:.2f}"
    text = rf"$M_\mathrm{{{mass_bin.mass_definition}}} = 10^{{{masses}}}\,\mathrm{{M}}_\odot$"
    axes.text(0.05, 0.95, text, transform=axes.transAxes, va="top", fontsize=8.5)
    axes.text(0.95, 0.82, f"χ² = {mass_bin.chi2:.1f}", transform=axes.transAxes, va="top", ha="right", fontsize=8.5)


def _draw_pulls(axes: Axes, mass_bin: MassBin) -> None:
    edges = np.array(mass_bin.edges)
    centres = (edges[1:] + edges[:-1]) / 2
    error = np.hypot(np.array(mass_bin.model_error, float), np.array(mass_bin.data_error, float))
    pulls = (np.array(mass_bin.data, float) - np.array(mass_bin.model, float)) / error
    axes.axhspan(-2, 2, color="0.9", linewidth=0)
    axes.axhline(0, color=COLOURS[0], linewidth=0.7)
    inside = np.abs(pulls) < LARGEST_PULL
    axes.plot(centres[inside], pulls[inside], "ko", ms=1.8)
    for sign, marker in ((1, "k^"), (-1, "kv")):  # arrowheads stand for residuals off the scale
        if (beyond := sign * pulls >= LARGEST_PULL).any():
            axes.plot(centres[beyond], np.full(beyond.sum(), sign * LARGEST_PULL), marker, ms=3)
    axes.set(ylim=(-8, 8), yticks=(-5, 0, 5), xlabel=rf"$\log_{{10}} c_\mathrm{{{mass_bin.mass_definition}}}$")


def _overview(bins: Sequence[MassBin], title: str) -> Figure:
    mass = np.array([(mass_bin.log10_mass_min + mass_bin.log10_mass_max) / 2 for mass_bin in bins])
    for centre in np.unique(mass):  # targets that share a mass bin stand side by side within it
        sharing = np.flatnonzero(mass == centre)
        width = bins[sharing[0]].log10_mass_max - bins[sharing[0]].log10_mass_min
        mass[sharing] += width * min(0.8 / sharing.size, 0.06) * (np.arange(sharing.size) - (sharing.size - 1) / 2)
    redshift = np.array([mass_bin.redshift for mass_bin in bins])
    model_median, model_scatter = np.array([median_and_scatter(one.edges, one.model) for one in bins]).T
    data_median, data_scatter = np.array([median_and_scatter(one.edges, one.data) for one in bins]).T
    misfit = np.array([max(mass_bin.chi2, 0.01) for mass_bin in bins])

    figure = figure_with_margins(PAGE, 6.2, left=0.92, right=0.7, bottom=0.5, top=0.35)
    panels = figure.subplots(4, sharex=True, gridspec_kw={"hspace": 0.09, "height_ratios": (2.2, 1, 1, 1)})
    rows = {
        r"median $\log_{10} c$": (data_median, None),
        "model − data\nin the median": (model_median - data_median, 0),
        "model − data\nin the scatter": (model_scatter - data_scatter, 0),
        "χ²": (misfit, None),
    }
    scale = Normalize(0, max(redshift.max(), 0.1))
    for axes, (label, (values, ideal)) in zip(panels, rows.items(), strict=True):
        points = axes.scatter(mass, values, s=10, c=redshift, norm=scale, cmap="viridis", linewidths=0, zorder=3)
        axes.set_ylabel(label)
        axes.yaxis.set_label_coords(-0.085, 0.5)
        if ideal is not None:
            axes.axhline(ideal, color="0.5", linewidth=0.7)
    panels[0].vlines(mass, data_median, model_median, color="0.6", linewidth=0.5)
    (marks,) = panels[0].plot(mass, model_median, "k_", ms=4, markeredgewidth=0.7, zorder=4)
    (dots,) = panels[0].plot([], [], "o", color="0.4", ms=3)
    panels[0].legend([dots, marks], ["N-body", "best-fit model"], loc="upper right")
    panels[0].set_title(title, loc="left", y=1)
    panels[-1].set_yscale("log")
    panels[-1].minorticks_off()
    panels[-1].set_xlabel(r"$\log_{10} M/\mathrm{M}_\odot$, in each target's mass definition")
    top, bottom = panels[0].get_position(), panels[-1].get_position()
    figure.colorbar(points, figure.add_axes((top.x1 + 0.015, bottom.y0, 0.02, top.y1 - bottom.y0)), label="redshift")
    return figure
