"""Single halos: the model's concentration of each beside the measured one, and beside a formula."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from halocal.data.histories import HaloTarget
from halocal.data.histories.histories import half_mass_redshift
from halocal.model import Cosmology
from halocal.model.arrays import Array
from halocal.model.scatter import Scatter
from halocal.model.trees.links import link

from ...observables.halos import agreement
from ...outputs.style import COLOURS, COLUMN, journal_style, save
from ...outputs.text import for_figure
from ..table import Table

FORMULA = "Half-mass time formula"
MOST_POINTS = 500  # more halos are drawn as a histogram
MOST_ROWS = 6  # of panels; more targets are drawn together


def half_mass_formula(cosmology: Cosmology, mass: Array, redshift: Array, formed: Array) -> Array:
    """Virial log10 c from the redshift `formed` at which a halo had half its mass (Wang et al. 2026)."""
    growth, sigma = cosmology.growth(redshift), cosmology.sigma(mass)
    omega = 1.686 * (1 / cosmology.growth(formed) - 1 / growth) / np.sqrt(cosmology.sigma(mass / 2) ** 2 - sigma**2)
    return 0.59 + 1.05 * np.log10(growth) + 0.63 * np.log10(sigma) + 0.68 * np.log10(1 + omega.clip(0))


def halo_table(target: HaloTarget, predicted: Scatter) -> Table:
    """A row for each halo. `model_low` and `model_high` bound 68% of the predicted measurements."""
    formed = half_mass_redshift(link(target.rows, target.cosmology, 0), target.halos, target.cosmology)
    return Table(
        {
            "target": target.label,
            "mass": target.mass,
            "redshift": target.redshift,
            "formation_redshift": formed,
            "measured": np.log10(target.concentration),
            "model": predicted.median,
            "model_low": predicted.at_deviate(-1.0),
            "model_high": predicted.at_deviate(1.0),
            "formula": half_mass_formula(target.cosmology, target.mass, target.redshift, formed),
        }
    )


def samples_in(halos: Table) -> dict[str, Array]:
    """Which rows belong to each target, and then to all if there are several."""
    samples = {label: halos["target"] == label for label in dict.fromkeys(halos["target"].tolist())}
    return samples | ({"All": np.ones(halos["target"].size, bool)} if len(samples) > 1 else {})


def plot_halos(name: str, halos: Table, path: Path) -> Path:
    """Predicted against measured: a row for each target, with the model on the left and the formula on the right."""
    samples = samples_in(halos)
    shown = ["All"] if len(samples) > MOST_ROWS else [label for label in samples if label != "All"]
    ends = np.nanquantile([halos["measured"], halos["model"]], [0.001, 0.999]) + np.array([-0.1, 0.1])
    with journal_style():
        figure = Figure(figsize=(1.8 * COLUMN, 0.3 + 0.82 * COLUMN * len(shown)), layout="constrained")
        rows = figure.subplots(len(shown), 2, sharex=True, sharey=True, squeeze=False)
        for label, row in zip(shown, rows, strict=True):
            for axes, column in zip(row, ("model", "formula"), strict=True):
                _draw(axes, halos["measured"][samples[label]], halos[column][samples[label]], ends, label)
            row[0].set_ylabel(r"predicted $\log_{10} c_\mathrm{vir}$")
        for top, bottom, title in zip(rows[0], rows[-1], (for_figure(f"halocal: {name}"), FORMULA), strict=True):
            top.set_title(title)
            bottom.set_xlabel(r"measured $\log_{10} c_\mathrm{vir}$")
        return save(figure, path)


def _draw(axes: Axes, measured: Array, predicted: Array, ends: Array, label: str) -> None:
    if measured.size <= MOST_POINTS:
        axes.scatter(measured, predicted, s=6, lw=0, color=COLOURS[0])
    else:
        edges = np.linspace(ends[0], ends[1], 51)
        axes.hist2d(measured, predicted, edges, norm=LogNorm(0.3), cmap="Blues", rasterized=True)
    axes.axline((0, 0), slope=1, color=COLOURS[1], lw=0.9)
    scores = r"$\rho = {rho:.2f}$, bias ${bias:+.3f}$, rms ${rms:.3f}$".format(**agreement(predicted, measured))
    text = f"{for_figure(label)}: {measured.size:,} halos\n{scores}"
    axes.text(0.04, 0.96, text, transform=axes.transAxes, va="top", fontsize=8.5)
    axes.set(xlim=ends, ylim=ends)
