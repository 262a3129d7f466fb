"""Concentrations in bins of mass: each histogram, their medians and scatters, or the misfit of many."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.ticker import MaxNLocator

from halocal.model.arrays import Array

from ..likelihood.goodness import MassBin
from ..observables import Comparison
from ..observables.quantiles import median_and_scatter
from .panels import ABOVE, GREY, Section, add_pair, draw_data, draw_model, draw_residuals, grid_shape, label_decades
from .text import for_figure

MOST_HISTOGRAMS = 20
DECADES = {1e-3: "0.001", 1e-2: "0.01", 0.1: "0.1", 1: "1", 10: "10"}
COLOUR_BAR = 0.75  # inches


def histogram_section(bins: Sequence[MassBin]) -> Section:
    several = len({mass_bin.target for mass_bin in bins}) > 1

    def draw(figure: Figure, grid: GridSpec) -> None:
        for index, mass_bin in enumerate(bins):
            top, bottom = add_pair(figure, grid, index)
            _draw_histogram(top, bottom, mass_bin)
            low, high = mass_bin.edges[0], mass_bin.edges[-1]
            ticks = [at for at in MaxNLocator(4).tick_values(low, high) if 0.05 < (at - low) / (high - low) < 0.95]
            for axes in (top, bottom):
                axes.set(xticks=ticks, xlim=(low, high))
                if index % grid.ncols:
                    axes.set_ylabel("")
                    axes.tick_params(labelleft=False)
            name = mass_bin.target if len(mass_bin.target) <= 34 else f"…{mass_bin.target[-33:]}"
            top.set_title(for_figure(name) if several else "", fontsize=7, y=1, pad=3)

    return Section(*grid_shape(len(bins), 4), draw, above=ABOVE if several else 0.02, between=0.08)


def _draw_histogram(top: Axes, bottom: Axes, mass_bin: MassBin) -> None:
    edges, definition = np.array(mass_bin.edges), rf"_\mathrm{{{mass_bin.mass_definition}}}"
    centres, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    shares = mass_bin.model, mass_bin.model_error, mass_bin.data, mass_bin.data_error
    model, model_error, data, data_error = np.array(shares, float) / widths
    filled = np.array(mass_bin.data) * mass_bin.halos >= 0.5
    draw_model(top, np.repeat(edges, 2)[1:-1], np.repeat(model, 2), np.repeat(model_error, 2))
    draw_data(top, centres[filled], data[filled], data_error[filled])
    draw_residuals(bottom, centres, data - model, data_error, model_error)
    top.set(ylim=(8e-4, 150), yscale="log", ylabel=r"$\mathrm{d}p/\mathrm{d}\log_{10} c$")
    top.minorticks_off()
    top.set_yticks(list(DECADES), DECADES.values())
    masses = f"{mass_bin.log10_mass_min:.2f}–{mass_bin.log10_mass_max:.2f}"
    style: dict[str, Any] = {"transform": top.transAxes, "va": "top", "fontsize": 8.5}
    top.text(0.05, 0.95, rf"$M{definition} = 10^{{{masses}}}\,\mathrm{{M}}_\odot$", **style)
    top.text(0.95, 0.82, f"χ² = {mass_bin.chi2:.1f}", ha="right", **style)
    bottom.set_xlabel(rf"$\log_{{10}} c{definition}$")


def quantile_section(bins: Sequence[MassBin], fitted: Sequence[Comparison] = ()) -> Section:
    """Medians and scatters against mass. Where those were `fitted`, the residuals have the likelihood's errors."""
    mass, colours = _masses(bins), _colours(bins)
    data, model = (
        np.hstack([median_and_scatter(np.array(one.edges), np.array([getattr(one, name)], float)) for one in bins])
        for name in ("data", "model")
    )

    def draw(figure: Figure, grid: GridSpec) -> None:
        for index, label in enumerate((r"median $\log_{10} c$", r"scatter in $\log_{10} c$")):
            top, bottom = add_pair(figure, grid, index, ratio=1.8)
            if panels := [each.panels[index] for each in fitted]:
                model[index] = np.concatenate([np.array(one.model, float) for one in panels])
            top.vlines(mass, data[index], model[index], color="0.6", linewidth=0.5)
            top.scatter(mass, data[index], gid="data", **colours)
            top.plot(mass, model[index], "k_", ms=4, markeredgewidth=0.7, zorder=4, gid="marks")
            top.set_ylabel(label)
            residuals = data[index] - model[index]
            if panels:
                residuals /= np.concatenate([np.array(one.data_error, float) for one in panels])
                bottom.axhspan(-2, 2, color=GREY, linewidth=0, gid="grey")
            bottom.axhline(0, color="0.5", linewidth=0.7)
            bottom.scatter(mass, residuals, **colours)
            bottom.margins(y=0.15)
            bottom.set(ylabel=r"$\Delta/\sigma$" if panels else "data − model", xlabel=_mass_label(bins))
        if "norm" in colours:
            whole, (low,), (high,) = figure.get_figwidth(), *grid.get_grid_positions(figure)[:2]
            bar = figure.add_axes((1 - (COLOUR_BAR - 0.08) / whole, low, 0.12 / whole, high - low))
            figure.colorbar(ScalarMappable(colours["norm"], colours["cmap"]), bar, label="redshift")

    return _two_columns(draw, colours)


