"""The distributions of concentration, their four moments, and Table 1."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from halocal.model.arrays import Array

from ..likelihood.goodness import MassBin, moments
from ..outputs.style import PAGE
from ..outputs.text import for_figure
from ..predictions.table import Table
from .study import MODELS, Plate, Study

MOMENTS = "mean", "scatter", "skewness", "kurtosis"
RESAMPLINGS = 400
PUBLISHED = {  # Table 1 of Johnson, Benson & Grin (2021), for the seven COCO bins
    "mean": (1.084, 1.041, 0.996, 0.952, 0.904, 0.869, 0.817),
    "scatter": (0.134, 0.117, 0.108, 0.104, 0.104, 0.101, 0.094),
    "skewness": (-0.038, -0.385, -0.433, -0.540, -0.607, -0.374, -0.395),
    "kurtosis": (0.446, 0.542, 0.418, 0.614, 0.503, -0.135, -0.289),
}


def _densities(mass_bin: MassBin, side: str) -> dict[str, Array]:
    edges = np.array(mass_bin.edges)
    values = {"density": getattr(mass_bin, side), "error": getattr(mass_bin, f"{side}_error")}
    return {"log10_c": (edges[1:] + edges[:-1]) / 2} | {key: np.divide(v, np.diff(edges)) for key, v in values.items()}


def distributions(study: Study, models: Sequence[str]) -> Plate:
    """The figure shows two mass bins, and the table all."""
    bins = {model: study.prediction(model).bins for model in models}
    observed, definition = bins[models[0]], study.target.mass_definition
    shown = sorted({0, len(observed) // 3})
    figure = Figure(figsize=(PAGE * (1 + len(shown)) / 3, 4.0))
    grid = {"height_ratios": (3, 1), "hspace": 0, "wspace": 0.05}
    panels = figure.subplots(2, len(shown), sharex=True, sharey="row", gridspec_kw=grid, squeeze=False)
    for index, (top, bottom) in zip(shown, panels.T, strict=True):
        mass_bin, data = observed[index], _densities(observed[index], "data")
        filled = np.array(mass_bin.data) * mass_bin.halos >= 0.5
        x, y, error = (data[key][filled] for key in ("log10_c", "density", "error"))
        top.errorbar(x, y, error, fmt="ko", ms=2.5, lw=0.7, label=for_figure(study.target.label), zorder=3)
        bottom.fill_between(x, -error / y / np.log(10), error / y / np.log(10), color="0.88", lw=0)
        for model in models:
            density, look = _densities(bins[model][index], "model")["density"].clip(1e-9), MODELS[model]
            top.plot(data["log10_c"], density, "--" if model == "ideal" else "-", color=look.colour, label=look.label)
            if model != "ideal":
                bottom.plot(x, np.log10(density[filled] / y), color=look.colour)
        mass = rf"\log_{{10}} M_\mathrm{{{definition}}}/\mathrm{{M}}_\odot"
        top.set(yscale="log", ylim=(1.5e-3, 150), xlim=(mass_bin.edges[0], mass_bin.edges[-1]))
        top.set_title(rf"${mass_bin.log10_mass_min:.2f} \leq {mass} < {mass_bin.log10_mass_max:.2f}$")
        bottom.set(ylim=(-0.55, 0.55), yticks=(-0.3, 0, 0.3), xlabel=rf"$\log_{{10}} c_\mathrm{{{definition}}}$")
        bottom.locator_params(axis="x", nbins=5, prune="both")
    panels[0, 0].set_ylabel(r"$\mathrm{d}p/\mathrm{d}\log_{10} c$")
    panels[1, 0].set_ylabel(r"$\log_{10}$ model/data")
    panels[0, 0].legend(loc="upper center", ncols=2, fontsize=8, columnspacing=1)
    figure.align_ylabels()
    sides = [(study.target.label, observed, "data"), *((model, bins[model], "model") for model in models)]
    table = Table.stack(
        {"source": source, "log10_mass_min": mass_bin.log10_mass_min} | _densities(mass_bin, side)
        for source, group, side in sides
        for mass_bin in group
    )
    findings = [f"{model}: chi2 = {study.prediction(model).chi2:.0f}" for model in models]
    return Plate(figure, table, findings, cosmology=study.target.cosmology)


def four_moments(study: Study, models: Sequence[str]) -> Plate:
    """The data's errors come from resampling their counts."""
    observed, random = study.prediction(models[0]).bins, np.random.default_rng(0)
    low, high = study.target.mass_bins.T
    resampled = [
        [
            moments(mass_bin.edges, counts / counts.sum())
            for counts in random.multinomial(max(round(mass_bin.halos), 1), mass_bin.data, RESAMPLINGS)
        ]
        for mass_bin in observed
    ]
    values = {study.target.label: np.array([moments(mass_bin.edges, mass_bin.data) for mass_bin in observed])}
    for model in models:
        values[model] = np.array(
            [[getattr(mass_bin, name) for name in MOMENTS] for mass_bin in study.prediction(model).bins]
        )
    errors = np.nanstd(resampled, axis=1)

    figure = Figure(figsize=(PAGE, 4.6), layout="constrained")
    labels = r"mean $\log_{10} c$", "scatter", "skewness", "excess kurtosis"
    for column, axes in enumerate(figure.subplots(2, 2, sharex=True, squeeze=False).flat):
        data = values[study.target.label][:, column]
        axes.errorbar(
            (low + high) / 2, data, errors[:, column], fmt="ko", ms=3, lw=0.8, label=for_figure(study.target.label)
        )
        for model in models:
            axes.plot(
                (low + high) / 2,
                values[model][:, column],
                "s-",
                ms=3,
                color=MODELS[model].colour,
                label=MODELS[model].label,
            )
        axes.set_ylabel(labels[column])
        if column > 1:
            axes.set_xlabel(rf"$\log_{{10}} M_\mathrm{{{study.target.mass_definition}}}/\mathrm{{M}}_\odot$")
    figure.axes[0].legend()

    if study.target.name.startswith("coco") and len(low) == 7:
        values["published"] = np.column_stack(list(PUBLISHED.values()))
    table = Table.stack(
        {"source": source, "log10_mass_min": low, "log10_mass_max": high}
        | dict(zip(MOMENTS, rows.T, strict=True))
        | {
            f"{name}_error": errors[:, at] if source == study.target.label else np.nan
            for at, name in enumerate(MOMENTS)
        }
        for source, rows in values.items()
    )
    findings = [
        f"{model}, first bin: mean {values[model][0, 0]:.3f}, scatter {values[model][0, 1]:.3f}, "
        f"skewness {values[model][0, 2]:+.2f}"
        for model in models
    ]
    return Plate(figure, table, findings, {"table1": table} if models[0] == "walk" else {}, study.target.cosmology)
