"""The trees and the spins: errors in a box that is left out, mocks, five seeds, and what they do to b and γ."""

import tempfile
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from halocal.calibrate import Predictor, load_config, status
from halocal.calibrate.config.space import Space
from halocal.calibrate.forests.measuring import Forests
from halocal.calibrate.observables import Recipe
from halocal.calibrate.observables.loading import load_data
from halocal.chains.pool import Pool
from halocal.data import TargetSettings, load_progenitors, load_spins
from halocal.model import MULTIDARK

from .runs import bare_fit, estimates, outcome

SEEDS = range(1, 6)
TREE_NAMES = "G0", "gamma1", "gamma2"
TRUTH = {"G0": 0.68, "gamma1": 0.31, "gamma2": 0.06, "pace_scatter": 0.3}
TRUTH |= {"spin_boost": 1.2, "spin_rarity": 0.3, "spin_peak": 0.02}
MOCK_MASSES, MOCK_HALOS = (11.0, 14.0), 4000  # the lower edges of mass bins, and the halos in each
MANY_TREES = 12000
STEP = 0.02  # in each parameter, for derivatives


def left_out(options: Namespace, values: dict[str, float]) -> None:
    """Fit all the boxes but one, with a model that is linear about these values, and score it on that one."""
    config = load_config("assembly", target=options.assembly, settings={"trees.count": MANY_TREES, "seed": 100})
    values = Space(config).central(values)
    forests = Forests.build(Recipe.of(config, values), load_data(config))
    points = [values, *(values | {name: values[name] + STEP} for name in TRUTH)]
    pairs = list(zip(forests.observables, forests.measure(Pool(1), points), strict=True))
    boxes = np.array([each.data.suite for each, _ in pairs])
    residuals = [each.compare(quantities, points).residuals for each, quantities in pairs]

    def fitted(chosen: np.ndarray) -> np.ndarray:
        rows = np.hstack([residuals[index] for index in np.flatnonzero(chosen)])
        return np.linalg.lstsq((rows[1:] - rows[0]).T, -rows[0])[0]

    offsets: dict[tuple[str, str], list[np.ndarray]] = {}
    for (each, quantities), box in zip(pairs, boxes, strict=True):
        found, steps = each.summarise(quantities, points), [fitted(boxes != box), fitted(np.ones(boxes.size))]
        offset = found[0] + np.tensordot(steps, found[1:] - found[0], 1) - each.observed
        cells = offset[:, :, :2].transpose(1, 3, 0, 2)[each.used[:, 0]].reshape(-1, 4)
        for key in ((each.kind, box), (each.kind, "all")):
            offsets.setdefault(key, []).append(cells)
    print("rms of the median and of the scatter: left out, and then fitted")
    for (kind, box), rows in sorted(offsets.items()):
        print(f"{kind:<12}{box:<24}", np.sqrt(np.mean(np.vstack(rows) ** 2, axis=0)).round(4), flush=True)


def mocks(seed: int) -> list[Any]:
    """Trees and catalogues that are written to files, and read as a simulation's are."""
    targets: list[Any] = []
    with tempfile.TemporaryDirectory() as folder:
        trees, halos = Path(folder, "trees.dat"), Path(folder, "halos.csv")
        for index, low in enumerate(MOCK_MASSES):
            settings = {"seed": 100 * seed + index}
            predictor = Predictor("assembly", TRUTH, cosmology=MULTIDARK, settings=settings)
            sample: dict[str, Any] = {"mass_range": (10**low, 10 ** (low + 0.45)), "count": MOCK_HALOS}
            keys: dict[str, Any] = {"particle_mass": 10 ** (low - 5), "log10_mass_min": low}
            predictor.write_trees(trees, snapshots=[0.5, 1, 2, 3], resolution_mass=4e-3 * 10**low, **sample)
            targets += load_progenitors(TargetSettings(source=str(trees), **keys))
            for redshift in (0.0, 1.0):
                predictor.catalogue(redshift=redshift, **sample).write(halos)
                targets += load_spins(TargetSettings(source=str(halos), **keys))
    return targets


def recover(options: Namespace, seed: int) -> None:
    settings = {"seed": seed, "parameters.progenitor_error": 0.001, "parameters.spin_error": 0.001}
    summary = bare_fit(options, f"assembly-mock-{seed}", "assembly", settings, mocks(seed))
    found = summary["parameters"]
    pulls = ", ".join(f"{(found[name]['mean'] - true) / found[name]['sd']:+.1f}" for name, true in TRUTH.items())
    print(f"mock {seed}: {outcome(summary)}; off by {pulls} sd", flush=True)


def concentrations(options: Namespace, run: Path) -> None:
    """`quick` under the priors that it assumes, with the measured covariance, and with the measured trees too."""
    draws = np.array([status(run).draws[name].ravel() for name in TREE_NAMES])
    centres = Space(load_config("quick")).central()
    widths: dict[str, Any] = {
        "prior.names": list(TREE_NAMES),
        "prior.correlation": np.corrcoef(draws).round(4).tolist(),
    }
    for name, width in zip(TREE_NAMES, draws.std(axis=1).tolist(), strict=True):
        widths[f"parameters.{name}.normal"] = [centres[name], width]
    pace = float(status(run).draws["pace_scatter"].mean())
    whole = {"prior.posterior": str(run), "parameters.pace_scatter": pace, "trees.environment": 0}
    for name, settings in {"assumed": {}, "widths": widths, "trees": whole}.items():
        summary = bare_fit(options, f"assembly-coco-{name}", "quick", settings, options.target)
        print(f"{name:<8}{estimates(summary)}; chi2 {summary['chi2']:.0f}", flush=True)


def main(options: Namespace) -> None:
    for seed in SEEDS:
        summary = bare_fit(options, f"assembly-{seed}", "assembly", {"seed": seed}, options.assembly)
        print(seed, outcome(summary), flush=True)
    left_out(options, {name: entry["mean"] for name, entry in summary["parameters"].items()})
    for seed in SEEDS[:3]:
        recover(options, seed)
    concentrations(options, options.out / "assembly-1")
