"""How the posterior of `paper` scatters over sixteen seeds, beside the tree error that the runs report."""

from argparse import Namespace

import numpy as np

from .runs import bare_fit, outcome

SEEDS = range(1, 17)


def main(options: Namespace) -> None:
    runs = []
    for seed in SEEDS:
        runs.append(bare_fit(options, f"paper-seed-{seed}", "paper", {"seed": seed}, options.target))
        print(f"{seed:2d}", outcome(runs[-1]), flush=True)
    for name in ("b", "gamma"):
        mean, sd, error = np.array(
            [[run["parameters"][name][key] for run in runs] for key in ("mean", "sd", "tree_error")]
        )
        scatter = mean.std(ddof=1)
        print(
            f"{name}: {mean.mean():.4f}, scatter {scatter:.4f}, {scatter / sd.mean():.2f} of the sd of "
            f"{sd.mean():.4f}, which scatters by {sd.std(ddof=1) / sd.mean():.1%}; "
            f"reported tree error {error.mean():.4f} ({error.min():.4f} to {error.max():.4f})"
        )
