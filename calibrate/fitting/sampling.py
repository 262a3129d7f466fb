"""From a run's folder to its chains: plan the fit or take up its plan, sample, and diagnose."""

from dataclasses import asdict, replace

import numpy as np

from halocal.chains import Chains, Checkpoint, sample
from halocal.chains.pool import Pool

from ..config.space import Space
from ..errors import InputError
from ..likelihood.choosing import choose_trees
from ..likelihood.expansion import expansion_key
from ..likelihood.function import ForestLikelihood
from ..store.folder import RunFolder
from ..store.records import Diagnostics, Plan
from ..store.stages import Stages
from ..store.summary import kept
from .diagnostics import diagnose
from .planning import make_plan
from .problem import Problem, recipe_of
from .progress import Display
from .timing import Stopwatch

SAME_LIKELIHOOD = 0.005  # another processor's rounding moves ln L by far less


def sample_posterior(
    pool: Pool, space: Space, stored: RunFolder, stopwatch: Stopwatch, display: Display
) -> Diagnostics | None:
    """Raises `Interrupted` if it is cut short, at whatever stage."""
    settings, chains, plan = space.config.sampler, stored.chains, stored.plan
    recipe = recipe_of(space, edition=stored.format)
    contents = [target.checksum for target in stored.targets], stored.record.get("model_sha256")
    stages = Stages(stored.path, [asdict(replace(recipe, model="")), *contents])
    with stopwatch.stage("choose", "Taking up the run's trees" if plan else "Choosing the trees"):
        choices = plan.choices if plan else choose_trees(pool, recipe, stored.targets, stages)
        problem = Problem(pool, space, ForestLikelihood.build(recipe, stored.targets, choices), stages)

    if chains is None or plan is None:
        plan, sampled, start = make_plan(problem, space.config.likelihood, settings.chains, stopwatch)
        plan, likelihood, posterior = replace(plan, choices=choices), sampled.likelihood, sampled.posterior
        chains = Chains.begin(tuple(space.priors), start, plan.to_dict())
        Checkpoint(stored.path).save(chains)
    else:
        with stopwatch.stage("expand", f"Resuming from step {len(chains.draws)}"):
            likelihood = problem.direct
            if plan.method == "fast":
                likelihood = replace(likelihood.expanded(pool, plan.stencil, stages), correction=plan.correction)
            _require_same_likelihood(problem, likelihood, chains, plan, stored)
        posterior = problem.posterior(likelihood)
    stages.keep_only(expansion_key(plan.stencil))

    with stopwatch.stage("sample", f"Sampling {len(space.priors)} parameters with {settings.chains} chains"):
        chains, assessment = sample(
            posterior,
            chains,
            stored.stopping_rules(plan.watched),
            seed=recipe.seed,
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
    problem: Problem, likelihood: ForestLikelihood, chains: Chains, plan: Plan, stored: RunFolder
) -> None:
    if len(chains.draws):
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
