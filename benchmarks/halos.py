"""A model on single N-body halos, and its own halos beside Bolshoi's. The files are those of HALOCAL_TEST_DATA."""

import os
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import curve_fit
from scipy.special import ndtri
from scipy.stats import rankdata, spearmanr

from halocal.calibrate import Predictor, Table
from halocal.calibrate.observables.halos import agreement
from halocal.calibrate.predictions.scoring.halos import half_mass_formula
from halocal.data import HaloTarget, MergerTrees, TargetSettings, load_halos, read_merger_trees
from halocal.data.facts import Facts
from halocal.data.histories.load import read_histories
from halocal.data.histories.selection import LEAST_PARTICLES
from halocal.model import Cosmology
from halocal.model.trees.rows import Rows

UNIT = Cosmology(omega_m=0.3089, omega_b=0.0462, H0=67.74, sigma8=0.8147, ns=0.9667)
MILLENNIUM = Cosmology(omega_m=0.25, omega_b=0.045, H0=73.0, sigma8=0.9, ns=1.0)
UNIT_LEAST_MASS = 500 * 1.247e9 / UNIT.h
UNIT_STEP = 5  # snapshots between those that are compared
QUANTILES = 0.01, 0.025, 0.16, 0.5, 0.84, 0.975
OWN_HALOS = 8000
SHARES = np.arange(0.1, 1, 0.1)  # of the final mass, whose times the regression is given
FOLDS = 5


