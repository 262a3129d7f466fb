"""A whole run of `paper` on one rank and on two, beside the most that this machine's two cores allow.

That limit comes from two separate runs of one rank, side by side. The three take turns, as a machine's speed drifts.
"""

import sys
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from halocal.chains import Checkpoint

from .runs import cost, measured_run

TURNS = 3


def main(options: Namespace) -> None:
    def run(name: str, ranks: int) -> dict[str, Any]:
        launcher = [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks), sys.executable]
        return measured_run(options, name, ["paper", "--target", options.target, "--threads", "1"], launcher)

    gains = []
    for turn in range(TURNS):
        one, two = (run(f"ranks-{ranks}-{turn}", ranks) for ranks in (1, 2))
        with ThreadPoolExecutor(2) as both:
            pair = list(both.map(run, [f"beside-{side}-{turn}" for side in "ab"], [1, 1]))
        gains.append([one["wall"] / two["wall"], sum(one["wall"] / each["wall"] for each in pair)])
        print(f"One rank: {cost(one)}\nTwo ranks: {cost(two)}")
        print("  {:.2f} times as fast, where the cores allow {:.2f}".format(*gains[-1]), flush=True)
    for name, stage in one["timing"].items():
        print(f"{name:<9}{stage['wall_seconds']:6.1f} s on one rank, {two['timing'][name]['wall_seconds']:6.1f} on two")
    print("Medians: {:.2f} times as fast, where the cores allow {:.2f}".format(*np.median(gains, axis=0)))
    draws = (Checkpoint(options.out / f"ranks-{ranks}-0").load().draws for ranks in (1, 2))
    print("The draws are", "the same to the bit" if np.array_equal(*draws) else "DIFFERENT")
