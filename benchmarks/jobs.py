"""A run of 60,000 trees, unbroken and in jobs that are each killed after a fifth of the time that it needs."""

import shutil
import subprocess
import sys
from argparse import Namespace

import numpy as np

from halocal.chains import Checkpoint

from .runs import cost, measured_run

ARGUMENTS = "quick", "--set", "trees.count=60000", "--set", "sampler.checkpoint_interval=1"
MOST_JOBS = 40


def main(options: Namespace) -> None:
    unbroken, folder = measured_run(options, "unbroken", ARGUMENTS), options.out / "broken"
    shutil.rmtree(folder, ignore_errors=True)
    command = [sys.executable, "-m", "halocal.calibrate", "run", *ARGUMENTS, "--out", folder, "--resume"]
    for job in range(1, MOST_JOBS + 1):
        try:
            subprocess.run(command, capture_output=True, check=True, timeout=unbroken["wall"] / 5)
        except subprocess.TimeoutExpired:
            continue
        same = np.array_equal(Checkpoint(folder).load().draws, Checkpoint(options.out / "unbroken").load().draws)
        disk = sum(file.stat().st_size for file in folder.glob("stages/**/*.arrays"))
        print(f"Unbroken: {cost(unbroken)}. In jobs of {unbroken['wall'] / 5:.1f} s it ended in job {job}.")
        print(f"The draws are {'the same to the bit' if same else 'DIFFERENT'}. stages/ holds {disk / 1e6:.0f} MB.")
        return
    sys.exit(f"The run had not ended after {MOST_JOBS} jobs of {unbroken['wall'] / 5:.1f} s.")
