"""A run's figures: the corner plot, the fit, the traces, and prior against posterior."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import InputError, nearest
from ..likelihood.goodness import MassBin, Prediction
from ..store.result import Result, status
from .corner_plot import corner_figure
from .style import COLOURS, PAGE, check_format, journal_style, save


def plot(
    path: str | Path, parameters: Sequence[str] = (), *, format: str = "png", out: str | Path | None = None
) -> list[Path]:
    """Draw a run's figures again, into its folder or `out`. The run may be live or unfinished."""
    return draw_run(status(path), Path(out or path), parameters, format)


def draw_run(result: Result, out: Path, parameters: Sequence[str] = (), suffix: str = "png") -> list[Path]:
    suffix, names = check_format(suffix), chosen_parameters([result], parameters)
    with journal_style():
        figures = {
            "corner": overlay([result], names, [caption(result, "\n")]),
            "fit": _fit_figure(result),
            "trace": _trace_figure(result, names),
            "priors": _prior_figure(result),
        }
        return [save(figure, out / f"{name}.{suffix}") for name, figure in figures.items()]


def chosen_parameters(results: Sequence[Result], wanted: Sequence[str]) -> list[str]:
    """Those asked for, or else the main ones that the runs share."""
    shared = [name for name in results[0].draws if all(name in result.draws for result in results[1:])]
    if list(wanted) == ["all"]:
        return shared
    for name in wanted:
        if name not in shared:
            hint = f"Did you mean {nearest(name, shared)!r}?" if shared else "The runs share none."
            raise InputError(f"{name!r} is not a free parameter of every run named. {hint}")
    main = [name for name in shared if all(name in result.summary["watched"] for result in results)]
    return list(dict.fromkeys(wanted)) or main


def caption(result: Result, separator: str = ", ") -> str:
    labels = [target["label"] for target in result.summary["targets"]]
    if separator == "\n":
        labels = [textwrap.fill(label, 26) for label in labels]
    return separator.join(labels + ["NOT CONVERGED"] * (not result.converged)).replace("$", r"\$")


def overlay(results: Sequence[Result], names: Sequence[str], legend: Sequence[str]) -> Figure:
    draws = [np.column_stack([result.draws[name].ravel() for name in names]) for result in results]
    bounds = []
    for name in names:
        priors = [result.stored.priors[name] for result in results]
        bounds.append((min(prior.low for prior in priors), max(prior.high for prior in priors)))
    return corner_figure(draws, [results[0].stored.label(name) for name in names], bounds, legend)


def _fit_figure(result: Result) -> Figure:
    bins = Prediction.from_dict(result.summary["best_fit"]).bins
    several = len(result.summary["targets"]) > 1
    columns = min(len(bins) + 1, 4)
    rows = math.ceil((len(bins) + 1) / columns)
    figure = Figure(figsize=(PAGE * 1.25 * columns / 4, 2.9 * rows))
    grid = figure.add_gridspec(rows, columns, wspace=0.06, hspace=0.32 if several else 0.22)
    for index, mass_bin in enumerate(bins):
        pair = grid[index].subgridspec(2, 1, height_ratios=(3, 1), hspace=0)
        top, bottom = pair.subplots(sharex=True, squeeze=False).flat
        _draw_bin(top, bottom, mass_bin)
        if several:
            top.set_title(
                textwrap.shorten(mass_bin.target, 38, placeholder="…")
                if " " in mass_bin.target
                else mass_bin.target[:38],
                fontsize=7,
            )
        if index % columns:
            top.tick_params(labelleft=False)
            bottom.tick_params(labelleft=False)
        else:
            top.set_ylabel(r"$\mathrm{d}p/\mathrm{d}\log_{10} c$")
            bottom.set_ylabel(r"$\Delta/\sigma$")
    key = figure.add_subplot(grid[len(bins)])
    key.axis("off")
    title = "" if several and result.converged else "NOT CONVERGED" if several else caption(result, "\n")
    total = rf"total $\chi^2 = {result.summary['chi2']:.0f}$"
    key.legend(*top.get_legend_handles_labels(), loc="center", title=f"{title}\n{total}".strip(), alignment="left")
    return figure


