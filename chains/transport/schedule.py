"""When the map is fitted again. It follows from the draws alone, and not from the stopping rules."""

import math

import numpy as np

from ..priors import Array

FIRST_CHANCE = 4
GROWTH = 1.4  # from one chance to the next
PATIENCE = 20  # steps of adapting, for each step by which the autocorrelation time exceeds one
STEPS_MEASURED = 128  # at most; longer stretches are thinned
SPREAD = 0.1  # the share by which the chains may outgrow the draws that the map was fitted to


def is_refit_due(draws: Array, last_refit: int) -> bool:
    """Whether to refit before the next step. It pays for as long as the chains mix slowly, or still spread."""
    step, chance = len(draws), FIRST_CHANCE
    while chance < step:
        chance = next_chance(chance)
    if step != chance:
        return False
    if step == FIRST_CHANCE:
        return True
    since = draws[last_refit:]
    if step < PATIENCE * (_autocorrelation_time(since) - 1):
        return True
    return _has_spread(draws[last_refit // 4 : last_refit], since)


def next_chance(step: int) -> int:
    """The step at which a map fitted before this one is first put to the test."""
    return max(math.ceil(GROWTH * step), step + FIRST_CHANCE)


def _autocorrelation_time(draws: Array) -> float:
    """Of the slowest parameter, from the scatter of the chains' means, less what chance adds to that."""
    steps, chains, _ = draws.shape
    sample = _drawn_in(draws[:: 1 + steps // STEPS_MEASURED])
    ratio = sample.mean(axis=0).var(axis=0, ddof=1) / np.maximum(sample.var(axis=0, ddof=1).mean(axis=0), 1e-200)
    return steps * float(ratio.max()) / (1 + 2.5 * math.sqrt(2 / chains))


def _has_spread(fitted: Array, since: Array) -> bool:
    """Whether the chains now range more widely, in any parameter, than the draws that the map was fitted to."""
    old, new = (_drawn_in(draws[:: 1 + len(draws) // STEPS_MEASURED]) for draws in (fitted, since))
    chance = 2 / math.sqrt(min(len(old), len(new)) * old.shape[1] / 2)
    distance = np.sqrt(np.square(new - old.mean(axis=(0, 1))).mean(axis=(0, 1)))
    return bool((distance > (1 + SPREAD + chance) * old.std(axis=(0, 1))).any())


def _drawn_in(draws: Array) -> Array:
    """With far outliers brought to about three sd, so that a stuck chain does not decide."""
    ordered = np.sort(draws[-1], axis=0)
    low, high = ordered[len(ordered) // 6], ordered[-1 - len(ordered) // 6]
    return np.clip(draws, 2 * low - high, 2 * high - low)
