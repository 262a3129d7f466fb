"""The `universal` preset: its scores with and without parts of the data, and its convergence."""

import warnings
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from halocal.calibrate import Predictor, load_config, score
from halocal.calibrate.config.loading import load_targets
from halocal.calibrate.observables.quantiles import MEDIAN_VARIANCE, SCATTER_VARIANCE
from halocal.calibrate.outputs.style import PAGE, journal_style, save
from halocal.calibrate.predictions.calibration import load_calibration
from halocal.calibrate.predictions.growing import Grower
from halocal.calibrate.predictions.scoring.cells import cells_of
from halocal.calibrate.predictions.scoring.modelling import blurred_spread, observed_halos, selected_roots
from halocal.calibrate.predictions.scoring.scorecard import FIRST_FAMILIES
from halocal.model import MULTIDARK

PRESET = "universal"
STEPS = {"b": 0.01, "b_slope": 0.05, "b_peak": 0.001, "smooth_binding": 0.01, "fading": 0.01, "added_scatter": 0.002}
TREES_FOR_SLOPES = 60
RESOLUTIONS = {1e-2: 4000, 1e-3: 1000, 1e-4: 600}  # and the trees grown at each
HALOS = {
    "1e8, z = 0": (MULTIDARK, 1e8, 0.0),
    "1e12, z = 0": (MULTIDARK, 1e12, 0.0),
    "1e15, z = 0": (MULTIDARK, 1e15, 0.0),
    "1e11, z = 4": (MULTIDARK, 1e11, 4.0),
    "1e9, z = 0, 3 keV": (replace(MULTIDARK, wdm_mass=3.0), 1e9, 0.0),
}


@dataclass(frozen=True)
class LinearFit:
    """The preset's likelihood, made linear about the shipped mean. Arrays are (cell, median or scatter)."""

    residuals: np.ndarray
    errors: np.ndarray
    slopes: np.ndarray  # with a last axis for the parameters
    centre: np.ndarray

    def refitted(self, fitted: np.ndarray, dropped: str = "") -> np.ndarray:
        """Residuals of every median, after a fit to the chosen cells, perhaps with one parameter held at zero."""
        free = np.array([name != dropped for name in STEPS])
        start = self.residuals - self.slopes[..., ~free] @ self.centre[~free]
        design = (self.slopes[..., free] / self.errors[..., None])[fitted].reshape(-1, free.sum())
        step = np.linalg.lstsq(design, -(start / self.errors)[fitted].ravel())[0]
        return (start + self.slopes[..., free] @ step)[:, 0]

    def left_out(self, groups: np.ndarray) -> np.ndarray:
        """Each cell's residual, from a fit without its whole group."""
        residuals = np.empty(len(groups))
        for group in set(groups):
            residuals[groups == group] = self.refitted(groups != group)[groups == group]
        return residuals


def _linearise(suites: str, cells: Mapping[str, np.ndarray]) -> LinearFit:
    config, calibration = load_config(PRESET, target=suites), load_calibration(PRESET)
    centre = calibration.points[0]
    points = [centre, *(centre | {name: centre[name] + step} for name, step in STEPS.items())]
    slopes = []
    for cell in (cell for target in load_targets(config) for cell in cells_of(target)):
        grower = Grower(replace(calibration, points=points), cell.target.cosmology)
        halos = observed_halos(grower, cell, selected_roots(grower, cell, TREES_FOR_SLOPES))
        spreads = np.array(
            [
                blurred_spread(grower.calibration.model, cell, *row)
                for row in zip(*(halos[key] for key in ("log10_c", "shape")), points, strict=True)
            ]
        )
        slopes.append((spreads[1:] - spreads[0]).T / list(STEPS.values()))
    scatter, likelihood = cells["scatter"], config.likelihood
    sampling = np.outer(scatter**2 / cells["halos"], [MEDIAN_VARIANCE, SCATTER_VARIANCE])
    systematic = np.column_stack([np.full(scatter.size, likelihood.shift), likelihood.stretch * scatter])
    residuals = np.column_stack([cells["model"] - cells["median"], cells["model_scatter"] - scatter])
    values = np.array([centre[name] for name in STEPS])
    return LinearFit(residuals, np.sqrt(sampling + systematic**2), np.array(slopes), values)