def _draw_bin(top: Axes, bottom: Axes, mass_bin: MassBin) -> None:
    edges = np.array(mass_bin.edges)
    centres, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    model, model_error, data, data_error = (
        np.array(values, float) / widths
        for values in (mass_bin.model, mass_bin.model_error, mass_bin.data, mass_bin.data_error)
    )
    filled = np.array(mass_bin.data) * mass_bin.halos >= 0.5
    band = {"baseline": np.maximum(model - model_error, 1e-9), "fill": True, "alpha": 0.3, "linewidth": 0}
    top.stairs(np.maximum(model + model_error, 1e-9), edges, color=COLOURS[0], **band)
    top.stairs(np.maximum(model, 1e-9), edges, color=COLOURS[0], baseline=None, label="best-fit model")
    top.errorbar(centres[filled], data[filled], data_error[filled], fmt="ko", ms=2, lw=0.7, label="N-body")
    top.set(yscale="log", ylim=(8e-4, 90), xlim=edges[[0, -1]])
    mass = (
        rf"M_\mathrm{{{mass_bin.mass_definition}}} = 10^{{{mass_bin.log10_mass_min:.2f}-{mass_bin.log10_mass_max:.2f}}}"
    )
    text = rf"${mass}\,\mathrm{{M}}_\odot$" + f"\n$\\chi^2 = {mass_bin.chi2:.1f}$"
    top.text(0.05, 0.95, text, transform=top.transAxes, va="top", fontsize=8.5)
    pulls = (data - model) / np.hypot(model_error, data_error)
    bottom.axhspan(-2, 2, color="0.9", linewidth=0)
    bottom.axhline(0, color=COLOURS[0], linewidth=0.7)
    bottom.plot(centres[np.abs(pulls) < 7], pulls[np.abs(pulls) < 7], "ko", ms=1.8)
    for sign, marker in ((1, "k^"), (-1, "kv")):  # arrowheads stand for residuals off the scale
        bottom.plot(centres[sign * pulls >= 7], np.full((sign * pulls >= 7).sum(), 7 * sign), marker, ms=3)
    bottom.set(ylim=(-8, 8), yticks=(-5, 0, 5), xlabel=rf"$\log_{{10}} c_\mathrm{{{mass_bin.mass_definition}}}$")
    bottom.locator_params(axis="x", nbins=4, prune="both")


def _trace_figure(result: Result, names: Sequence[str]) -> Figure:
    chains, summary = result.stored.chains, result.summary
    assert chains is not None
    series = {f"${result.stored.label(name)}$": chains.draws[..., chains.names.index(name)] for name in names}
    series["ln posterior"] = chains.log_posterior
    figure = Figure(figsize=(PAGE, 0.6 + 1.4 * len(series)))
    panels = figure.subplots(len(series), sharex=True, gridspec_kw={"hspace": 0.06})
    steps = np.arange(1, len(chains.draws) + 1)
    for axes, (label, values) in zip(panels, series.items(), strict=True):
        ordinary = axes.plot(steps, values, color=COLOURS[0], alpha=0.25, linewidth=0.5, rasterized=True)
        handles = {"chains": ordinary[0]}
        if summary["outliers"]:
            rejected = axes.plot(steps, values[:, summary["outliers"]], color=COLOURS[1], linewidth=0.9)
            handles[f"rejected: {', '.join(map(str, summary['outliers']))}"] = rejected[0]
        handles["burn-in"] = axes.axvspan(0, summary["burn_in"], color="0.88", linewidth=0, zorder=0)
        axes.set(ylabel=label, xlim=(0, steps[-1]))
    panels[-1].set_xlabel("step")
    panels[0].set_title(textwrap.fill(caption(result), 60), loc="left")
    panels[0].legend(handles.values(), handles, loc="lower right", bbox_to_anchor=(1, 0.97), ncols=3)
    figure.align_ylabels()
    return figure


def _prior_figure(result: Result) -> Figure:
    parameters = result.summary["parameters"]
    figure = Figure(figsize=(4.6, 1.2 + 0.2 * len(parameters)))
    axes = figure.subplots()
    axes.axvspan(-1, 1, color="0.9", linewidth=0)
    verdicts = {"constrained": COLOURS[0], "pulled": COLOURS[1], "prior": "black", "inert": "0.6"}
    for verdict, colour in verdicts.items():
        rows = [
            (row, (entry["mean"] - entry["prior_mean"]) / entry["prior_sd"], entry["sd"] / entry["prior_sd"])
            for row, entry in enumerate(parameters.values())
            if entry["verdict"] == verdict
        ]
        if rows:
            place, shift, width = zip(*rows, strict=True)
            label = "follows prior" if verdict == "prior" else verdict
            axes.errorbar(shift, place, xerr=width, fmt="o", ms=3, lw=1, color=colour, label=label)
    axes.set_yticks(range(len(parameters)), [f"${result.stored.label(name)}$" for name in parameters], fontsize=8)
    axes.set(ylim=(len(parameters) - 0.3, -0.7), xlabel="(posterior $-$ prior mean) / prior sd")
    title = textwrap.fill(caption(result), 60)
    axes.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=4,
        title=title,
        columnspacing=0.8,
        handletextpad=0.3,
    )
    return figure
