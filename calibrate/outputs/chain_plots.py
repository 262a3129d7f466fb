"""Figures of the chains: their traces, and posterior against prior."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from halocal.model.arrays import Array

from .style import COLOURS, PAGE, figure_with_margins

MOST_STEPS = 400  # a longer trace is thinned to this, which is more than the eye resolves


def trace_figure(series: Sequence[tuple[str, Array]], burn_in: int, outliers: Sequence[int], title: str) -> Figure:
    """A panel for each label and array (step, chain)."""
    title = textwrap.fill(title, 60, max_lines=3, placeholder="…")
    figure = figure_with_margins(
        PAGE, 1.25 * len(series), left=0.8, bottom=0.45, top=0.12 + 0.17 * len(title.split("\n"))
    )
    panels = figure.subplots(len(series), sharex=True, gridspec_kw={"hspace": 0.06})
    count = len(series[0][1])
    shown = np.unique(np.linspace(0, count - 1, MOST_STEPS).round().astype(int))
    for axes, (label, values) in zip(panels, series, strict=True):
        paths = np.stack(np.broadcast_arrays(shown + 1.0, values[shown].T), axis=-1)
        ordinary = LineCollection(list(paths), colors=COLOURS[0], alpha=0.25, linewidths=0.5, rasterized=True)
        handles: dict[str, Any] = {"chains": axes.add_collection(ordinary)}
        axes.autoscale_view()
        if outliers:
            rejected = axes.plot(shown + 1, values[shown][:, outliers], color=COLOURS[1], linewidth=0.9)
            handles["rejected"] = rejected[0]
        handles["burn-in"] = axes.axvspan(0, burn_in, color="0.88", linewidth=0, zorder=0)
        axes.set(ylabel=label, xlim=(0, count))
        axes.yaxis.set_label_coords(-0.085, 0.5)
        axes.locator_params(axis="y", nbins=5, steps=[1, 2, 5, 10])
    panels[-1].set_xlabel("step")
    panels[0].set_title(title, loc="left", y=1)
    panels[0].legend(handles.values(), handles, loc="lower right", bbox_to_anchor=(1, 0.95), ncols=3, columnspacing=1)
    return figure


def prior_figure(symbols: Sequence[str], entries: Sequence[dict[str, Any]], title: str) -> Figure:
    """A row for each parameter, from its entry in the summary."""
    title = textwrap.fill(title, 60, max_lines=3, placeholder="…")
    top = 0.42 + 0.17 * len(title.split("\n"))
    figure = figure_with_margins(4.6, 0.2 + 0.17 * len(entries), left=0.95, bottom=0.45, top=top)
    axes = figure.subplots()
    axes.axvspan(-1, 1, color="0.9", linewidth=0, label="prior ±1σ")
    verdicts = {"constrained": COLOURS[0], "pulled": COLOURS[1], "prior": "black"}
    for verdict, colour in verdicts.items():
        rows = [
            (row, (entry["mean"] - entry["prior_mean"]) / entry["prior_sd"], entry["sd"] / entry["prior_sd"])
            for row, entry in enumerate(entries)
            if entry["verdict"] == verdict
        ]
        if rows:
            place, shift, width = zip(*rows, strict=True)
            label = "follows prior" if verdict == "prior" else verdict
            axes.errorbar(shift, place, xerr=width, fmt="o", ms=3, lw=1, color=colour, label=label)
    for row, symbol in enumerate(symbols):  # plain texts are much quicker than ticks
        axes.text(-0.02, row, symbol, transform=axes.get_yaxis_transform(), ha="right", va="center", fontsize=8)
    axes.hlines(range(len(symbols)), 0, 0.015, transform=axes.get_yaxis_transform(), color="black", linewidth=0.6)
    axes.set(yticks=[], ylim=(len(entries) - 0.3, -0.7), xlabel="(posterior − prior mean) / prior sd")
    spacing: dict[str, Any] = {"columnspacing": 0.8, "handletextpad": 0.3, "handlelength": 1.2}
    figure.legend(loc="upper center", ncols=4, title=title, borderaxespad=0.1, **spacing)
    return figure
