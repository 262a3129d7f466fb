"""Short chains on the emulated posterior, which say where the emulator has to be right."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from halocal.chains import Approximation, ChainError, Chains, Posterior, StoppingRules, sample
from halocal.model.arrays import Array

from ..store.summary import kept
from .problem import Problem

SAMPLES, STEPS = 150, (16, 400)  # effective samples, and the least and the most steps


class Memoised:
    """A posterior that keeps the ln L of one run of chains. A run that takes the same steps gets them for nothing."""

    def __init__(self, posterior: Posterior, temperature: float = 1.0) -> None:
        self.is_recording, self._temperature = True, temperature
        self._compute, self._known = posterior.log_likelihood, dict[bytes, Array]()
        self.posterior = replace(posterior, log_likelihood=self)

    def __call__(self, points: Array) -> Array:
        found = self._known.pop(points.tobytes(), None)
        found = self._compute(points) / self._temperature if found is None else found
        if self.is_recording:
            self._known[points.tobytes()] = found
        return found


@dataclass(frozen=True, eq=False)
class Exploration:
    posterior: Posterior
    approximation: Approximation
    start: Array
    end: Array  # like `start`, (chain, parameter)
    draws: Array  # (draw, parameter), without the burn-in, in a random order


def explore(
    problem: Problem, posterior: Posterior, approximation: Approximation, start: Array, temperature: float, key: Any
) -> Exploration:
    """Sample with ln L divided by `temperature`. `key` tells the cache which likelihood it is."""
    memo, seed, stop = Memoised(posterior, temperature), problem.space.config.seed, problem.pool.stop
    checkpoint = problem.cache.checkpoint(("chains", key, temperature, approximation.to_dict(), start.tolist()))
    chains = Chains.begin(posterior.names, start)
    try:
        chains = checkpoint.load() if checkpoint and checkpoint.exists() else chains
    except ChainError:
        checkpoint = None
    chains, assessment = sample(
        memo.posterior,
        chains,
        StoppingRules(tuple(problem.watched), ess=SAMPLES, min_steps=STEPS[0], max_steps=STEPS[1]),
        seed=seed,
        approximation=approximation,
        checkpoint=checkpoint,
        stop=stop,
        checkpoint_interval=0.5,
    )
    if stop:
        stop.check()
    memo.is_recording = False
    draws = np.random.default_rng([seed, 7]).permutation(kept(chains.draws, assessment).reshape(-1, start.shape[1]))
    return Exploration(memo.posterior, approximation, start, chains.draws[-1], draws)
