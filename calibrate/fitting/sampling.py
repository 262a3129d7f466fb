"""From a run's folder to its chains: plan the fit or take up its plan, sample, and diagnose."""

from pathlib import Path

import numpy as np

from halocal.chains import Chains, Checkpoint, sample
from halocal.chains.pool import Pool

from ..config.space import Space
from ..errors import InputError
from ..likelihood.function import Likelihood
from ..store.folder import RunFolder
from ..store.records import Diagnostics, Plan
from ..store.summary import kept
from .diagnostics import diagnose
from .planning import make_plan, posterior_of
from .progress import Display
from .timing import Stopwatch

SAME_LIKELIHOOD = 0.005  # another processor's rounding moves ln L by far less


def sample_posterior(
    pool: Pool,
    space: Space,
    direct: Likelihood,
    run_folder: RunFolder,
    stopwatch: Stopwatch,
    display: Display,
) -> Diagnostics | None:
    config, chains, plan = space.config, run_folder.chains, run_folder.plan
    if chains is None or plan is None:
        plan, likelihood = make_plan(pool, space, direct, stopwatch)
        start = plan.approximation.draw(posterior_of(pool, space, likelihood), config.sampler.chains, config.seed)
        chains = Chains.begin(tuple(space.priors), start, plan.to_dict())
    else:
        with stopwatch.stage("expand", f"Resuming from step {len(chains.draws)}: growing the trees again"):
            likelihood = direct.expanded(pool, plan.stencil) if plan.method == "fast" else direct
            _require_same_likelihood(pool, space, likelihood, chains, plan, run_folder.path)

    with stopwatch.stage("sample", f"Sampling {len(space.priors)} parameters with {config.sampler.chains} chains"):
        chains, assessment = sample(
            posterior_of(pool, space, likelihood),
            chains,
            run_folder.stopping_rules(plan.watched),
            seed=config.seed,
            approximation=plan.approximation,
            checkpoint=Checkpoint(run_folder.path),
            checkpoint_interval=config.sampler.checkpoint_interval,
            stop=pool.stop,
            report=display.report,
        )
        display.finish()
    if plan.method == "fast":
        pool.stop = None  # the chains are safe, and what is left takes seconds
    with stopwatch.stage("diagnose", "Measuring the trees' own error and the goodness of fit"):
        draws = kept(chains.draws, assessment).reshape(-1, len(chains.names))
        return diagnose(pool, space, likelihood, draws, kept(chains.log_likelihood, assessment))


def _require_same_likelihood(
    pool: Pool, space: Space, likelihood: Likelihood, chains: Chains, plan: Plan, path: Path
) -> None:
    if len(chains.draws):
        best = np.argmax(chains.log_likelihood[-1])
        values, stored = space.values(chains.draws[-1, best])[0], chains.log_likelihood[-1, best]
    else:
        values, stored = plan.best_fit.parameters, plan.best_log_likelihood
    now = likelihood(pool, [values])[0]
    if not abs(now - stored) < SAME_LIKELIHOOD:
        raise InputError(
            f"{path} cannot be resumed: a stored ln L of {stored:.4f} now comes out as {now:.4f}, so the "
            "model's code or a library has changed. Go back to what the run began with, or start a new run."
        )
