"""Before the chains start: find the posterior, expand the trees about it, and check the expansion."""

import logging

from halocal.model.arrays import Array

from ..config.keys import LikelihoodSettings
from ..store.records import Plan
from .checking import HOPELESS, Check, Remembering
from .locating import guess_again, scout, settle
from .problem import Problem
from .timing import Stopwatch

log = logging.getLogger("halocal")

PRODUCTS = 1.3, 5.0  # terms beyond the squares, for each parameter: at first, and in a later expansion
MOST_EXPANSIONS = 4
EXPAND_AGAIN_ABOVE = 0.6  # a scatter in ln L that would cost more to correct, unless the model is rough
WORST_ERROR = 0.5  # sd. If more is left, and more than the tolerance, the direct path is sampled


def make_plan(
    problem: Problem, settings: LikelihoodSettings, chains: int, stopwatch: Stopwatch
) -> tuple[Plan, Remembering, Array]:
    """The plan, the likelihood to sample, and where the chains start."""
    with stopwatch.stage("scout", "Finding the posterior on a small forest"):
        guess = scout(problem)
    wants_fast, tolerance = settings.method == "fast", settings.tolerance
    names, check = list(problem.space.priors), None
    for attempt in range(MOST_EXPANSIONS):
        with stopwatch.stage("expand", f"Growing and expanding {problem.direct.recipe.trees:,} trees a target"):
            fast, mode = settle(problem, guess, PRODUCTS[attempt > 0])
        with stopwatch.stage("check", "Checking the fast likelihood against the direct walk, on a trial run"):
            check = Check(problem, fast, mode, chains, settings.check_draws, attempt > 0)
        log.info("The fast ln L scatters by %.3f about the direct one", check.scatter)
        assert fast.expansion is not None
        stencil = fast.expansion.stencil
        poor = check.scatter > max(EXPAND_AGAIN_ABOVE, tolerance) or not check.covered
        strays = stencil.strays(dict(zip(names, check.draws.T, strict=True))).keys() - stencil.fences
        if not (wants_fast and (strays or (poor and attempt == 0 and not guess.fences))):
            break
        guess = guess_again(guess, stencil, mode, check.draws, names)

    assert check is not None
    if wants_fast and check.scatter > tolerance:
        with stopwatch.stage("check", "Walking more draws directly, to correct for that"):
            check.correct(tolerance)
    usable = check.error_left <= max(WORST_ERROR, tolerance) and check.roughness <= max(HOPELESS, tolerance)
    if wants_fast and not usable:
        log.warning(
            "This model is too rough in its parameters for the fast path, so every likelihood will walk every tree. "
            "That is exact, and some hundred times slower. To accept the fast path's error instead, start a new run "
            "with a higher likelihood.tolerance."
        )
    method = "fast" if wants_fast and usable else "direct"
    sampled = check.sampled if method == "fast" else Remembering(problem, problem.direct)
    sampled.learning = False
    plan = Plan(
        method=method,
        stencil=stencil,
        approximation=check.approximation,
        inert=sorted(problem.inert),
        watched=problem.watched,
        check=check.report(tolerance),
        best_fit=check.best_fit,
        best_log_likelihood=float(sampled.likelihood(problem.pool, [check.best_fit.parameters])[0]),
        correction=sampled.likelihood.correction,
        checked_region=check.region,
    )
    return plan, sampled, check.start
