"""Concentration against a halo's other properties: its virial ratio, its energy and its spin."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter
from scipy.stats import binned_statistic, spearmanr

from halocal.model import get_profile
from halocal.model.arrays import Array

from ..outputs.style import COLOURS, PAGE
from ..predictions.table import Table
from .study import MODELS, VSMDPL, Plate, Study, legend

PERCENTILES = {"p10": (10, ":"), "p50": (50, "-"), "p90": (90, "--")}
SPIN_EDGES = np.geomspace(0.004, 0.2, 18)
BETT_MEDIAN = 0.0381  # of the sample of Bett et al. (2007)
POINTS_SHOWN, FEW_HALOS = 5000, 100


def _binned(x: Array, y: Array, edges: Array, percentile: float) -> Array:
    """NaN in bins that have too few halos: under 1% of a small sample, or under 30."""
    least = np.clip(x.size / 100, 3, 30)

    def statistic(members: Array) -> float:
        return float(np.percentile(members, percentile)) if len(members) >= least else np.nan

    return binned_statistic(x, y, statistic, edges)[0]


def virial_ratio(study: Study) -> Plate:
    concentration, profile = np.geomspace(2, 40, 53), get_profile("nfw")
    ratio, energy = profile.virial_ratio(concentration), profile.energy(concentration)
    rows: list[dict[str, Any]] = [
        {"source": "nfw", "concentration": concentration, "virial_ratio": ratio, "energy": energy}
    ]
    figure = Figure(figsize=(PAGE, 3.0), layout="constrained")
    left, right = figure.subplots(1, 2, squeeze=False).flat
    left.plot(concentration, ratio, label="NFW in Jeans equilibrium", zorder=3)
    right.plot(concentration, energy, label="NFW in Jeans equilibrium")
    edges = concentration[::4]
    for label, halos in study.nbody.with_column("virial_ratio", VSMDPL.mass_range[0]).items():
        x, y, step = halos["concentration"], halos["virial_ratio"], halos["mass"].size // POINTS_SHOWN + 1
        low, median, high = (_binned(x, y, edges, percentile) for percentile in (25, 50, 75))
        centres = np.sqrt(edges[1:] * edges[:-1])
        left.plot(
            x[::step], y[::step], ".", color="0.6", ms=1.5 if x.size > FEW_HALOS else 5, rasterized=True, zorder=0
        )
        left.errorbar(centres, median, [median - low, high - median], fmt="ko", ms=3, lw=0.8, label=label)
        rows.append({"source": label, "concentration": centres, "virial_ratio": median, "energy": np.nan})
    left.set(ylabel="$2T/|W|$", ylim=(0.9, 1.9))
    right.set_ylabel(r"$(T + W)\,r_\mathrm{vir}/GM^2$")
    for axes in (left, right):
        axes.set(xscale="log", xlim=(2, 40), xlabel=r"$c_\mathrm{vir}$", xticks=(2, 5, 10, 20, 40))
        axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter="")
        legend(axes, axes is left and len(rows) > 1, loc="upper right")
    findings = [f"2T/|W| = {profile.virial_ratio(c):.3f} at c = {c}" for c in (5, 10, 20)]
    return Plate(figure, Table.stack(rows), findings)


def spin(study: Study) -> Plate:
    samples = {model: study.halos(model, VSMDPL, 0.5) for model in ("walk", "ludlow")}
    samples |= study.nbody.with_column("spin", VSMDPL.mass_range[0])
    figure = Figure(figsize=(PAGE, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2, squeeze=False).flat
    centres, widths = np.sqrt(SPIN_EDGES[1:] * SPIN_EDGES[:-1]), np.diff(np.log10(SPIN_EDGES))
    rows, densities, findings = [], [], []
    for source, halos in samples.items():
        label, colour = MODELS[source][:2] if source in MODELS else (source, "black")
        spins, concentration = halos["spin"], halos["concentration"]
        row = {name: _binned(spins, concentration, SPIN_EDGES, level) for name, (level, _) in PERCENTILES.items()}
        for name, (_, line) in PERCENTILES.items():
            left.plot(centres, row[name], line, color=colour, label=label if line == "-" else None)
        rows.append({"source": source, "spin": centres} | row)
        density = np.histogram(spins, SPIN_EDGES)[0] / spins.size / widths
        right.stairs(density, SPIN_EDGES, color=colour, lw=1.3, label=label)
        densities.append({"source": source, "spin": centres, "density": density})
        if spins.size < FEW_HALOS:
            left.plot(spins, concentration, ".", color=colour, ms=3)
            continue
        high, x, y = spins > np.median(spins), np.log10(spins), np.log10(concentration)
        findings.append(
            f"{source}: median spin {np.median(spins):.4f}; dlog c/dlog spin {np.polyfit(x, y, 1)[0]:+.3f}, and "
            f"{np.polyfit(x[high], y[high], 1)[0]:+.3f} above the median; rank correlation {spearmanr(x, y)[0]:+.2f}"
        )
    for (label, binned), colour in zip(study.nbody.spins.items(), COLOURS[2:], strict=False):
        counts = binned.counts
        if binned.mass_bins is not None:
            lightest = min(np.log10(VSMDPL.mass_range[0]), binned.mass_bins[-1, 0])
            counts = counts[:, binned.mass_bins[:, 1] > lightest].sum(axis=1)
        log_spin, below = np.log10(binned.spin), np.cumsum(counts) / counts.sum()
        step = log_spin[1] - log_spin[0]
        group = max(round(0.05 / step), 1)
        shown = [
            values[: values.size // group * group].reshape(-1, group).mean(axis=1) for values in (log_spin, counts)
        ]
        densities.append({"source": label, "spin": 10 ** shown[0], "density": shown[1] / counts.sum() / step})
        right.plot(densities[-1]["spin"], densities[-1]["density"], "o", ms=2.5, color=colour, label=label)
        findings.append(f"{label}: median spin {10 ** np.interp(0.5, below, log_spin + step / 2):.4f}")
    right.axvline(BETT_MEDIAN, ymax=0.6, color="0.5", lw=0.7, ls="--", label="Bett et al. (2007), median")
    left.set(ylabel=r"$c_\mathrm{vir}$: 10th, 50th and 90th percentiles", ylim=(4, 24), title=VSMDPL.title)
    right.set(ylabel=r"$\mathrm{d}p/\mathrm{d}\log_{10}\lambda$", ylim=(0, 3.0))
    for axes, with_nbody in ((left, len(rows) > 2), (right, len(densities) > 2)):
        axes.set(xscale="log", xlim=SPIN_EDGES[[0, -1]], xlabel=r"spin $\lambda$")
        legend(axes, with_nbody, loc="upper left")
    return Plate(figure, Table.stack(rows), findings, {"spin-distribution": Table.stack(densities)})
