"""A small fit whose likelihood goes through the pool, run as a script: toy.py FOLDER [KEY=VALUE]..."""

import os
import signal
import sys
from pathlib import Path

import numpy as np

from halocal.chains import ChainError, Chains, Checkpoint, Normal, Posterior, StoppingRules, Uniform, sample
from halocal.chains.launcher import is_root, launch
from halocal.chains.stopping import StopRequest

PRIORS = {"x": Uniform(-5, 5), "y": Normal(0, 2)}
calls = 0


def log_likelihood(options, point):
    global calls
    calls += 1
    if os.environ.get("PMI_RANK") == options.get("rank", "none") and calls == 20:
        if options["fault"] == "raise":
            raise ChainError("the planted fault")
        os.kill(os.getpid(), getattr(signal, options["fault"]))
    return -0.5 * (point[0] - point[1]) ** 2 - 0.5 * point[0] ** 2


def fit(pool, folder, options):
    pool.rank_timeout = float(options.get("timeout", 600))
    posterior = Posterior(PRIORS, lambda points: np.array(pool.map(log_likelihood, options, list(points))))
    checkpoint, steps = Checkpoint(folder), int(options.get("steps", 12))
    seed = int(options["seed"])
    start = np.random.default_rng(seed).normal(size=(16, 2))
    chains = checkpoint.load() if checkpoint.exists() else Chains.begin(posterior.names, start)
    rules = StoppingRules(("x",), min_steps=10**6, max_steps=steps)
    with StopRequest() as pool.stop:
        chains, _ = sample(
            posterior, chains, rules, seed=seed, checkpoint=checkpoint, checkpoint_interval=0, stop=pool.stop
        )
    return 0 if len(chains.draws) == steps else 3


if __name__ == "__main__":
    try:
        sys.exit(launch(lambda pool: fit(pool, Path(sys.argv[1]), dict(pair.split("=") for pair in sys.argv[2:]))))
    except ChainError as error:
        if is_root():
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)
