"""`paper` at eight seeds: its CPU beside that of the last release, and its scatter beside its reported tree error."""

import sys
from argparse import Namespace

import numpy as np

from .runs import cost, estimates, measured_run, released_python

SEEDS = range(1, 9)
WARM_UP = "quick", "--set", "trees.count=1000", "--set", "likelihood.tolerance=10", "--set", "sampler.ess=50"


def main(options: Namespace) -> None:
    pythons = {"released": released_python(options), "now": sys.executable}
    runs: dict[str, list[dict]] = {version: [] for version in pythons}
    for version, python in pythons.items():  # so that no seed pays for the compiler
        measured_run(options, f"warm-{version}", WARM_UP, [python])
    for seed in SEEDS:
        arguments = ["paper", "--target", options.target, "--set", f"seed={seed}", "--threads", "1"]
        for version, python in pythons.items():
            runs[version].append(run := measured_run(options, f"paper-{version}-{seed}", arguments, [python]))
            print(f"{seed} {version:<9}{cost(run)}; {estimates(run)}; chi2 {run['chi2']:.0f}", flush=True)
    cpu = {version: np.mean([run["cpu"] for run in each]) for version, each in runs.items()}
    print(f"{cpu['now']:.1f} CPU s, which is {cpu['now'] / cpu['released']:.2f} of the release's")
    for name in runs["now"][0]["timing"]:
        print(f"  {name:<9}{np.mean([run['timing'][name]['cpu_seconds'] for run in runs['now']]):5.1f}")
    for name in ("b", "gamma"):
        now, before = ([run["parameters"][name] for run in runs[version]] for version in ("now", "released"))
        mean, sd, error = np.array([[entry[key] for entry in now] for key in ("mean", "sd", "tree_error")])
        moved = np.abs(mean - [entry["mean"] for entry in before]).max()
        print(
            f"{name} = {mean.mean():.4f} +- {sd.mean():.4f}; over seeds it scatters by {mean.std(ddof=1):.4f}, and the "
            f"tree error is {error.mean():.4f}; the release's is within {moved:.4f} at every seed"
        )
