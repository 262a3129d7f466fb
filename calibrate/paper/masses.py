"""Concentration beyond the calibrated masses, and against the trees' resolution."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import gaussian_kde

from halocal.model import COCO, MULTIDARK
from halocal.model.arrays import Array

from ..outputs.style import COLOURS, COLUMN
from ..predictions.table import Table
from .nbody import LEAST_HALOS
from .study import BIGMDPL, MODELS, Plate, Study, legend

RESOLUTIONS = 1e-2, 3e-3, 1e-3, 3e-4, 1e-4
RESOLUTION_MASSES = {5e9: r"5 \times 10^{9}", 1e12: "10^{12}"}


def high_mass(study: Study) -> Plate:
    samples = {model: study.halos(model, BIGMDPL, 0.5)["concentration"] for model in ("walk", "ludlow")}
    for label, halos in study.nbody.halos.items():
        if (heavy := halos["mass"] > BIGMDPL.mass_range[0]).sum() >= LEAST_HALOS:
            samples[label] = halos["concentration"][heavy]
    edges, fine = np.linspace(0.0, 1.5, 38), np.linspace(0.3, 1.2, 181)
    histograms = {source: (np.histogram(np.log10(sample), edges)[0], edges) for source, sample in samples.items()}
    findings = [
        f"{source}: peak at c = {10 ** fine[gaussian_kde(np.log10(sample))(fine).argmax()]:.2f}, "
        f"median {np.median(sample):.2f}, scatter {np.log10(sample).std():.3f} dex"
        for source, sample in samples.items()
    ]
    for label, target in study.nbody.histograms.items():
        heavy = target.mass_bins[:, 1] > np.log10(BIGMDPL.mass_range[0])
        source = rf"{label.partition('_')[0]}, $M_\mathrm{{vir}} > 10^{{{target.mass_bins[heavy][0, 0]:g}}}$"
        histograms[source] = target.counts[heavy].sum(axis=0), target.concentration_edges

    figure = Figure(figsize=(COLUMN * 1.15, 3.2))
    axes, rows = figure.subplots(), []
    for source, (counts, bins) in histograms.items():
        label, colour = MODELS[source][:2] if source in MODELS else (source, "black")
        density = counts / counts.sum() / np.diff(bins)
        axes.stairs(density, bins, color=colour, lw=1.3, label=label)
        rows.append({"source": source, "log10_c_min": bins[:-1], "log10_c_max": bins[1:], "density": density})
    axes.set(xlim=(0.2, 1.3), xlabel=r"$\log_{10} c_\mathrm{vir}$", title=BIGMDPL.title)
    axes.set(ylim=(0, 1.4 * axes.get_ylim()[1]), ylabel=r"$\mathrm{d}p/\mathrm{d}\log_{10} c$")
    legend(axes, len(rows) > 2, loc="upper right")
    return Plate(figure, Table.stack(rows), findings)


def klypin_concentration(mass: Array) -> Array:
    """c_vir of Klypin et al. (2016) at z = 0, NaN outside their range. colossus's current cosmology is put back."""
    from colossus.cosmology import cosmology
    from colossus.halo.concentration import modelKlypin16fromM

    before = cosmology.current_cosmo
    try:
        cosmology.setCosmology("planck13", persistence="")
        concentration, valid = modelKlypin16fromM(mass * MULTIDARK.h, 0.0, "vir")
    finally:
        cosmology.current_cosmo = before
    return np.where(valid, concentration, np.nan)


def relation(study: Study) -> Plate:
    mass = 10 ** np.arange(8.0, 15.6, 0.5)
    curves = {
        model: study.predictor(model).relation(mass, study.count(0.04))["mean_concentration"]
        for model in ("walk", "ludlow")
    }
    curves["klypin"] = klypin_concentration(mass)
    figure = Figure(figsize=(COLUMN * 1.15, 3.2))
    axes = figure.subplots()
    for source, curve in curves.items():
        label, colour = MODELS[source][:2] if source in MODELS else ("Klypin et al. (2016)", "black")
        axes.plot(mass, curve, color=colour, label=label)
    axes.set(xscale="log", xlim=mass[[0, -1]], ylim=(0, None), title="MultiDark cosmology, $z = 0$")
    axes.set(xlabel=r"$M_\mathrm{vir}/\mathrm{M}_\odot$", ylabel=r"mean $c_\mathrm{vir}$")
    axes.legend()
    ratios = curves["walk"] / curves["klypin"]
    findings = [
        "walk over Klypin et al.: "
        + ", ".join(f"{ratio:.2f} at {at:.0e}" for at, ratio in zip(mass[6::2], ratios[6::2], strict=True))
    ]
    return Plate(
        figure, Table.stack({"source": s, "mass": mass, "mean_concentration": c} for s, c in curves.items()), findings
    )


def resolution(study: Study) -> Plate:
    rows: list[dict[str, Any]] = []
    for least_share in RESOLUTIONS:
        predictor = study.predictor("walk", COCO, {"trees.resolution": least_share})
        found = predictor.relation(list(RESOLUTION_MASSES), study.count(0.1), definition="200c")
        rows.append(
            {"resolution": least_share}
            | {k: found[k] for k in ("mass", "mean_log10_concentration", "scatter", "tree_error")}
        )
    table, findings = Table.stack(rows), []
    figure = Figure(figsize=(COLUMN * 1.15, 3.8))
    top, bottom = figure.subplots(2, sharex=True, gridspec_kw={"hspace": 0}, squeeze=False).flat
    for (mass, text), colour in zip(RESOLUTION_MASSES.items(), COLOURS[::2], strict=False):
        mean, scatter, error = (
            table[k][table["mass"] == mass] for k in ("mean_log10_concentration", "scatter", "tree_error")
        )
        look = {"fmt": "o-", "ms": 3, "color": colour, "label": rf"$M_\mathrm{{200c}} = {text}\,\mathrm{{M}}_\odot$"}
        top.errorbar(RESOLUTIONS, mean, error, **look)
        bottom.errorbar(RESOLUTIONS, scatter, error / np.sqrt(2), **look)
        findings.append(f"{mass:.0e} Msun: means span {np.ptp(mean):.3f} dex and scatters {np.ptp(scatter):.3f}")
    top.set(ylabel=r"mean $\log_{10} c_\mathrm{200c}$", ylim=(0.82, 1.18))
    bottom.set(ylabel="scatter", ylim=(0.07, 0.145), xscale="log", xlabel=r"$M_\mathrm{res}/M_0$")
    top.legend(loc="center right")
    figure.align_ylabels()
    return Plate(figure, table, findings, cosmology=COCO)
