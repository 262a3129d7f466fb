"""`halocal walk` on boxes of two and twenty million rows, in files of consistent-trees: its CPU time and memory."""

import os
import subprocess
import sys
from argparse import Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py

COMMAND = sys.executable, "-m", "halocal.calibrate"
TREES_A_FILE = 125  # of 1e12 Msun, which come to about 200,000 rows
FILES = 1, 10, 100  # the first is walked only to compile the kernels


def walked(tile: Path, files: int) -> tuple[int, float, float]:
    """The rows, CPU seconds and peak megabytes of the command, on a box of so many copies of one file."""
    (box := tile.with_name(f"box-{files}")).mkdir()
    for number in range(files):
        os.link(tile, box / f"tree_0_0_{number}.dat")
    out = box / "walked.hdf5"
    command = [*COMMAND, "walk", str(box), "--out", str(out), "--threads", "1"]
    _, status, usage = os.wait4(subprocess.Popen(command, stderr=subprocess.DEVNULL).pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(command)} failed")
    with h5py.File(out) as table:
        return len(table["id"]), usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main(_: Namespace) -> None:
    with TemporaryDirectory() as folder:
        tile = Path(folder, "trees.dat")  # grown elsewhere, since a child's peak memory starts from its parent's
        subprocess.run([*COMMAND, "trees", "--mass", "1e12", "--count", str(TREES_A_FILE), "--out", tile], check=True)
        small, large = [walked(tile, files) for files in FILES][1:]
    for rows, seconds, megabytes in (small, large):
        print(f"{rows:,} rows: {seconds:.1f} CPU seconds, {1e6 * seconds / rows:.1f} µs a row, {megabytes:.0f} MB")
    print(f"{large[1] / small[1]:.2f} times the time, and {large[2] / small[2]:.2f} times the memory")
