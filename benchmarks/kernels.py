"""Nanoseconds a node on one core, beside what this machine's memory and its exp and log would allow."""

import math
import time
from argparse import Namespace
from collections.abc import Callable

import numba
import numpy as np

from halocal.calibrate import load_config
from halocal.calibrate.config.space import Space
from halocal.model import COCO, RandomWalk
from halocal.model.forest import grow
from halocal.model.roots import roots_at
from halocal.model.trees import date

# Bytes that a kernel reads and writes for a node, then its exp, log and pow calls for a node and for a merger.
WORK = {"grow": (36, 1, 5), "date": (24, 1, 0), "walk": (41, 0, 2)}


def _least_seconds(work: Callable[[], object], repeats: int = 30) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


@numba.njit
def _exp_and_log(values: np.ndarray) -> float:
    total = 0.0
    for value in values:
        total += math.exp(value) + math.log(value)
    return total


def main(_: Namespace) -> None:
    source, copy = np.random.default_rng(0).random(30_000_000), np.zeros(30_000_000)
    byte = _least_seconds(lambda: np.copyto(copy, source), 5) / (2 * source.nbytes)
    call = _least_seconds(lambda: _exp_and_log(source[:100_000])) / 200_000
    print(f"Memory {1e-9 / byte:.1f} GB/s; exp or log {call * 1e9:.1f} ns")

    values, model = Space(load_config()).central(), RandomWalk()
    roots = roots_at(COCO, np.full(100, 1e10))
    forest = grow(roots, values["gamma1"])
    trees, nodes, merging = date(forest, values), forest.mass.size, np.mean(forest.secondary >= 0)
    stages: dict[str, Callable[[], object]] = {
        "grow": lambda: grow(roots, values["gamma1"]),
        "date": lambda: date(forest, values),
        "walk": lambda: model.concentration(trees, trees.root_nodes, values),
    }
    for name, work in stages.items():
        size, calls, merger_calls = WORK[name]
        print(
            f"{name}: {_least_seconds(work) / nodes * 1e9:.1f} ns a node; memory would allow {size * byte * 1e9:.1f}, "
            f"and scalar exp and log {(calls + merging * merger_calls) * call * 1e9:.1f}"
        )
    points = [values | {"b": 0.6 + 0.001 * index} for index in range(64)]
    shared = _least_seconds(lambda: model.at_points(trees, trees.root_nodes, points)) / nodes / len(points)
    print(f"walk, for each of 64 values of b in one pass: {shared * 1e9:.2f} ns a node")
