"""How far a posterior can be trusted: the forest's own error, and whether the model fits at all."""

import math

import numpy as np

from halocal.model.arrays import Array

from ..likelihood.forests import PARTS
from ..likelihood.function import DIRECT_BATCH, ForestLikelihood, Job, Sums
from ..likelihood.residuals import Observed
from ..store.records import Diagnostics
from .problem import Problem

DRAWS, LEAST_DRAWS_A_PARAMETER = 100, 4
REPLICATES = 4  # at each draw


def diagnose(problem: Problem, likelihood: ForestLikelihood, draws: Array, log_likelihood: Array) -> Diagnostics | None:
    """From the kept draws (draw, parameter) and their ln L. None if they are too few."""
    pool, space, names = problem.pool, problem.space, list(problem.space.priors)
    active = [names.index(name) for name in problem.active]
    if len(draws) < LEAST_DRAWS_A_PARAMETER * len(active):
        return None
    random = np.random.default_rng([likelihood.recipe.seed, 2])
    count = min(max(DRAWS, LEAST_DRAWS_A_PARAMETER * len(active)), len(draws) // 2)
    chosen, results = draws[random.permutation(len(draws))[:count]], []
    for batch in np.array_split(chosen, len(chosen) // DIRECT_BATCH + 1):
        job = likelihood.job(pool, space.values(batch))
        results += pool.map(
            _examine, likelihood, [(job[at : at + 1], random.integers(2**63)) for at in range(len(batch))]
        )
    changes, exceeded = map(np.array, zip(*results, strict=True))

    # Leaving a part of the forest out changes ln L by δ, and a posterior mean by Cov(θ, δ). Regressing δ on
    # the parameters first takes most of the noise out of that covariance. The parts are then a jackknife.
    offsets = (chosen - draws.mean(axis=0))[:, active]
    slopes = np.linalg.lstsq(np.column_stack([np.ones(len(chosen)), offsets]), changes)[0][1:]
    shifts = np.atleast_2d(np.cov(draws[:, active].T)) @ slopes
    errors = dict(zip(problem.active, np.sqrt((PARTS - 1) * shifts.var(axis=1)).tolist(), strict=True))

    at_mean = float(likelihood(pool, space.values(draws.mean(axis=0)))[0])
    effective = 2 * (at_mean - float(log_likelihood.mean()))  # Spiegelhalter et al. (2002)
    return Diagnostics(
        tree_error={name: errors.get(name, 0.0) for name in names},
        p_value=float(exceeded.mean()),
        replicates=exceeded.size,
        dic=-2 * at_mean + 2 * effective,
        effective_parameters=effective,
    )


def replicate(observed: Observed, parts: Array, random: np.random.Generator) -> Observed:
    """Counts that a simulation might have given if the model were true. `parts` is Σ h as (part, mass bin, bin).

    The forest's own noise is taken from the scatter of its parts, since chosen trees have less than Poisson's.
    """
    noise = np.einsum("p,pkj->kj", random.standard_normal(PARTS), parts - parts.mean(axis=0))
    shares = parts.sum(axis=0) + noise * math.sqrt(PARTS / (PARTS - 1))
    shares /= parts.sum(axis=(0, 2))[:, None]
    shares += np.einsum("ka,kaj->kj", random.standard_normal(observed.shared.shape[:2]), observed.shared)
    shares = np.nan_to_num(shares).clip(1e-300) * random.lognormal(0.0, observed.floor, shares.shape)
    halos = np.maximum(observed.counts.sum(axis=1).round(), 1).astype(np.int64)
    counts = random.multinomial(halos, shares / shares.sum(axis=1, keepdims=True))
    return observed.with_counts(counts)


def _chi2(likelihood: ForestLikelihood, sums: Sums, observed: list[Observed] | None = None) -> Array:
    """For each part."""
    return np.sum(
        [np.square(residuals[0]).sum(axis=(1, 2)) for residuals in likelihood.compare(sums, observed)], axis=0
    )


def _examine(likelihood: ForestLikelihood, task: tuple[Job, int]) -> tuple[Array, list[bool]]:
    """At one draw: the change in ln L without each part, and whether replicated data fit worse than the real."""
    parts, random = likelihood.sums(task[0], by_part=True), np.random.default_rng(task[1])
    totals = [sums.sum(axis=1, keepdims=True) for sums in parts]
    (chi2,) = _chi2(likelihood, totals)
    without = _chi2(likelihood, [total - sums for total, sums in zip(totals, parts, strict=True)])
    exceeded = []
    for _ in range(REPLICATES):
        pairs = zip(likelihood.observed, parts, strict=True)
        replicas = [replicate(observed, sums[0, :, :, -1], random) for observed, sums in pairs]
        exceeded.append(_chi2(likelihood, totals, replicas)[0] >= chi2)
    return -0.5 * (without - chi2), exceeded
