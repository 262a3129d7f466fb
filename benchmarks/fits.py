"""Whole fits: what they cost, how they compare with a plain sampler, and how they scatter from seed to seed."""

import subprocess
import tempfile
import time
from argparse import Namespace

import emcee
import numpy as np

from halocal.calibrate import load_config, status
from halocal.calibrate.config.loading import load_targets
from halocal.calibrate.config.memory import estimate_memory
from halocal.calibrate.config.space import Space
from halocal.calibrate.fitting.planning import direct_likelihood
from halocal.chains.pool import Pool

from .runs import COMMAND, cost, estimates, measured_run

MAIN = "b", "gamma"
GALACTICUS_CPU_SECONDS = 40_000 * 3600
BASELINE_STEPS = 12_000


def paper(options: Namespace) -> None:
    with tempfile.TemporaryDirectory() as empty:
        cold = measured_run(options, "cold", "paper", NUMBA_CACHE_DIR=empty)
    run = measured_run(options, "seed-1", "paper", "seed=1")
    for name, own in run["timing"].items():
        print(f"{name:<9}{own['cpu_seconds']:6.1f} CPU s {own['wall_seconds']:6.1f} s {own['peak_megabytes']:5.0f} MB")
    print(f"{estimates(run)}; chi2 {run['chi2']:.0f}; fast ln L within {run['fast_path_check']['rms']:.3f} rms")
    for title, own in (("Compiled", run), ("Cold", cold)):
        print(f"{title}: {cost(own)}; {GALACTICUS_CPU_SECONDS / own['cpu']:,.0f} times less than 40,000 core-hours")

    seconds, tau = _baseline(options)
    print(
        f"Baseline, extrapolated: {seconds:.2f} CPU s a likelihood, tau {tau:.0f}, {1 / (seconds * tau):.2g} samples/s"
    )
    ess = min(run["parameters"][name]["ess"] for name in MAIN)
    for title, cpu in (("sampling", run["timing"]["sample"]["cpu_seconds"]), ("whole run", run["cpu"])):
        print(f"Ours, {title}: {ess / cpu:.1f} effective samples a CPU s, {ess / cpu * seconds * tau:,.0f} times that")


def _baseline(options: Namespace) -> tuple[float, float]:
    """Three likelihoods that regrow the forest, and stock emcee's τ on a normal with the posterior's covariance."""
    space = Space(load_config("paper", target=options.target))
    likelihood, began = direct_likelihood(space, load_targets(space.config)), 0.0
    for index in range(4):
        began = time.process_time() if index == 1 else began  # the first loads the kernels
        likelihood(Pool(), [space.central({"b": 0.70 + 0.01 * index})])
    seconds = (time.process_time() - began) / 3

    draws = np.column_stack([own.ravel() for own in status(options.out / "seed-1").draws.values()])
    draws -= draws.mean(axis=0)
    precision, move = np.linalg.inv(np.cov(draws.T)), emcee.moves.DEMove(live_dangerously=True)
    sampler = emcee.EnsembleSampler(
        64, 44, lambda x: -0.5 * (x @ precision * x).sum(axis=1), moves=move, vectorize=True
    )
    start = np.random.default_rng(0).permutation(np.unique(draws, axis=0))[:64]
    sampler.run_mcmc(emcee.State(start, random_state=np.random.RandomState(0).get_state()), BASELINE_STEPS)
    return seconds, float(emcee.autocorr.integrated_time(sampler.get_chain()[..., :2], quiet=True).max())


def seeds(options: Namespace) -> None:
    runs = [measured_run(options, f"seed-{seed}", "paper", f"seed={seed}") for seed in range(1, 9)]
    for run in runs:
        print(f"{estimates(run)}; chi2 {run['chi2']:.0f}; rms {run['fast_path_check']['rms']:.3f}; {cost(run)}")
    for name in MAIN:
        mean, sd, error = (
            np.array([run["parameters"][name][key] for run in runs]) for key in ("mean", "sd", "tree_error")
        )
        scatter = mean.std(ddof=1)
        print(
            f"{name}: {mean.mean():.3f}, scatter {scatter:.4f}, {scatter / sd.mean():.2f} of the posterior sd; "
            f"reported tree error {error.mean():.4f} ({error.min():.4f} to {error.max():.4f}), "
            f"{error.mean() / scatter:.2f} of the scatter"
        )


def large(options: Namespace) -> None:
    small = measured_run(options, "seed-1", "paper", "seed=1")
    run = measured_run(options, "large", "paper", "trees.count=400000")
    print(f"400,000 trees: {cost(run)}; {estimates(run)}; chi2 {run['chi2']:.0f}")
    print(
        ", ".join(f"{key} {run[key] / small[key]:.1f} times" for key in ("cpu", "wall", "megabytes")), "that of 40,000"
    )
    trees = load_config(settings={"trees.count": 400000}).trees
    print(f"Memory foreseen: {estimate_memory(trees, 'fast', 1, 2) / 1e6:.0f} MB")


def quick(options: Namespace) -> None:
    measured_run(options, "quick-first", "quick", target="coco-summary")  # compiles whatever is not cached
    run = measured_run(options, "quick", "quick", target="coco-summary")
    print(f"quick: {cost(run)}; {estimates(run)}")
    times = []
    for _ in range(5):
        began = time.perf_counter()
        subprocess.run([*COMMAND, "--help"], check=True, capture_output=True)
        times.append(time.perf_counter() - began)
    print(f"--help: {np.median(times):.2f} s")
