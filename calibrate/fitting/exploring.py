"""Short chains on the emulated posterior, which say where the emulator has to be right."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from halocal.chains import Approximation, ChainError, Chains, Posterior, StoppingRules, sample
from halocal.model.arrays import Array

from ..store.summary import kept
from .problem import Problem

SAMPLES, STEPS = 150, (16, 400)  # effective samples, and the least and the most steps


@dataclass(frozen=True, eq=False)
class Exploration:
    approximation: Approximation
    temperature: float
    end: Array  # (chain, parameter)
    draws: Array  # (draw, parameter): the distinct ones after the burn-in, in a random order


def explore(
    problem: Problem, posterior: Posterior, approximation: Approximation, start: Array, temperature: float, key: Any
) -> Exploration:
    """Sample with ln L divided by `temperature`. `key` tells the cache which likelihood it is."""
    seed, stop = problem.space.config.seed, problem.pool.stop
    tempered = replace(posterior, log_likelihood=lambda points: posterior.log_likelihood(points) / temperature)
    checkpoint = problem.cache.checkpoint(("chains", key, temperature, approximation.to_dict(), start.tolist()))
    chains = Chains.begin(posterior.names, start)
    try:
        chains = checkpoint.load() if checkpoint and checkpoint.exists() else chains
    except ChainError:
        checkpoint = None
    chains, assessment = sample(
        tempered,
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
    draws = kept(chains.draws, assessment).reshape(-1, start.shape[1])
    _, distinct = np.unique(draws[:, np.isin(posterior.names, problem.active)], axis=0, return_index=True)
    order = np.random.default_rng([seed, 7]).permutation(distinct)
    return Exploration(approximation, temperature, chains.draws[-1], draws[order])
