"""Whether fits converge at every seed, and what the slowest costs over the median."""

from argparse import Namespace

import numpy as np

from .runs import bare_fit, outcome

CASES = {  # the preset, its settings and the number of seeds
    "tutorial": ("quick", {"trees.count": 3000, "sampler.ess": 300}, 20),
    "quick": ("quick", {}, 20),
    "ludlow": ("ludlow", {}, 20),
}
FIRST_SEED = 31
MOST_SECONDS = 1800


def main(options: Namespace) -> None:
    for preset in ("quick", "ludlow"):  # so that no seed pays for the compiler
        bare_fit(
            options, f"warm-{preset}", preset, {"trees.count": 300, "trees.resolution": 0.02, "sampler.max_steps": 5}
        )
    for case, (preset, settings, count) in CASES.items():
        runs = []
        for seed in range(FIRST_SEED, FIRST_SEED + count):
            limited = settings | {"seed": seed, "sampler.max_time": MOST_SECONDS}
            runs.append(bare_fit(options, f"{case}-seed-{seed}", preset, limited))
            print(case, seed, outcome(runs[-1]), flush=True)
        cpu = [run["cpu"] for run in runs]
        print(
            f"{case}: {sum(run['converged'] for run in runs)} of {count} converged; median {np.median(cpu):.1f} CPU s, "
            f"and the slowest {max(cpu) / np.median(cpu):.2f} times that; "
            f"{sum(run['fast_path_check']['passed'] for run in runs)} within the tolerance; "
            f"{sum(len(run['outliers']) for run in runs)} chains rejected"
        )
