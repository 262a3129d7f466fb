"""How far a posterior can be trusted: the forest's own error, and whether the model fits at all."""

import numpy as np

from halocal.model.arrays import Array

from ..likelihood.joint import EXACT_BATCH, Batch, JointLikelihood
from ..observables import PARTS
from ..store.records import Diagnostics
from .problem import Problem

DRAWS, LEAST_DRAWS_A_PARAMETER = 100, 4
REPLICATES = 4  # at each draw


def diagnose(problem: Problem, likelihood: JointLikelihood, draws: Array, log_likelihood: Array) -> Diagnostics | None:
    """From the kept draws (draw, parameter) and their ln L. None if they are too few."""
    pool, space, names = problem.pool, problem.space, list(problem.space.priors)
    active = [names.index(name) for name in problem.active]
    if len(draws) < LEAST_DRAWS_A_PARAMETER * len(active):
        return None
    random = np.random.default_rng([space.config.seed, 2])
    count = min(max(DRAWS, LEAST_DRAWS_A_PARAMETER * len(active)), len(draws) // 2)
    chosen, results = draws[random.permutation(len(draws))[:count]], []
    for points in np.array_split(chosen, len(chosen) // EXACT_BATCH + 1):
        batch = likelihood.batch(pool, space.values(points))
        tasks = [(batch[at : at + 1], random.integers(2**63)) for at in range(len(points))]
        results += pool.map(_examine, likelihood, tasks)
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


def _examine(likelihood: JointLikelihood, task: tuple[Batch, int]) -> tuple[Array, Array]:
    """At one draw: the change in ln L without each part, and whether replicated data fit worse than the real."""
    batch, random = task[0], np.random.default_rng(task[1])
    (values,), without, excess = batch.points, np.zeros(PARTS), np.zeros(REPLICATES)
    pairs = list(zip(likelihood.forests.observables, likelihood.quantities(batch), strict=True))
    fits = [observable.compare(quantities, batch.points) for observable, quantities in pairs]
    ends = np.cumsum([fit.residuals.size for fit in fits])
    corrected = np.split(likelihood.join(fits, batch.points).residuals[0], ends[:-1])
    for (observable, quantities), fit, residuals in zip(pairs, fits, corrected, strict=True):
        without += observable.jackknife(quantities, values) - fit.log_likelihood
        excess += observable.replicate(quantities, values, REPLICATES, random)
        excess -= observable.discrepancy(quantities, residuals)
    return without, excess >= 0
