"""Swaps and spikes put into the Millennium and UNIT trees: how far each moves the concentration of the last halo."""

import os
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from halocal.calibrate.predictions.calibration import Calibration, load_calibration
from halocal.calibrate.predictions.cosmologies import as_cosmology
from halocal.data import read_merger_trees
from halocal.model import Cosmology
from halocal.model.traits import Traits
from halocal.model.trees.links import link
from halocal.model.trees.repairs import repair
from halocal.model.trees.respacing import below_peak, laid_out
from halocal.model.trees.rows import Rows

FILES = {"Millennium": "trees/millenniumTestTrees.csv", "UNIT": "halos/forests"}
DEFECTS = 200  # of each kind, in each simulation
REACH = 25  # they lie in the last so many snapshots, where they matter most
Defect = Callable[[Rows, list[int], np.random.Generator], bool]  # spoils a branch, which runs back in time, if it can


def spike(rows: Rows, branch: list[int], random: np.random.Generator, factor: float, length: int = 1) -> bool:
    first = random.integers(1, len(branch) - length)
    rows.mass[branch[first : first + length]] *= factor
    return bool(rows.is_host[branch[first - 1 : first + length + 1]].all())


def swap(rows: Rows, branch: list[int], random: np.random.Generator, length: int = 1, masses: bool = True) -> bool:
    """The central changes places with one of its satellites."""
    central = branch[random.integers(length, len(branch) - 1)]
    satellites = np.flatnonzero(rows.host == central)
    satellite = random.choice(satellites) if satellites.size else -1
    for _ in range(length):
        if satellite < 0 or rows.host[satellite] != central:
            return False
        rows.host[rows.host == central] = satellite
        rows.host[[central, satellite]] = satellite, -1
        if masses:
            rows.mass[[central, satellite]] = rows.mass[[satellite, central]]
        central, satellite = rows.descendant[[central, satellite]]
    return True


KINDS: dict[str, Defect] = {
    "a swap": swap,
    "a swap of three snapshots": partial(swap, length=3),
    "a swap of the host flags alone": partial(swap, masses=False),
    "a mass 1.3 times too high": partial(spike, factor=1.3),
    "a mass 1.5 times too high": partial(spike, factor=1.5),
    "two masses 3 times too high": partial(spike, factor=3.0, length=2),
    "a mass 2 times too low": partial(spike, factor=0.5),
}


def log10_concentration(rows: Rows, hosts: np.ndarray, cosmology: Cosmology, calibration: Calibration) -> np.ndarray:
    """What `walk` gives these rows. It would walk all the others too."""
    model, values, links = calibration.model, calibration.points[0], link(rows, cosmology, calibration.seed)
    share = model.main_branch_share
    blocks = laid_out(links, hosts, calibration.resolution, cosmology, values["gamma1"], share)
    walked = np.concatenate([model.concentration(trees, trees.root_nodes, values) for trees in blocks])
    walked = below_peak(walked, rows.mass[hosts] / links.peak[hosts], share)
    return model.scatter(np.log10(walked), Traits.of_rows(links, hosts, cosmology), values).median


def shifts(
    rows: Rows, defect: Defect, count: int, cosmology: Cosmology, calibration: Calibration, seed: int
) -> np.ndarray:
    """|Δ log10 c| of last hosts that each have one defect: (with repairs and without, defect)."""
    random, main = np.random.default_rng(seed), link(rows, cosmology, seed).main
    branches = [[row] for row in np.flatnonzero(rows.is_host & (rows.descendant < 0) & (rows.redshift < 0.01))]
    for branch in branches:
        while len(branch) < REACH and main[branch[-1]] >= 0:
            branch.append(main[branch[-1]])
    branches = [branch for branch in branches if len(branch) == REACH]
    last = np.array([branch[0] for branch in branches])

    def walked(rows: Rows) -> np.ndarray:
        return np.array([log10_concentration(each, last, cosmology, calibration) for each in (repair(rows)[0], rows)])

    clean, found = walked(rows), np.empty((2, 0))
    while found.shape[1] < count:
        spoilt, has_defect = rows, np.zeros(last.size, bool)
        for index, branch in enumerate(branches):
            trial = spoilt._replace(mass=spoilt.mass.copy(), host=spoilt.host.copy())
            if defect(trial, branch, random):
                spoilt, has_defect[index] = trial, True
        found = np.hstack([found, np.abs(walked(spoilt) - clean)[:, has_defect]])
    return found


def main(_: Namespace) -> None:
    calibration = load_calibration("universal").central()
    for name, file in FILES.items():
        if not (path := Path(os.environ.get("HALOCAL_TEST_DATA", "."), file)).exists():
            print(f"{name} is left out, as there is no {path}. Set HALOCAL_TEST_DATA.")
            continue
        trees = read_merger_trees(path)
        rows, cosmology = trees.rows, as_cosmology(trees.cosmology)
        mended, repairs = repair(rows)
        last = np.flatnonzero(rows.is_host & (rows.descendant < 0))
        moved = np.abs(
            np.subtract(*(log10_concentration(each, last, cosmology, calibration) for each in (mended, rows)))
        )
        print(
            f"{name} as it is: {repairs.swaps} swaps and {repairs.spikes} spikes mark {repairs.rows.mean():.1%} of the "
            f"rows, and move {last.size} last hosts by {np.median(moved):.4f} dex, at worst {moved.max():.3f}"
        )
        for kind, defect in KINDS.items():
            repaired, raw = shifts(rows, defect, DEFECTS, cosmology, calibration, 1)
            print(
                f"  {kind}, {raw.size} times: median {np.median(repaired):.4f} dex, at worst {repaired.max():.3f}, "
                f"{np.sum(repaired > 0.1)} over 0.1. Unrepaired: {np.median(raw):.3f} and {raw.max():.3f}",
                flush=True,
            )
