"""The likelihood on one rank and on two, and from its measured costs a projection to many."""

import json
import math
import subprocess
import sys
import time
from argparse import Namespace
from pathlib import Path

import numpy as np

from halocal.calibrate import load_config, status
from halocal.calibrate.loading import load_targets
from halocal.calibrate.planning import direct_likelihood
from halocal.calibrate.planting import PARTS
from halocal.calibrate.space import Space
from halocal.chains.launcher import launch
from halocal.chains.moves import DifferentialMove
from halocal.chains.pool import Pool
from halocal.chains.posterior import Posterior

from .runs import measured_run

HALF = 32  # chains that are moved at once
LATENCY, BANDWIDTH = 20e-6, 5e9  # assumed of a cluster's network: seconds for each level of a collective, and bytes/s
COLLECTIVES = 5  # in each exchange: two barriers, a broadcast, a scatter and a gather


def _measure(pool: Pool, folder: str) -> dict[str, float]:
    run = status(folder)._run
    assert run.plan and run.chains
    space = Space(load_config(run.config))
    direct, points = direct_likelihood(space, load_targets(space.config)), space.values(run.chains.draws[-1, :HALF])
    began = time.perf_counter()
    fast = direct.expanded(pool, run.plan.stencil)
    found = {"expand": time.perf_counter() - began, "blocks": len(direct.walker.blocks)}
    fast(pool, points)
    before, times = getattr(pool, "bytes_sent", 0) + getattr(pool, "bytes_received", 0), []
    for _ in range(40):
        began = time.perf_counter()
        fast(pool, points)
        times.append(time.perf_counter() - began)
    moved = getattr(pool, "bytes_sent", 0) + getattr(pool, "bytes_received", 0) - before
    sums, began = fast.part_sums(points[0]), time.perf_counter()
    for _ in range(100):
        fast.flat_residuals(sums)
    found["combine"] = (time.perf_counter() - began) / 100
    move = DifferentialMove(Posterior(space.priors, np.sum, run.plan.inert), run.plan.approximation)
    began = time.perf_counter()
    for _ in range(20):
        move.get_proposal(run.chains.draws[-1, :HALF], [run.chains.draws[-1, HALF:]], np.random.RandomState(0))
    found["propose"] = (time.perf_counter() - began) / 20
    assert fast.expansion
    sizes = {"piece_bytes": sums[0][0].nbytes, "forest_bytes": fast.expansion.coefficients[0].nbytes}
    return found | sizes | {"likelihoods": float(np.median(times)), "bytes": moved / 40}


def _projected(one: dict[str, float], ranks: int, scale: float, serial: float, sweeps: float, halves: float) -> float:
    """Wall seconds with `scale` times the trees. A half step waits for its slowest rank, then for the first."""
    pieces = min(2 ** max(math.ceil(math.log2(ranks / HALF)), 0), PARTS)
    half_step = scale * one["likelihoods"] / HALF / pieces * math.ceil(HALF * pieces / ranks) + one["propose"]
    half_step += COLLECTIVES * LATENCY * math.log2(ranks)
    if pieces > 1:
        half_step += HALF * (pieces * one["piece_bytes"] / BANDWIDTH + one["combine"])
    growing = sweeps * one["expand"] / one["blocks"] * math.ceil(scale * one["blocks"] / ranks)
    sharing = scale * one["forest_bytes"] / BANDWIDTH * (1 + math.log2(ranks)) * (ranks > 1)
    return serial + growing + sharing + halves * half_step


def main(options: Namespace) -> None:
    run = measured_run(options, "seed-1", "paper", "seed=1")
    launcher, script = (
        Path(sys.executable).with_name("mpiexec"),
        (sys.executable, "-m", __name__, options.out / "seed-1"),
    )
    one, two = (json.loads(subprocess.check_output([launcher, "-n", ranks, *script])) for ranks in "12")
    for key, title in (("likelihoods", f"{HALF} likelihoods"), ("expand", "Growing and expanding")):
        print(
            f"{title}: {one[key]:.3f} s on one rank, {two[key]:.3f} s on two, {one[key] / two[key]:.2f} times as fast"
        )
    print(
        f"Messages: {two['bytes'] / 1e3:.0f} kB a half step on two ranks, {one['piece_bytes'] / 1e3:.0f} kB a piece of "
        f"a likelihood, {one['forest_bytes'] / 1e6:.0f} MB once. Proposals: {one['propose'] * 1e3:.1f} ms."
    )
    cpu = {name: own["cpu_seconds"] for name, own in run["timing"].items()}
    serial = run["cpu"] - sum(cpu.values()) + cpu["load"] + cpu["write"]
    sweeps = (cpu["scout"] + cpu["expand"] + cpu["check"]) / one["expand"]
    halves = 2 * run["steps"] * (cpu["trial"] + cpu["sample"] + cpu["diagnose"]) / cpu["sample"]
    print("PROJECTED wall seconds: ranks, 40,000 trees, 400,000 trees")
    for ranks in (1, 2, 8, 32, 64, 128, 256, 512, 1024):
        print(f"{ranks:6d}", *(f"{_projected(one, ranks, scale, serial, sweeps, halves):8.0f}" for scale in (1, 10)))


if __name__ == "__main__" and (result := launch(lambda pool: _measure(pool, sys.argv[1]), threads=1)):
    print(json.dumps(result))
