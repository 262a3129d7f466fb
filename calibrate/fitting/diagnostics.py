"""How far a posterior can be trusted: the forest's own error, and whether the model fits at all."""

import numpy as np

from halocal.chains.pool import Pool
from halocal.model.kernels import Array

from ..config.space import Space
from ..likelihood.forests import PARTS
from ..likelihood.function import DIRECT_BATCH, Job, Likelihood, Sums
from ..likelihood.histograms import pairwise_total
from ..likelihood.residuals import normalise
from ..store.records import Diagnostics

DRAWS = 400


def diagnose(
    pool: Pool, space: Space, likelihood: Likelihood, draws: Array, log_likelihood: Array
) -> Diagnostics | None:
    """From the kept draws (draw, parameter) and their ln L. None if they are too few."""
    names, inert = list(space.priors), space.inert(likelihood.walker.roots)
    active = [index for index, name in enumerate(names) if name not in inert]
    if len(draws) < 4 * len(active):
        return None
    random = np.random.default_rng([space.config.seed, 2])
    chosen = draws[random.permutation(len(draws))[: min(DRAWS, len(draws) // 2)]]
    results = []
    for batch in np.array_split(chosen, len(chosen) // DIRECT_BATCH + 1):
        jobs = likelihood.jobs(pool, space.values(batch))
        results += pool.map(_examine, likelihood, [(job, random.integers(2**63)) for job in jobs])
    changes, exceeded = map(np.array, zip(*results, strict=True))

    # Leaving a part of the forest out changes ln L by δ, and a posterior mean by Cov(θ, δ). Regressing δ on
    # the parameters first takes most of the noise out of that covariance. The parts are then a jackknife.
    offsets = (chosen - draws.mean(axis=0))[:, active]
    slopes = np.linalg.lstsq(np.column_stack([np.ones(len(chosen)), offsets]), changes)[0][1:]
    shifts = np.atleast_2d(np.cov(draws[:, active].T)) @ slopes
    errors = dict(zip(active, np.sqrt((PARTS - 1) * shifts.var(axis=1)).tolist(), strict=True))

    at_mean = float(likelihood(pool, space.values(draws.mean(axis=0)))[0])
    effective = 2 * (at_mean - float(log_likelihood.mean()))  # Spiegelhalter et al. (2002)
    return Diagnostics(
        {name: errors.get(index, 0.0) for index, name in enumerate(names)},
        float(exceeded.mean()),
        exceeded.size,
        -2 * at_mean + 2 * effective,
        effective,
    )


def replicate(likelihood: Likelihood, totals: Sums, random: np.random.Generator) -> list[Array]:
    """Counts that the simulations might have given if the model were true, allowing for the forest's noise."""
    result = []
    for target, sums in zip(likelihood.targets, totals, strict=True):
        counts = np.zeros(target.counts.shape)
        for index, own in enumerate(sums):
            shares, covariance = normalise(own[-1], own[:-1])
            shares = random.multivariate_normal(shares, covariance, check_valid="ignore", method="eigh").clip(0)
            shares *= random.lognormal(0.0, target.error_floor, shares.size)
            counts[index] = random.multinomial(max(round(target.counts[index].sum()), 1), shares / shares.sum())
        result.append(counts)
    return result


def _chi2(likelihood: Likelihood, sums: Sums, counts: list[Array] | None = None) -> float:
    return sum(float(np.square(own).sum()) for own in likelihood.compare(sums, counts))


def _examine(likelihood: Likelihood, task: tuple[Job, int]) -> tuple[Array, bool]:
    """At one draw: the change in ln L without each part, and whether replicated data fit worse than the real."""
    parts = likelihood.part_sums(*task[0])
    totals = [pairwise_total(own) for own in parts]
    chi2 = _chi2(likelihood, totals)
    without = [_chi2(likelihood, [np.delete(own, part, axis=0).sum(axis=0) for own in parts]) for part in range(PARTS)]
    replicated = _chi2(likelihood, totals, replicate(likelihood, totals, np.random.default_rng(task[1])))
    return -0.5 * (np.array(without) - chi2), replicated >= chi2