def main_branches(rows: Rows, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Masses and redshifts (halo, step back in time) of the heaviest progenitors. NaN is before a branch begins."""
    heaviest, order = np.full(rows.mass.size + 1, -1), np.argsort(rows.mass)
    heaviest[rows.descendant[order]] = order
    heaviest[-1], steps = -1, [ends]
    while (steps[-1] >= 0).any():
        steps.append(heaviest[steps[-1]])
    row = np.column_stack(steps[:-1])
    return np.append(rows.mass, np.nan)[row], np.append(rows.redshift, np.nan)[row]


def without_mergers(rows: Rows, ends: np.ndarray) -> tuple[Rows, np.ndarray]:
    """A bare main branch for each of the rows `ends`, and where those lie among the new rows."""
    mass, redshift = main_branches(rows, ends)
    seen = mass > 0
    is_end = np.nonzero(seen)[1] == 0
    descendant = np.where(is_end, -1, np.arange(is_end.size) - 1)
    return Rows(mass[seen], redshift[seen], descendant, np.full(is_end.size, -1)), np.flatnonzero(is_end)


def walked(predictor: Predictor, rows: Rows, chosen: np.ndarray, measure: str = "profile") -> Table:
    table = predictor.walk(rows.mass, rows.redshift, rows.descendant, host=rows.host, concentration_from=measure)
    return Table({name: column[chosen] for name, column in table.items()})


def regression(target: HaloTarget) -> np.ndarray:
    """Each halo's log10 c from a quadratic in its mass, redshift and nine formation times, fitted to other halos."""
    times = []
    for mass, redshift in zip(*main_branches(target.rows, target.halos), strict=True):
        peak = np.log(np.maximum.accumulate(mass[mass > 0][::-1]))
        times.append(np.interp(np.log(SHARES) + peak[-1], peak, np.log1p(redshift[mass > 0][::-1])))
    linear = np.column_stack([np.ones(len(times)), times, np.log10(target.mass / 1e12), np.log1p(target.redshift)])
    linear = linear.clip(*np.quantile(linear, [0.005, 0.995], axis=0))  # or a few odd histories are extrapolated to
    terms = np.column_stack([linear[:, i] * linear[:, j] for i in range(linear.shape[1]) for j in range(i + 1)])
    measured, fold, found = np.log10(target.concentration), np.arange(len(times)) % FOLDS, np.empty(len(times))
    for left_out in range(FOLDS):
        coefficients = np.linalg.lstsq(terms[fold != left_out], measured[fold != left_out], rcond=1e-6)[0]
        found[fold == left_out] = terms[fold == left_out] @ coefficients
    return found


def show(label: str, predicted: np.ndarray, measured: np.ndarray) -> None:
    """A branch that is first seen above half its mass has no half-mass time."""
    known = np.isfinite(predicted)
    scores = agreement(predicted[known], np.log10(measured[known]))
    without = f", without {np.sum(~known)} halos" * (not known.all())
    print(f"  {label:28}" + "ρ = {rho:.3f}, bias {bias:+.3f}, rms {rms:.4f}".format(**scores) + without, flush=True)


def show_walk(label: str, halos: Table, measured: np.ndarray, cosmology: Cosmology) -> None:
    print(f"{label}, {measured.size} halos")
    show("walk", np.log10(halos["concentration"]), measured)
    redshift = halos["redshift"].clip(0)
    show("half-mass time", half_mass_formula(cosmology, halos["mass"], redshift, halos["formation_redshift"]), measured)
    for share in (68, 95):
        low, high = (halos[f"concentration_{share}_{end}"] for end in ("low", "high"))
        below, above = np.mean(measured < low), np.mean(measured > high)
        print(f"  The {share}% intervals hold {1 - below - above:.1%}, with {below:.1%} below and {above:.1%} above")


def branches(path: Path, **model: Any) -> None:
    (target,) = load_halos(TargetSettings(source=str(path)))
    halos = walked(Predictor(cosmology=target.cosmology, **model), target.rows, target.halos)
    show_walk(target.label, halos, target.concentration, target.cosmology)
    show("regression", regression(target), target.concentration)


def memory(path: Path, **model: Any) -> None:
    """The lag in ln a over which residuals are forgotten along a branch, which a model has as `scatter_memory`."""
    facts = Facts(str(path), TargetSettings(source=str(path)))
    (rows, measured, is_candidate), cosmology = read_histories(path, facts)
    branch = np.cumsum(rows.descendant < 0) - 1
    is_resolved = (rows.mass > LEAST_PARTICLES * facts.get("particle_mass")) & (measured > 0)
    chosen = np.flatnonzero(is_resolved & is_candidate[rows.descendant < 0][branch])
    halos = walked(Predictor(cosmology=cosmology, **model), rows, chosen)
    low, median, high = (np.log10(halos[f"concentration{end}"]) for end in ("_68_low", "", "_68_high"))
    deviates = ndtri(rankdata((np.log10(measured[chosen]) - median) / (high - low)) / (chosen.size + 1))
    later, earlier = np.hstack([[(at := np.arange(step, chosen.size)) - step, at] for step in range(1, 20)])
    later, earlier = (each[branch[chosen[later]] == branch[chosen[earlier]]] for each in (later, earlier))
    lag = np.log1p(halos["redshift"][earlier]) - np.log1p(halos["redshift"][later])
    groups = np.array_split(np.argsort(lag), 10)
    lags = np.array([lag[group].mean() for group in groups])
    found = [np.corrcoef(deviates[later[group]], deviates[earlier[group]])[0, 1] for group in groups]
    (fitted,), _ = curve_fit(lambda lag, memory: np.exp(-np.sqrt(lag / memory)), lags, found, [0.2])
    print(f"  Residuals have a memory of {fitted:.2f} in ln a. At each lag they correlate by")
    print("   ", ", ".join(f"{lag:.2f}: {value:.2f}" for lag, value in zip(lags, found, strict=True)), flush=True)


def forests(trees: MergerTrees, **model: Any) -> None:
    """UNIT's whole trees, and the same with their mergers hidden."""
    predictor, rows, measured = Predictor(cosmology=UNIT, **model), trees.rows, trees.measured_concentration(UNIT)
    assert measured is not None
    is_compared = np.isin(rows.redshift, np.unique(rows.redshift)[::UNIT_STEP]) & (measured > 0)
    chosen = np.flatnonzero(is_compared & rows.is_host & (rows.mass >= UNIT_LEAST_MASS))
    whole = walked(predictor, rows, chosen)
    show_walk("UNIT's forests", whole, measured[chosen], UNIT)
    bare = walked(predictor, *without_mergers(rows, chosen))["concentration"]
    show("walk, with mergers hidden", np.log10(bare), measured[chosen])
    print(f"  Hiding them moves the median by {np.log10(np.median(bare) / np.median(whole['concentration'])):+.3f}")


def millennium(trees: MergerTrees, **model: Any) -> None:
    """Its roots against our own halos of the same masses, and then of the same half-mass times too."""
    predictor, rows = Predictor(cosmology=MILLENNIUM, **model), trees.rows
    roots = walked(predictor, rows, np.flatnonzero(rows.is_host & (rows.redshift < 0.01)), "vmax")
    own = predictor.catalogue(roots["mass"], OWN_HALOS // roots["mass"].size)
    theirs, ours = np.log10(roots["concentration"]), np.log10(own["concentration"])
    groups = np.array_split(np.argsort(own["formation_time"]), 20)
    trend = ([np.median(values[group]) for group in groups] for values in (own["formation_time"], ours))
    allowed = np.nanmedian(theirs - np.interp(roots["formation_time"], *trend))
    later = np.nanmedian(roots["formation_time"]) - np.median(own["formation_time"])
    print(
        f"Millennium's {theirs.size} roots lie {np.median(theirs) - np.median(ours):+.3f} dex from our own halos. "
        f"They form {later:.2f} Gyr later, and at equal half-mass times lie {allowed:+.3f} from them"
    )


def population(path: Path, **model: Any) -> None:
    """A catalogue of Bolshoi's masses."""
    (target,) = load_halos(TargetSettings(source=str(path)))
    hosts, predictor = np.genfromtxt(path, delimiter=",", names=True), Predictor(cosmology=target.cosmology, **model)
    formed = walked(predictor, target.rows, target.halos)["formation_time"]
    print("log10 c at Bolshoi's mass".ljust(28) + "".join(f"{q:7.1%}" for q in QUANTILES) + "  ρ(time)  ρ(spin)")
    for measure, column in (("profile", "cvir"), ("vmax", "cvir_klypin")):
        own = predictor.catalogue(np.median(target.mass), OWN_HALOS, concentration_from=measure)
        samples = {
            "Bolshoi": (hosts[column], formed, hosts["spin"]),
            "catalogue": (own["concentration"], own["formation_time"], own["spin"]),
        }
        quantiles = []
        for name, (concentration, *others) in samples.items():
            quantiles.append(np.quantile(np.log10(concentration), QUANTILES))
            ranks = "".join(f"{spearmanr(concentration, other, nan_policy='omit').statistic:9.2f}" for other in others)
            print(f"  {f'{name}, {measure}':26}" + "".join(f"{value:7.3f}" for value in quantiles[-1]) + ranks)
        print(f"  They differ by at most {np.abs(np.subtract(*quantiles)).max():.3f}", flush=True)


def main(options: Namespace) -> None:
    folder = Path(os.environ.get("HALOCAL_TEST_DATA", "."))
    if not (folder / "halos").is_dir():
        print(f"It is left out, as there is no {folder / 'halos'}. Set HALOCAL_TEST_DATA.")
        return
    warnings.simplefilter("ignore", UserWarning)  # of repairs, and of early rows outside the calibrated range
    model = {"source": options.source}
    if options.source == "universal" or Path(options.source).is_dir():
        model["draws"] = 2  # no band is shown
    branches(folder / "halos/bolshoi_hosts.csv", **model)
    branches(folder / "halos/vsmdpl_branches.h5", **model)
    memory(folder / "halos/vsmdpl_branches.h5", **model)
    forests(read_merger_trees(folder / "halos/forests"), **model)
    millennium(read_merger_trees(folder / "trees/millenniumTestTrees.csv"), **model)
    population(folder / "halos/bolshoi_hosts.csv", **model)
