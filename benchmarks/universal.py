"""The `universal` preset: its scores on histograms, its convergence, and the README's figure."""

import os
import warnings
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from halocal.calibrate import Predictor, Table, score
from halocal.calibrate.observables.halos import agreement
from halocal.calibrate.outputs.style import COLOURS, PAGE, journal_style, save
from halocal.calibrate.predictions.scoring.figure import MARKERS
from halocal.calibrate.predictions.scoring.scorecard import FIRST_FAMILIES
from halocal.data import HaloTarget, TargetSettings, load_halos
from halocal.model import MULTIDARK, Cosmology

from .halos import walked

PRESET = "universal"
RESOLUTIONS = 1e-2, 1e-3, 1e-4
TREES = 20_000  # which leave 0.001 dex of noise in a median
HALOS = {
    "1e8, z = 0": (MULTIDARK, 1e8, 0.0),
    "1e12, z = 0": (MULTIDARK, 1e12, 0.0),
    "1e15, z = 0": (MULTIDARK, 1e15, 0.0),
    "1e11, z = 4": (MULTIDARK, 1e11, 4.0),
    "1e9, z = 0, 3 keV": (replace(MULTIDARK, wdm_mass=3.0), 1e9, 0.0),
}
LOG10_C = 0.2, 1.5  # the range that the figure shows


def _predictor(cosmology: Cosmology, preset: str = PRESET, **settings: Any) -> Predictor:
    return Predictor(preset, cosmology=cosmology, settings=settings, **({"draws": 2} if preset == PRESET else {}))


def _median(predictor: Predictor, mass: float, redshift: float, count: int = TREES, relaxed: bool = False) -> float:
    return predictor.relation(mass, count=count, redshift=redshift, relaxed=relaxed)["median_concentration"].item()


def _print_convergence() -> None:
    print(f"\n{'median log10 c at resolution':30}", *(f"{share:>7g}" for share in RESOLUTIONS), " relaxed, less all")
    for label, (cosmology, mass, redshift) in HALOS.items():
        predictors = [_predictor(cosmology, **{"trees.resolution": share}) for share in RESOLUTIONS]
        medians = np.log10([_median(predictor, mass, redshift) for predictor in predictors])
        gap = np.log10(_median(predictors[1], mass, redshift, relaxed=True)) - medians[1]
        print(f"{label:30}", *(f"{median:7.3f}" for median in medians), f"{gap:+18.3f}", flush=True)


def _plot_relations(path: Path) -> None:
    """Every mass has the same random numbers, so that a step would stand out from the trees' noise."""
    masses = np.geomspace(1e6, 3e15, 48)
    with journal_style():
        figure = Figure(figsize=(PAGE, PAGE / 2), layout="constrained")
        for axes, preset in zip(figure.subplots(1, 2, sharey=True), ("paper", PRESET), strict=True):
            predictor = _predictor(MULTIDARK, preset)
            for redshift in (0, 1, 2, 4, 6, 10):
                medians = [_median(predictor, mass, redshift, 100) for mass in masses]
                axes.loglog(masses, medians, label=f"$z = {redshift}$")
            axes.set(title=preset, xlabel=r"$M_\mathrm{vir}$ / M$_\odot$")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        axes.yaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
        axes.legend(ncols=2)
        figure.supylabel(r"$c_\mathrm{vir}$ of all halos", fontsize="medium")
        print(f"\nConcentration against mass is in {save(figure, path)}")


def _draw_halos(axes: Axes, hosts: HaloTarget, predictor: Predictor) -> None:
    predicted = np.log10(walked(predictor, hosts.rows, hosts.halos)["concentration"])
    measured = np.log10(hosts.concentration)
    axes.hexbin(predicted, measured, gridsize=45, extent=2 * LOG10_C, bins="log", cmap="Blues", linewidths=0.1)
    axes.plot(LOG10_C, LOG10_C, color="black", linewidth=0.6)
    scores = "$\\rho$ = {rho:.2f}\nrms {rms:.3f} dex".format(**agreement(predicted, measured))
    axes.text(0.06, 0.94, scores, transform=axes.transAxes, va="top", fontsize=9)
    axes.set(xlim=LOG10_C, ylim=LOG10_C, title="Bolshoi's halos, not fitted")
    axes.set(xlabel=r"predicted $\log_{10} c_\mathrm{vir}$", ylabel=r"measured $\log_{10} c_\mathrm{vir}$")


def _draw_population(axes: Axes, hosts: HaloTarget, predictor: Predictor) -> None:
    own = predictor.catalogue(np.median(hosts.mass), TREES, concentration_from="profile")["concentration"]
    edges = np.linspace(*LOG10_C, 27)
    step, centres = edges[1] - edges[0], (edges[1:] + edges[:-1]) / 2
    counts, unit = np.histogram(np.log10(hosts.concentration), edges)[0], hosts.halos.size * step
    axes.errorbar(centres, counts / unit, np.sqrt(counts) / unit, fmt="k.", ms=3, elinewidth=0.6, label="Bolshoi")
    axes.plot(centres, np.histogram(np.log10(own), edges)[0] / (own.size * step), label="grown trees")
    axes.set(xlim=LOG10_C, ylim=(4e-3, 30), yscale="log", title="Their distribution")
    axes.set(xlabel=r"$\log_{10} c_\mathrm{vir}$", ylabel="halos per dex, as a share")
    axes.legend(loc="upper left", fontsize=8, handlelength=1.2)


def _draw_cells(axes: Axes, cells: Table) -> None:
    for family, colour, marker in zip(FIRST_FAMILIES, COLOURS, MARKERS, strict=False):
        members = cells["family"] == family
        residual = (cells["model"] - cells["median"])[members]
        label = f"{family}, rms {np.sqrt(np.mean(residual**2)):.3f}"
        axes.plot(cells["peak_height"][members], residual, marker, color=colour, ms=2.2, alpha=0.85, label=label)
    axes.axhline(0, color="black", linewidth=0.6, zorder=0)
    axes.set(xscale="log", ylim=(-0.12, 0.08), title="Medians, fitted")
    axes.set(xlabel=r"peak height $\nu$", ylabel="model less simulation, dex")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    axes.legend(loc="lower left", fontsize=8, handletextpad=0, labelspacing=0.2, borderaxespad=0.2)


def plot_result(bolshoi: Path, cells: Table, path: Path) -> None:
    (hosts,) = load_halos(TargetSettings(source=str(bolshoi)))
    predictor = _predictor(hosts.cosmology)
    with journal_style():
        figure = Figure(figsize=(1.15 * PAGE, 0.39 * PAGE), layout="constrained")
        left, middle, right = figure.subplots(1, 3)
        _draw_halos(left, hosts, predictor)
        _draw_population(middle, hosts, predictor)
        _draw_cells(right, cells)
        print(f"The README's figure is {save(figure, path)}")


def main(options: Namespace) -> None:
    warnings.simplefilter("ignore", UserWarning)  # of halos beyond the calibrated range
    card = score(PRESET, target=options.suites, count=2000)
    card.write(options.out / PRESET)
    print(card, flush=True)
    _print_convergence()
    _plot_relations(options.out / PRESET / "relations.png")
    for preset in (PRESET, "paper"):
        print("", score(preset, target=options.target, settings={"target.min_halos": 100}, count=4000), sep="\n")
    if (bolshoi := Path(os.environ.get("HALOCAL_TEST_DATA", "."), "halos/bolshoi_hosts.csv")).exists():
        plot_result(bolshoi, card.cells, options.out / PRESET / "halos.png")
