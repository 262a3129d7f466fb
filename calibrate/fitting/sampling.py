"""From a run's folder to its chains: train the emulator or take it up, sample, and diagnose."""

import logging
from dataclasses import asdict, replace

import numpy as np

from halocal.chains import Chains, Checkpoint, sample
from halocal.chains.pool import Pool

from ..config.space import Space
from ..errors import InputError
from ..forests.measuring import Forests
from ..forests.stratification import choose_trees
from ..likelihood.joint import JointLikelihood
from ..store.folder import RunFolder
from ..store.records import Diagnostics, Plan
from ..store.stages import Stages
from ..store.summary import kept, restart_note
from .diagnostics import diagnose
from .problem import Problem, recipe_of
from .progress import Display
from .timing import Stopwatch
from .training import cache_keys, restore, train

log = logging.getLogger("halocal")

SAME_LIKELIHOOD = 0.005  # another processor's rounding moves ln L by far less


def sample_posterior(
    pool: Pool, space: Space, stored: RunFolder, stopwatch: Stopwatch, display: Display
) -> Diagnostics | None:
    """Raises `Interrupted` if it is cut short, at whatever stage."""
    settings, chains, plan, recipe = space.config.sampler, stored.chains, stored.plan, recipe_of(space)
    contents = [target.checksum for target in stored.data], stored.record.get("model_sha256")
    stages = Stages(stored.path, [asdict(replace(recipe, model_name="")), *contents])
    with stopwatch.stage("choose", "Taking up the run's trees" if plan and plan.choices else "Choosing the trees"):
        choices = (plan and plan.choices) or choose_trees(pool, recipe, stored.data, stages)
        problem = Problem(pool, space, JointLikelihood(Forests.build(recipe, stored.data, choices)), stages)

    if chains is None or plan is None or plan.design is None:
        plan, likelihood, start = train(problem, stopwatch)
        plan = replace(plan, choices=choices)
        if chains is None:
            chains = Chains.begin(tuple(space.priors), start, plan.to_dict())
        else:
            chains = chains.restarted(plan.to_dict())
        Checkpoint(stored.path).save(chains)
        if chains.first_step:
            log.warning(restart_note(chains.first_step))
    else:
        with stopwatch.stage("train", f"Resuming from step {len(chains.draws)}"):
            likelihood = restore(problem, plan)
            _require_same_likelihood(problem, likelihood, chains, plan, stored)
    stages.keep_only(cache_keys(plan))

    with stopwatch.stage("sample", f"Sampling {len(space.priors)} parameters with {settings.chains} chains"):
        chains, assessment = sample(
            problem.posterior(likelihood),
            chains,
            stored.stopping_rules(plan.watched),
            seed=recipe.seed,
            moves=settings.moves,
            approximation=plan.approximation,
            checkpoint=Checkpoint(stored.path),
            checkpoint_interval=settings.checkpoint_interval,
            stop=pool.stop,
            report=display.report,
        )
        display.finish()
    if plan.method == "fast" and assessment.converged:
        pool.stop = None  # the chains are safe, and what is left takes a second or so
    with stopwatch.stage("diagnose", "Measuring the trees' own error and the goodness of fit"):
        draws = kept(chains.draws, assessment).reshape(-1, len(chains.names))
        return diagnose(problem, likelihood, draws, kept(chains.log_likelihood, assessment))


def _require_same_likelihood(
    problem: Problem, likelihood: JointLikelihood, chains: Chains, plan: Plan, stored: RunFolder
) -> None:
    if len(chains.draws) > chains.first_step:
        best = np.argmax(chains.log_likelihood[-1])
        values, before = problem.space.values(chains.draws[-1, best])[0], chains.log_likelihood[-1, best]
    else:
        values, before = problem.space.fixed | plan.best_fit.parameters, plan.best_log_likelihood
    now = likelihood(problem.pool, [values])[0]
    if not abs(now - before) < SAME_LIKELIHOOD:
        raise InputError(
            f"{stored.path} cannot be resumed: a stored ln L of {before:.4f} now comes out as {now:.4f}, so the "
            "model's code or a library has changed. Go back to what the run began with, or start a new run."
        )
