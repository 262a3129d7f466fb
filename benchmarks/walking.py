"""The walk on given trees: our own at a simulation's snapshots, smooth histories, and the Millennium trees."""

import os
import time
import warnings
from argparse import Namespace
from pathlib import Path

import numpy as np

from halocal.calibrate import Predictor
from halocal.calibrate.predictions.calibration import load_calibration
from halocal.calibrate.predictions.cosmologies import PLANCK18
from halocal.calibrate.predictions.growing import Grower
from halocal.data import read_merger_trees
from halocal.model import Trees
from halocal.model.trees import date
from halocal.model.trees.forest import grow
from halocal.model.trees.links import link
from halocal.model.trees.respacing import laid_out
from halocal.model.trees.rows import Rows
from halocal.model.trees.snapshots import at_snapshots

TREES, BATCH = 3000, 250
SOURCES = "universal", "paper"


def _spread(concentration: np.ndarray) -> str:
    low, median, high = np.quantile(np.log10(concentration), [0.15865, 0.5, 0.84135])
    return f"median {10**median:.2f}, scatter {(high - low) / 2:.3f} dex, from {concentration.size}"


def sampled(source: str, mass: float) -> None:
    """Only the roots are walked. Each row is walked apart from the others, so `walk` gives the same for them."""
    calibration = load_calibration(source).central()
    model, values = calibration.model, calibration.points[0]

    def of_roots(trees: Trees) -> list[float]:
        return np.log10(model.concentration(trees, trees.root_nodes, values)).tolist()

    roots = Grower(calibration, PLANCK18).roots(mass, TREES, None, 0.0, "vir")
    direct: list[float] = []
    walked: dict[int, list[float]] = {50: [], 400: []}
    for first in range(0, TREES, BATCH):
        trees = date(grow(roots[first : first + BATCH], values["gamma1"]), values)
        direct += of_roots(trees)
        for snapshots, found in walked.items():
            rows = at_snapshots(trees, np.geomspace(1, 31, snapshots) - 1)
            hosts = np.full(rows["mass"].size, -1)
            links = link(Rows(**rows, host=hosts), PLANCK18, 1)
            final = np.flatnonzero(rows["descendant"] < 0)
            share = model.main_branch_share
            for block in laid_out(links, final, calibration.resolution, PLANCK18, values["gamma1"], share):
                found += of_roots(block)
    for snapshots, found in walked.items():
        offset = np.subtract(found, direct)
        print(
            f"{source}, {mass:.0e} Msun, {snapshots} snapshots: "
            f"median {np.median(found) - np.median(direct):+.4f} dex, "
            f"mean {offset.mean():+.4f} +- {offset.std() / np.sqrt(TREES):.4f}, "
            f"rms {offset.std():.3f}, scatter {np.std(found):.3f} for {np.std(direct):.3f}",
            flush=True,
        )


def smooth(source: str) -> None:
    for rate in (0.5, 0.8):
        found = []
        for snapshots in (50, 400):
            redshift = np.geomspace(1, 1 + 9.2 / rate, snapshots) - 1
            rows = 1e12 * np.exp(-rate * redshift), redshift, np.arange(snapshots) - 1
            found.append(Predictor(source, cosmology=PLANCK18).walk(*rows)["concentration"][0])
        print(f"{source}, M = 1e12 exp(-{rate} z): c = {found[0]:.3f} at 50 snapshots and {found[1]:.3f} at 400")


def whole_and_main_branches(source: str) -> None:
    calibration, predictor = load_calibration(source), Predictor(source, cosmology=PLANCK18, threads=1)
    values = calibration.points[0]
    trees = date(grow(Grower(calibration, PLANCK18).roots(1e12, 200, None, 0.0, "vir"), values["gamma1"]), values)
    rows = at_snapshots(trees, np.geomspace(1, 31, 100) - 1)
    began = time.process_time()
    whole = predictor.walk(**rows)["concentration"][rows["descendant"] < 0]
    print(
        f"{source}: {1e6 * (time.process_time() - began) / rows['mass'].size:.1f} microseconds a row, at 100 snapshots"
    )
    branches = np.cumsum(rows["descendant"] != np.arange(rows["mass"].size) - 1)  # rows are in depth-first order
    kept = np.isin(branches, branches[rows["descendant"] < 0])
    descendant = np.where(rows["descendant"][kept] < 0, -1, np.arange(kept.sum()) - 1)
    alone = predictor.walk(rows["mass"][kept], rows["redshift"][kept], descendant)["concentration"][descendant < 0]
    print(f"Whole trees: {_spread(whole)}. Their main branches alone: {_spread(alone)}")


def millennium(source: str, path: Path) -> None:
    trees = read_merger_trees(path)
    walk = Predictor(source, cosmology=trees.cosmology).walk
    found = walk(trees.mass, trees.redshift, trees.descendant, host=trees.host)
    hosts = found["concentration"][found["is_host"]]
    print(f"{source}: {np.isfinite(hosts).sum()} of {hosts.size} Millennium hosts have a finite c")
    roots = found["is_host"] & (trees.redshift == 0)
    heavy = roots & (trees.mass > 1e12)
    mass, resolution = np.median(trees.mass[heavy]), float(np.median(found["resolution"][heavy]))
    ours = Predictor(source, {"added_scatter": 0}, cosmology=trees.cosmology, settings={"trees.resolution": resolution})
    print(f"  all roots at z = 0: {_spread(found['concentration'][roots])}")
    print(f"  roots near {mass:.2g} Msun, resolved to {resolution:.4f}: {_spread(found['concentration'][heavy])}")
    print(f"  our own trees, likewise without added scatter: {_spread(ours.catalogue(mass, 4000)['concentration'])}")


def main(_: Namespace) -> None:
    warnings.simplefilter("ignore", UserWarning)
    path = Path(os.environ.get("HALOCAL_TEST_DATA", "."), "trees", "millenniumTestTrees.csv")
    for source in SOURCES:
        smooth(source)
        if path.exists():
            millennium(source, path)
        else:
            print(f"The Millennium trees are left out, as there is no {path}. Set HALOCAL_TEST_DATA.")
        for mass in (1e10, 1e14):
            sampled(source, mass)
        whole_and_main_branches(source)
