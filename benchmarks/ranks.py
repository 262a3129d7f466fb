"""The likelihood on one rank and on two, and from its measured costs a projection to many."""

import json
import math
import subprocess
import sys
import time
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import numpy as np

from halocal.calibrate import load_config, status
from halocal.calibrate.config.loading import load_targets
from halocal.calibrate.config.space import Space
from halocal.calibrate.fitting.planning import direct_likelihood
from halocal.calibrate.likelihood.forests import PARTS
from halocal.chains import Chains, StoppingRules, sample
from halocal.chains.launcher import launch
from halocal.chains.pool import Pool
from halocal.chains.posterior import Posterior
from halocal.chains.ranks import RankPool

from .runs import measured_run

HALF = 32  # chains that are moved at once
TURNS = 60
LATENCY, BANDWIDTH = 20e-6, 5e9  # assumed of a cluster's network: seconds for each level of a collective, and bytes/s
COLLECTIVES = 5  # in each exchange: two barriers, a broadcast, a scatter and a gather


def _seconds(work: Callable[..., object], *arguments: object) -> float:
    began = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - began


def _bytes_moved(pool: Pool) -> int:
    return pool.post.bytes_moved if isinstance(pool, RankPool) else 0


def _measure(pool: Pool, folder: str) -> dict[str, float]:
    run = status(folder).stored
    assert run.plan and run.chains
    space = Space(load_config(run.config))
    direct, points = direct_likelihood(space, load_targets(space.config)), space.values(run.chains.draws[-1, :HALF])
    alone, began = Pool(), time.perf_counter()
    fast = direct.expanded(pool, run.plan.stencil)
    found = {"expand_shared": time.perf_counter() - began, "blocks": len(direct.walker.blocks)}
    found["expand"] = _seconds(direct.expanded, alone, run.plan.stencil)
    fast(pool, points)
    before = _bytes_moved(pool)
    # One rank and two take turns, so that a machine whose speed drifts slows both alike.
    times = np.array([[_seconds(fast, own, points) for own in (alone, pool)] for _ in range(TURNS)])
    found["likelihoods"], found["likelihoods_shared"] = np.median(times, axis=0)
    found["bytes"] = (_bytes_moved(pool) - before) / TURNS
    sums, began = fast.part_sums(points[0]), time.perf_counter()
    for _ in range(100):
        fast.flat_residuals(sums)
    found["combine"] = (time.perf_counter() - began) / 100
    free = Posterior(space.priors, lambda points: np.zeros(len(points)), run.plan.inert)
    chains, rules = Chains.begin(run.chains.names, run.chains.start), StoppingRules(free.names[:1], max_steps=20)
    found["propose"] = _seconds(lambda: sample(free, chains, rules, seed=0)) / 40
    assert fast.expansion
    sizes = {"piece_bytes": sums[0][0].nbytes, "forest_bytes": fast.expansion.coefficients[0].nbytes}
    return found | sizes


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
    launcher, script = Path(sys.executable).with_name("mpiexec"), (sys.executable, "-m", __name__)
    one = json.loads(subprocess.check_output([launcher, "-n", "2", *script, options.out / "seed-1"]))
    for key, title in (("likelihoods", f"{HALF} likelihoods"), ("expand", "Growing and expanding")):
        alone, shared = one[key], one[f"{key}_shared"]
        print(f"{title}: {alone:.3f} s on one rank, {shared:.3f} s on two, {alone / shared:.2f} times as fast")
    print(
        f"Messages: {one['bytes'] / 1e3:.0f} kB a half step on two ranks, {one['piece_bytes'] / 1e3:.0f} kB a piece of "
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