def _print_refits(fit: LinearFit, cells: Mapping[str, np.ndarray]) -> None:
    family, matter, everything = cells["family"], cells["matter"], np.ones(len(fit.errors), bool)
    suite = np.where(cells["suite"] == "HugeMDPL", "BigMDPL", cells["suite"])  # their halos are alike
    rows = {
        "fitted to all": fit.refitted(everything),
        "without the cell's suite, or its matter": fit.left_out(np.where(matter == "CDM", suite, matter)),
        "without the cell's family": fit.left_out(family),
    }
    rows |= {f"{name} held at zero": fit.refitted(everything, name) for name in list(STEPS)[1:-1]}
    families = [name for name in FIRST_FAMILIES if name in family]
    print(f"\n{'rms error of the median':42}", *(f"{name:>10}" for name in families))
    for label, residuals in rows.items():
        print(f"{label:42}", *(f"{np.sqrt(np.mean(residuals[family == name] ** 2)):10.4f}" for name in families))


def _print_convergence() -> None:
    print(f"\n{'mean log10 c at resolution':26}", *(f"{resolution:>15g}" for resolution in RESOLUTIONS))
    for label, (cosmology, mass, redshift) in HALOS.items():
        means = []
        for resolution, count in RESOLUTIONS.items():
            settings = {"trees.resolution": resolution}
            predictor = Predictor(PRESET, {"added_scatter": 0.0}, cosmology=cosmology, settings=settings, draws=2)
            found = np.log10(predictor.catalogue(mass, count, redshift=redshift, definition="vir")["concentration"])
            means.append(f"{found.mean():.3f} +- {found.std() / np.sqrt(count):.3f}")
        print(f"{label:26}", *(f"{mean:>15}" for mean in means), flush=True)


def _print_unrelaxed() -> None:
    """What the fit does not see: the halos that its targets leave out, and how concentration depends on age."""
    print(f"\n{'':26} {'all less relaxed':>17} {'correlation with age':>21}")
    for label, (cosmology, mass, redshift) in HALOS.items():
        predictor = Predictor(PRESET, {"added_scatter": 0.0}, cosmology=cosmology, draws=2)
        halos, relaxed = (predictor.catalogue(mass, 1000, redshift=redshift, relaxed=cut) for cut in (False, True))
        log_c = np.log10(halos["concentration"])
        offset = np.median(log_c) - np.median(np.log10(relaxed["concentration"]))
        print(f"{label:26} {offset:17.3f} {np.corrcoef(log_c, -halos['formation_time'])[0, 1]:21.2f}", flush=True)


def _plot_relations(path: Path) -> None:
    """Every mass has the same random numbers, so that a step would stand out from the trees' noise."""
    masses = np.geomspace(1e6, 3e15, 48)
    with journal_style(), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of halos beyond the calibrated range
        figure = Figure(figsize=(PAGE, PAGE / 2), layout="constrained")
        for axes, preset in zip(figure.subplots(1, 2, sharey=True), ("paper", PRESET), strict=True):
            predictor = Predictor(preset, {"added_scatter": 0.0}, cosmology=MULTIDARK, draws=2)
            for redshift in (0, 1, 2, 4, 6, 10):
                halos = (predictor.catalogue(mass, 100, redshift=redshift) for mass in masses)
                means = [10 ** np.log10(each["concentration"]).mean() for each in halos]
                axes.loglog(masses, means, label=f"$z = {redshift}$")
            axes.set(title=preset, xlabel=r"$M_\mathrm{vir}$ / M$_\odot$")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        axes.yaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
        axes.legend(ncols=2)
        figure.supylabel(r"$c_\mathrm{vir}$ of all halos", fontsize="medium")
        print(f"\nConcentration against mass is in {save(figure, path)}")


def main(options: Namespace) -> None:
    card = score(PRESET, target=options.suites)
    card.write(options.out / PRESET)
    print(card, flush=True)
    _print_refits(_linearise(options.suites, card.cells), card.cells)
    _print_convergence()
    _print_unrelaxed()
    _plot_relations(options.out / PRESET / "relations.png")
    for preset in (PRESET, "paper"):
        print("", score(preset, target=options.target, settings={"target.min_halos": 100}, count=4000), sep="\n")
