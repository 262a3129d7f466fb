"""c(M, z) beside the fitting formulae, down to the lightest halos, and with dark energy: docs/pictures/relation.png."""

from argparse import Namespace
from dataclasses import replace

import numpy as np
from colossus.cosmology import cosmology as colossus
from colossus.halo.concentration import concentration as formula
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter, ScalarFormatter

from halocal.calibrate import concentration
from halocal.calibrate.outputs.style import COLOURS, PAGE, journal_style, save
from halocal.calibrate.predictions.cosmologies import PLANCK18, as_cosmology
from halocal.model.arrays import Array

PEERS = {
    "Ishiyama et al. (2021)": ("--", {"model": "ishiyama21", "c_type": "vmax", "halo_sample": "relaxed"}),
    "Diemer & Joyce (2019)": ("-.", {"model": "diemer19"}),
    "Ludlow et al. (2016)": (":", {"model": "ludlow16"}),
}
WANG = 27.112, -0.381, -1.853e-3, -4.141e-4, -4.334e-6, 3.208e-7  # c200c in powers of ln(M h/Msun), with no cut-off
EARLY = 100.0  # a redshift that stands for the infinite one of Dolag et al.
MASS_LABEL, LABEL = r"$M_\mathrm{200c}/\mathrm{M}_\odot$", r"$c_\mathrm{200c}$"


def ours(axes: Axes, mass: Array, found: tuple[Array, Array], colour: str, label: str | None = None) -> None:
    median, is_calibrated = found
    axes.loglog(mass, median, color=colour, lw=1.8, alpha=0.35)
    axes.loglog(mass, np.where(is_calibrated, median, np.nan), color=colour, lw=1.8, label=label)


def plain_ticks(axes: Axes, ticks: list[int]) -> None:
    axes.set(xlabel=MASS_LABEL, ylabel=LABEL, yticks=ticks)
    axes.yaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())


def peers(axes: Axes) -> None:
    colossus.setCosmology("planck18", persistence="")
    mass = np.logspace(8, 15.5, 150)
    for redshift, colour in zip((0, 1, 2, 4), COLOURS, strict=False):
        some = mass[PLANCK18.peak_height(mass, redshift) < 4.5]
        found = concentration(some, redshift, mask=True)
        ours(axes, some, found, colour)
        axes.text(1.6e8, 1.1 * found[0][0], f"$z = {redshift}$", color=colour)
        for style, options in PEERS.values():
            theirs = formula(some * PLANCK18.h, "200c", redshift, range_warning=False, **options)
            axes.plot(some, theirs, style, color=colour, lw=0.8)
    keys = [Line2D([], [], color="k", ls=style, lw=0.8, label=name) for name, (style, _) in PEERS.items()]
    axes.legend(handles=[Line2D([], [], color="k", lw=1.8, label="halocal"), *keys])
    axes.set(xlim=mass[[0, -1]], ylim=(2.7, 24))
    plain_ticks(axes, [3, 4, 6, 10, 20])


def lightest(axes: Axes) -> None:
    """Wang et al. (2020, Nature 585, 39) fitted Einasto profiles, so ours are from profiles too."""
    cosmology, mass = as_cosmology("planck13"), np.logspace(-6, 15, 211)
    found = concentration(mass, 0.0, cosmology, concentration_from="profile", mask=True)
    theirs = np.polynomial.polynomial.polyval(np.log(mass * cosmology.h), WANG)
    ours(axes, mass, found, COLOURS[0], "halocal")
    axes.plot(mass, theirs, "k--", lw=0.8, label="Wang et al. (2020)")
    axes.legend(loc="lower left")
    axes.set(xlim=mass[[0, -1]], xticks=[1e-5, 1, 1e5, 1e10, 1e15])
    plain_ticks(axes, [5, 10, 20, 50])
    for row in range(0, mass.size, 30):
        print(f"At {mass[row]:.0e} Msun: {found[0][row]:.1f}, and Wang et al. have {theirs[row]:.1f}")


def dark_energy(axes: Axes) -> None:
    """At a fixed σ8, Dolag et al. (2004) scale c by the ratio of the early growth factors, each of which is 1 today."""

    def ratios(**changes: float) -> list[float]:
        cosmology = replace(PLANCK18, **changes)
        changed, plain = (concentration([1e10, 1e14], 0.0, each, mask=True)[0] for each in (cosmology, PLANCK18))
        return [*changed / plain, cosmology.growth(EARLY) / PLANCK18.growth(EARLY)]

    w0 = np.linspace(-1.3, -0.6, 29)
    dwarfs, clusters, rule = np.transpose([ratios(w0=each) for each in w0])
    axes.plot(w0, dwarfs, lw=1.8, label=r"$10^{10}\,\mathrm{M}_\odot$")
    axes.plot(w0, clusters, lw=1.8, label=r"$10^{14}\,\mathrm{M}_\odot$")
    axes.plot(w0, rule, "k--", lw=0.8, label="Dolag et al. (2004)")
    axes.plot(w0, rule**1.5, "k:", lw=0.8, label="Its 1.5th power")
    axes.legend(loc="upper left", labelspacing=0.2)
    axes.set(xlabel="$w$", ylabel=r"$c/c_{\Lambda\mathrm{CDM}}$", xlim=w0[[0, -1]])
    for changes in ({"w0": -1.3}, {"w0": -0.8}, {"w0": -0.6}, {"w0": -0.75, "wa": -0.86}):
        print(
            "{}: c changes by {:.3f} at 1e10 and {:.3f} at 1e14; the rule gives {:.3f}".format(
                changes, *ratios(**changes)
            )
        )


def main(options: Namespace) -> None:
    with journal_style():
        figure = Figure(figsize=(PAGE, 4.2), layout="constrained")
        panels = figure.subplot_mosaic("ab;ac", width_ratios=[1.5, 1])
        for draw, axes in zip((peers, lightest, dark_energy), panels.values(), strict=True):
            draw(axes)
        print(f"Wrote {save(figure, options.out / 'relation.png')}")
