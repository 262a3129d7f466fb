"""A run's figures: which they are, what each is drawn from, and sharing them among ranks."""

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Real
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from halocal.chains.files import write_atomically
from halocal.chains.pool import Pool
from halocal.model.registry import BUILT_IN

from ..errors import InputError, nearest
from ..likelihood.goodness import Prediction
from ..store.snapshot import Snapshot, take_snapshot
from .chain_plots import prior_figure, trace_figure
from .corner_plot import corner_figure
from .fit_plot import fit_figure
from .style import check_format, journal_style, render
from .text import for_figure, name_targets

Drawing = Callable[[], Figure]  # it holds only what its figure shows, so that it can be sent to another rank


def plot(
    path: str | Path,
    parameters: Sequence[str] = (),
    *,
    format: str = "png",
    out: str | Path | None = None,
    truths: Mapping[str, float] | None = None,
) -> list[Path]:
    """Draw a run's four figures again, into its folder or `out`, and return the files. It may be live or unfinished.

    `parameters` are those of the corner plot and the traces: names, ["all"], or by default the main ones.
    `format` is "png", "pdf" or "svg". `truths` are values, by name, to mark in the corner plot.
    """
    return draw_run(take_snapshot(path), Path(out or path), parameters, format, truths=truths)


def draw_run(
    run: Snapshot,
    out: Path,
    parameters: Sequence[str] = (),
    suffix: str = "png",
    pool: Pool | None = None,
    truths: Mapping[str, float] | None = None,
) -> list[Path]:
    suffix, names = check_format(suffix), chosen_parameters([run], parameters)
    best = Prediction.from_dict(run.summary["best_fit"])
    drawings: dict[str, Drawing] = {
        "corner": _corner([run], names, [caption(run, "\n")], truths),
        "fit": partial(fit_figure, best, caption(run), form=run.stored.settings.likelihood.form),
        "trace": _traces(run, names),
        "priors": _priors(run),
    }
    order = "fit", "corner", "trace", "priors"  # whoever draws the slowest is left with the quickest
    tasks = [(drawings[name], suffix, name == "corner") for name in order]
    contents = pool.map(_render, None, tasks) if pool else [_render(None, task) for task in tasks]
    out.mkdir(parents=True, exist_ok=True)
    for name, content in zip(order, contents, strict=True):
        write_atomically(out / f"{name}.{suffix}", content)
    return [out / f"{name}.{suffix}" for name in drawings]


def _render(_: None, task: tuple[Drawing, str, bool]) -> bytes:
    drawing, suffix, crop = task
    with journal_style():
        return render(drawing(), suffix, crop)


def chosen_parameters(runs: Sequence[Snapshot], wanted: Sequence[str]) -> list[str]:
    """Those asked for, or else the main ones that the runs share."""
    wanted = [wanted] if isinstance(wanted, str) else list(wanted)
    free = [list(run.draws) for run in runs]
    shared = [name for name in free[0] if all(name in names for names in free)]
    if wanted == ["all"]:
        return shared
    for name in wanted:
        if name not in shared:
            hint = f"Did you mean {nearest(name, shared)!r}?" if shared else "The runs share none."
            raise InputError(f"{name!r} is not a free parameter of every run named. {hint}")
    main = [name for name in shared if all(name in run.summary["watched"] for run in runs)]
    return list(dict.fromkeys(wanted)) or main


def caption(run: Snapshot, separator: str = ", ") -> str:
    """What a run was fitted to, as a figure's text. On separate lines, it is narrow enough for a legend."""
    labels = [target["label"] for target in run.summary["targets"]]
    lines = name_targets(labels, separator).split("\n")
    if separator == "\n":
        lines = [textwrap.fill(line, 26, max_lines=3, placeholder="…") for line in lines]
    return for_figure(separator.join(lines + ["NOT CONVERGED"] * (not run.converged)))


def symbol(run: Snapshot, name: str) -> str:
    """A parameter's label as a figure's text; or its name, if it has no label that matplotlib can set."""
    label = run.stored.label(name)
    if label and run.summary["model"] not in BUILT_IN:
        try:
            MathTextParser("path").parse(f"${label}$")
        except ValueError:
            label = ""
    return f"${label}$" if label else for_figure(name)


def overlay(
    runs: Sequence[Snapshot], names: Sequence[str], legend: Sequence[str], truths: Mapping[str, float] | None = None
) -> Figure:
    return _corner(runs, names, legend, truths)()


def _corner(
    runs: Sequence[Snapshot], names: Sequence[str], legend: Sequence[str], truths: Mapping[str, float] | None
) -> Drawing:
    truths = truths or {}
    for name, value in truths.items():
        chosen_parameters(runs, [name])
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise InputError(f"The true value of {name} is {value!r}. Give a finite number.")
    sizes = [run.summary["parameters"][name]["ess"] for run in runs for name in names]
    ess = float(np.nan_to_num(np.array(sizes, float), nan=1).min())  # it is not known in the first few steps
    draws = [np.column_stack([posterior[name].ravel() for name in names]) for posterior in (run.draws for run in runs)]
    bounds = []
    for name in names:
        priors = [run.stored.priors[name] for run in runs]
        bounds.append((min(prior.low for prior in priors), max(prior.high for prior in priors)))
    labels = [symbol(runs[0], name) for name in names]
    return partial(corner_figure, draws, labels, bounds, legend, ess, [truths.get(name) for name in names])


def _traces(run: Snapshot, names: Sequence[str]) -> Drawing:
    chains = run.stored.chains
    assert chains is not None
    series = [(symbol(run, name), chains.draws[..., chains.names.index(name)]) for name in names]
    series.append(("ln posterior", chains.log_posterior))
    return partial(trace_figure, series, run.summary["burn_in"], run.summary["outliers"], caption(run))


def _priors(run: Snapshot) -> Drawing:
    """Inert parameters are drawn straight from their priors, so they would show nothing."""
    shown = {name: entry for name, entry in run.summary["parameters"].items() if entry["verdict"] != "inert"}
    inert = len(run.summary["parameters"]) - len(shown)
    title = caption(run) + f", leaving out {inert} inert" * bool(inert)
    return partial(prior_figure, [symbol(run, name) for name in shown], list(shown.values()), title)
