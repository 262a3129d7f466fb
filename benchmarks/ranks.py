"""A whole run of `paper` on one rank and on two, and the share of it that the first rank does alone."""

import sys
from argparse import Namespace
from pathlib import Path

import numpy as np

from halocal.chains import Checkpoint

from .runs import cost, measured_run


def main(options: Namespace) -> None:
    mpiexec, arguments = (
        Path(sys.executable).with_name("mpiexec"),
        ["paper", "--target", options.target, "--threads", "1"],
    )
    one, two = (
        measured_run(options, f"ranks-{ranks}", arguments, [str(mpiexec), "-n", str(ranks), sys.executable])
        for ranks in (1, 2)
    )
    for name, stage in one["timing"].items():
        print(
            f"{name:<9}{stage['wall_seconds']:6.1f} s on one rank, {two['timing'][name]['wall_seconds']:6.1f} s on two"
        )
    speed_up = one["wall"] / two["wall"]
    print(f"One rank: {cost(one)}\nTwo ranks: {cost(two)}\n{speed_up:.2f} times as fast")
    print(f"By Amdahl's law, {(2 / speed_up - 1) * one['wall']:.1f} s are not shared")
    draws = (Checkpoint(options.out / f"ranks-{ranks}").load().draws for ranks in (1, 2))
    print("The draws are", "the same to the bit" if np.array_equal(*draws) else "DIFFERENT")