def misfit_section(bins: Sequence[MassBin]) -> Section:
    """The χ² of each histogram, and the residual of each of their filled bins."""
    colours = _colours(bins)

    def draw(figure: Figure, grid: GridSpec) -> None:
        left, right = figure.add_subplot(grid[0]), figure.add_subplot(grid[1])
        left.scatter(_masses(bins), [one.chi2 / max(one.filled_bins, 1) for one in bins], **colours)
        left.axhline(1, color="0.5", linewidth=0.7)
        left.set(yscale="log", xlabel=_mass_label(bins), ylabel="χ² for each filled bin")
        label_decades(left)
        offsets, residuals, redshifts = np.hstack([_filled_bins(one) for one in bins])
        dots: dict[str, Any] = colours | {"s": 3, "rasterized": True} | ({"c": redshifts} if "norm" in colours else {})
        right.axhspan(-2, 2, color=GREY, linewidth=0, gid="grey")
        right.scatter(offsets, residuals, **dots)
        right.set(xlabel=r"$\log_{10} c$, less the N-body median", ylabel=r"$\Delta/\sigma$ of each filled bin")

    return _two_columns(draw, colours)


def _two_columns(draw: Callable[[Figure, GridSpec], None], colours: dict[str, Any]) -> Section:
    section = Section(1, 2, draw, above=0.02)
    return section._replace(right=COLOUR_BAR) if "norm" in colours else section


def _filled_bins(mass_bin: MassBin) -> Array:
    """Rows of their offsets from the median, their residuals and their redshift."""
    edges, data, model = (np.array(each, float) for each in (mass_bin.edges, mass_bin.data, mass_bin.model))
    filled = data * mass_bin.halos >= 0.5
    offsets = (edges[1:] + edges[:-1])[filled] / 2 - median_and_scatter(edges, data[None])[0]
    error = np.hypot(*np.array([mass_bin.data_error, mass_bin.model_error], float))
    return np.array([offsets, (data - model)[filled] / error[filled], np.full(offsets.size, mass_bin.redshift)])


def _masses(bins: Sequence[MassBin]) -> Array:
    """Targets that share a mass bin stand side by side within it."""
    mass = np.array([(mass_bin.log10_mass_min + mass_bin.log10_mass_max) / 2 for mass_bin in bins])
    for centre in np.unique(mass):
        sharing = np.flatnonzero(mass == centre)
        width = bins[sharing[0]].log10_mass_max - bins[sharing[0]].log10_mass_min
        mass[sharing] += width * min(0.8 / sharing.size, 0.06) * (np.arange(sharing.size) - (sharing.size - 1) / 2)
    return mass


def _mass_label(bins: Sequence[MassBin]) -> str:
    definition, *others = {mass_bin.mass_definition for mass_bin in bins}
    if others:
        return r"$\log_{10} M/\mathrm{M}_\odot$, as each target defines it"
    return rf"$\log_{{10}} M_\mathrm{{{definition}}}/\mathrm{{M}}_\odot$"


def _colours(bins: Sequence[MassBin]) -> dict[str, Any]:
    """For `scatter`: by redshift, if there are several."""
    redshift, dots = np.array([mass_bin.redshift for mass_bin in bins]), {"s": 10, "linewidths": 0, "zorder": 3}
    if np.ptp(redshift) == 0:
        return dots | {"color": "k"}
    return dots | {"c": redshift, "norm": Normalize(0, redshift.max()), "cmap": "viridis"}
