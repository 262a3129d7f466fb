"""What each kernel costs on one core, beside what this machine's memory and its exp and log would allow."""

import math
import time
from argparse import Namespace
from collections.abc import Callable

import numba
import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from halocal.calibrate import Likelihood, load_config, predict
from halocal.calibrate.config.space import Space
from halocal.calibrate.observables.quantiles import PROBITS, quantiles_of
from halocal.model import COCO, RandomWalk
from halocal.model.trees import date_lanes
from halocal.model.trees.forest import grow
from halocal.model.trees.roots import roots_at


def _least_seconds(work: Callable[[], object], repeats: int = 30) -> float:
    times = []
    for _ in range(repeats):
        began = time.thread_time()
        work()
        times.append(time.thread_time() - began)
    return min(times)


@numba.njit
def _exp_and_log(values: np.ndarray) -> float:
    total = 0.0
    for value in values:
        total += math.exp(value) + math.log(value)
    return total


def _against_scipy() -> None:
    """The quantiles of as many histograms as one likelihood of `universal` has."""
    edges, centres = np.linspace(0, 2, 11), np.linspace(0.6, 1.4, 161)[:, None]
    below = ndtr((edges - centres) / 0.25)
    counts = np.diff(below)
    ours = _least_seconds(lambda: quantiles_of(edges, counts, PROBITS))
    theirs = _least_seconds(lambda: [PchipInterpolator(ndtri(row), edges)(PROBITS) for row in below], 5)
    print(f"Quantiles of 161 histograms: {ours * 1e3:.2f} ms, and {theirs / ours:.0f} times that by scipy's PCHIP")


def main(_: Namespace) -> None:
    _against_scipy()
    source, copy = np.random.default_rng(0).random(30_000_000), np.zeros(30_000_000)
    byte = _least_seconds(lambda: np.copyto(copy, source), 5) / (2 * source.nbytes)
    call = _least_seconds(lambda: _exp_and_log(source[:100_000])) / 200_000
    print(f"Memory {1e-9 / byte:.1f} GB/s; a scalar exp or log {call * 1e9:.1f} ns")

    values, model = Space(load_config()).central(), RandomWalk()
    roots = roots_at(COCO, np.full(100, 1e10))
    forest = grow(roots, values["gamma1"])
    alike = [values | {"b": 0.6 + 0.01 * index} for index in range(8)]
    unlike = [point | {"G0": 0.58 + 0.003 * index} for index, point in enumerate(alike)]
    nodes, timings, merging = forest.offsets[:-1], date_lanes(forest, alike), np.mean(forest.secondary >= 0)
    # The work; the bytes that it reads and writes for a node; and the exp, log and pow that scalar code would call.
    stages: dict[str, tuple[Callable[[], object], float, float]] = {
        "grow": (lambda: grow(roots, values["gamma1"]), 36, 1 + 5 * merging),
        "date and walk one point": (lambda: model.concentrations(forest, nodes, [values]), 130, 1 + merging),
        "walk eight more with those times": (lambda: model.in_lanes(timings, nodes, alike), 41, 8 * merging),
        "date and walk eight": (lambda: model.concentrations(forest, nodes, unlike), 400, 8 + 8 * merging),
    }
    for name, (work, size, calls) in stages.items():
        print(
            f"{name}: {_least_seconds(work) / forest.mass.size * 1e9:.1f} ns a node; memory would allow "
            f"{size * byte * 1e9:.1f}, and scalar exp and log {calls * call * 1e9:.1f}"
        )

    likelihood = Likelihood("quick", threads=1)
    points = likelihood.start(32)
    one, many = _least_seconds(lambda: likelihood(points[0])), _least_seconds(lambda: likelihood(points), 5) / 32
    direct = _least_seconds(lambda: predict("quick", likelihood.best, threads=1), 1)
    print(f"Likelihood('quick'): {one * 1e3:.2f} ms a call; in 32, {many / 14e-6:.0f} ns a tree")
    print(f"predict: {direct:.2f} s, {direct / one:.0f} times one call")
