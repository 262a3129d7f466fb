"""Statistics of one quantity's draws, an array (step, chain). They are NaN where the draws are too few.

R̂ and the effective size are tested against ArviZ's. They are not taken from it, since importing it would add
seconds to every run and to every look at one (`python -m benchmarks sampler`).
"""

import math

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtri, stdtrit

from .priors import Array

LEAST_STEPS = 4
ONE_SIDED = 0.95  # a stuck chain spends at least this share of its steps on one side of the chains' median


def grubbs_critical(count: int, alpha: float) -> float:
    """The two-sided critical value of max |x - mean| / sd among `count` values (Grubbs 1969)."""
    t = stdtrit(count - 2, alpha / (2 * count))
    return (count - 1) / math.sqrt(count) * math.sqrt(t**2 / (count - 2 + t**2))


def grubbs_outliers(values: Array, alpha: float, most: int) -> tuple[int, ...]:
    """Rows of `values` (chain, quantity) that Grubbs's test rejects in any quantity, taking the worst first."""
    rejected = np.flatnonzero(~np.isfinite(values).all(axis=1))[:most].tolist()
    while len(rejected) < most and len(values) - len(rejected) > 3:
        left = np.delete(np.arange(len(values)), rejected)
        with np.errstate(invalid="ignore", divide="ignore"):
            distance = np.abs(values[left] - values[left].mean(axis=0)) / values[left].std(axis=0, ddof=1)
        worst = np.nan_to_num(distance).max(axis=1)
        if worst.max() <= grubbs_critical(left.size, alpha):
            break
        rejected.append(int(left[worst.argmax()]))
    return tuple(sorted(rejected))


def stuck_chains(values: Array, alpha: float) -> tuple[int, ...]:
    """Chains of `values` (step, chain, quantity) whose mean fails Grubbs's test, and which stay on one side.

    The test alone takes the means for normal, so on a skewed posterior it also rejects chains that visit the tail.
    """
    means = values.mean(axis=0)
    middle = np.median(np.nan_to_num(values[:: 1 + len(values) // 16], posinf=1e300, neginf=-1e300), axis=(0, 1))
    one_sided = np.maximum((values > middle).mean(axis=0), (values < middle).mean(axis=0)) >= ONE_SIDED
    stuck = set(np.flatnonzero(~np.isfinite(means).all(axis=1)).tolist())
    for quantity in np.flatnonzero(one_sided.any(axis=0)):
        far = grubbs_outliers(means[:, [quantity]], alpha, len(means) // 4)
        stuck.update(chain for chain in far if one_sided[chain, quantity])
    return tuple(sorted(stuck))


def gelman_rubin(draws: Array) -> float:
    """R̂ of Gelman & Rubin (1992), without their correction for the degrees of freedom."""
    steps = len(draws)
    within = draws.var(axis=0, ddof=1).mean() if steps >= 2 else 0.0
    return math.sqrt(1 - 1 / steps + draws.mean(axis=0).var(ddof=1) / within) if within > 0 else math.nan


def split_r_hat(draws: Array) -> float:
    """The rank-normalised split R̂ of Vehtari et al. (2021): the greater of the bulk's and the tails'."""
    if len(draws) < LEAST_STEPS:
        return math.nan
    halves = _split(draws)
    return max(gelman_rubin(_normal_scores(part)) for part in (halves, np.abs(halves - np.median(halves))))


def effective_size(draws: Array) -> float:
    """The bulk effective sample size of Vehtari et al. (2021), by Geyer's initial monotone sequence."""
    if len(draws) < LEAST_STEPS or np.ptp(draws) == 0:
        return math.nan
    scores = _normal_scores(_split(draws))
    steps, length = len(scores), next_fast_len(2 * len(scores), real=True)
    power = np.abs(rfft(scores - scores.mean(axis=0), length, axis=0)) ** 2
    covariance = irfft(power.mean(axis=1), length)[:steps] / steps
    total = covariance[0] + scores.mean(axis=0).var(ddof=1)
    correlation = 1 - (covariance[0] * steps / (steps - 1) - covariance) / total
    correlation[0] = 1.0
    pairs = correlation[: steps - steps % 2].reshape(-1, 2).sum(axis=1)
    tau = 2 * np.minimum.accumulate(pairs).clip(0).sum() - 1
    return float(scores.size / max(tau, 1 / math.log10(scores.size)))


def _split(draws: Array) -> Array:
    half = len(draws) // 2
    return np.hstack([draws[:half], draws[-half:]])


def _normal_scores(draws: Array) -> Array:
    _, place, ties = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2
    return ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[place].reshape(draws.shape)
