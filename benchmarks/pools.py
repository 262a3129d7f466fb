"""How much faster two threads or two ranks are than one, on tasks that only compute."""

import hashlib
import subprocess
import sys
import time
from argparse import Namespace
from pathlib import Path

import numpy as np

from halocal.chains.launcher import launch
from halocal.chains.pool import Pool

BLOCK = bytes(2**20)
TURNS = 5
# The maps in one turn, each task's milliseconds, and the bytes of each result.
LOADS = {
    "short maps, 32 tasks of 1 ms": (20, np.full(32, 1.0), 8),
    "a long map, 100 tasks of 50 ms with results of 1 MB": (1, np.full(100, 50.0), 2**20),
    "uneven maps, 32 tasks of 1 or 19 ms by turns": (3, np.tile([1.0, 19.0], 16), 8),
}


def _hash(result_size: int, size: int) -> bytes:
    """Work that leaves Python's lock free, as the kernels do."""
    for first in range(0, size, len(BLOCK)):
        hashlib.sha512(memoryview(BLOCK)[: size - first])
    return bytes(result_size)


def _seconds(pool: Pool, maps: int, result_size: int, sizes: list[int]) -> float:
    began = time.perf_counter()
    for _ in range(maps):
        pool.map(_hash, result_size, sizes)
    return time.perf_counter() - began


def _measure(pool: Pool) -> None:
    alone = Pool()
    bytes_a_millisecond = len(BLOCK) / min(_seconds(alone, 1, 0, [len(BLOCK)]) for _ in range(20)) / 1000
    for name, (maps, milliseconds, result_size) in LOADS.items():
        sizes = (milliseconds * bytes_a_millisecond).astype(int).tolist()
        # One worker and two take turns, so that a machine whose speed drifts slows both alike.
        turns = [[_seconds(which, maps, result_size, sizes) for which in (alone, pool)] for _ in range(TURNS)]
        gain = np.median([one / two for one, two in turns])
        print(f"{pool.ranks} rank(s) of {pool.threads} thread(s), {name}: {gain:.2f} times as fast", flush=True)


def main(options: Namespace) -> None:
    launch(_measure, threads=2)
    subprocess.run([Path(sys.executable).with_name("mpiexec"), "-n", "2", sys.executable, "-m", __name__], check=True)


if __name__ == "__main__":
    launch(_measure, threads=1)
