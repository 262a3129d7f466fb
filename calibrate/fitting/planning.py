"""Before the chains start: find the posterior, expand the trees about it, and check the expansion."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from halocal.chains import Approximation, Chains, Mode, Normal, Posterior, StoppingRules, approximate, find_mode, sample
from halocal.chains.pool import Pool
from halocal.data import Target
from halocal.model.kernels import Array
from halocal.model.noise import NOISE_PARAMETERS

from ..config.space import Space
from ..likelihood.expansion import Stencil, choose_products
from ..likelihood.function import Likelihood, Recipe
from ..likelihood.goodness import Prediction, describe
from ..store.records import Plan
from .timing import Stopwatch

log = logging.getLogger("halocal")

SCOUT_TREES = 4000  # enough to find the posterior to within a few of its widths
SCOUT_ROUNDS, FULL_ROUNDS = 15, 4
PROBE_TREES = 400  # enough to tell large terms of the expansion from small
PRODUCTS = 2.4, 6.0  # terms beyond the squares, for each parameter: at first, and if that is not accurate enough
STEP_WIDTHS = 2.4  # the stencil's step, in posterior sd
SCOUT_MARGIN = 2.5  # on the scout's widths, which leave out the nuisance parameters and its own noise
TRIAL_STEPS = 8
NOT_EXPANDED = {parameter.name for parameter in NOISE_PARAMETERS}  # these act on histograms, not on trees


def direct_likelihood(space: Space, targets: Sequence[Target], count: int = 0) -> Likelihood:
    recipe = Recipe.of(space.config, space.values(space.fiducial)[0]["gamma1"])
    return Likelihood.build(replace(recipe, trees=count or recipe.trees), targets)


def posterior_of(pool: Pool, space: Space, likelihood: Likelihood) -> Posterior:
    inert = space.inert(likelihood.walker.roots)
    return Posterior(space.priors, lambda points: likelihood(pool, space.values(points)), inert)


def make_plan(pool: Pool, space: Space, direct: Likelihood, stopwatch: Stopwatch) -> tuple[Plan, Likelihood]:
    """The plan, and the likelihood to sample."""
    config, inert = space.config, space.inert(direct.walker.roots)
    active = [name for name in space.priors if name not in inert]
    with stopwatch.stage("scout", "Finding the posterior on a small forest"):
        count = max(min(SCOUT_TREES, config.trees.count), config.trees.count // 5)
        mode = _scout(pool, space, direct_likelihood(space, direct.targets, count), inert)
        probe = direct_likelihood(space, direct.targets, min(PROBE_TREES, count)).walker

    for products in PRODUCTS:
        with stopwatch.stage("expand", f"Growing and expanding {config.trees.count:,} trees a target"):
            choose = partial(choose_products, pool, probe, share=products)
            fast, mode = _settle(pool, space, direct, mode, inert, choose)
        with stopwatch.stage("trial", "Running a short trial chain"):
            posterior = posterior_of(pool, space, fast)
            approximation = approximate(posterior, mode, config.seed)
            draws = _trial_draws(posterior, approximation, config.seed + 1)
        with stopwatch.stage("check", "Checking the fast likelihood against the direct walk"):
            check, best_fit = _check(pool, space, direct, fast, mode.point, draws[-1])
        log.info("The fast ln L is within %.3f rms of the direct one", check["rms"])
        if config.likelihood.method == "direct" or max(check["rms"], check["scatter"]) <= check["tolerance"]:
            break
        later = draws[TRIAL_STEPS // 2 :].reshape(-1, draws.shape[-1])
        mode = Mode(later.mean(axis=0), (mode.covariance + np.atleast_2d(np.cov(later.T))) / 2)
    if config.likelihood.method == "fast" and not check["passed"]:
        log.warning(
            "The fast path misses likelihood.tolerance = %g for this model, so every likelihood will walk "
            "every tree. That is exact, and some hundred times slower. To accept the fast path's error instead, "
            "start a new run with a higher tolerance.",
            config.likelihood.tolerance,
        )
    method = config.likelihood.method if check["passed"] else "direct"
    watched = [name for name in space.primary if name in active] or active
    assert fast.expansion is not None
    stencil, likelihood = fast.expansion.stencil, fast if method == "fast" else direct
    at_best = float(likelihood(pool, [best_fit.parameters])[0])
    return Plan(method, stencil, approximation, sorted(inert), watched, check, best_fit, at_best), likelihood


def _expanded(inert: frozenset[str], among: Iterable[str]) -> list[str]:
    return [name for name in among if name not in inert and name not in NOT_EXPANDED]


def _scout(pool: Pool, space: Space, small: Likelihood, inert: frozenset[str]) -> Mode:
    """Roughly where the main parameters lie. The others stay put, as a small forest's noise would pull them."""
    main = np.array([name in space.primary and name not in inert for name in space.priors])
    flat = np.array([not isinstance(prior, Normal) for prior in space.priors.values()])
    widths = np.array([prior.moments()[1] for prior in space.priors.values()])
    mode = Mode(space.fiducial, np.diag(np.where(main & flat, 0.12 * widths, widths) ** 2))
    if not main.any():
        return mode
    held = frozenset(space.priors).difference(space.primary) | inert
    cubic = [list(own) for own in combinations_with_replacement(_expanded(held, space.priors), 3)]
    mode = _settle(pool, space, small, mode, held, lambda _: cubic, scouting=True)[1]
    return Mode(mode.point, np.diag(np.where(main, SCOUT_MARGIN**2 * np.diag(mode.covariance), widths**2)))


def _settle(
    pool: Pool,
    space: Space,
    direct: Likelihood,
    mode: Mode,
    inert: frozenset[str],
    products: Callable[[Stencil], list[list[str]]],
    scouting: bool = False,
) -> tuple[Likelihood, Mode]:
    """Expand about a guess at the mode and climb the expansion, until the top is near where it was made."""
    names = list(space.priors)
    low, high = np.array([(prior.low, prior.high) for prior in space.priors.values()]).T
    expanded = np.isin(names, _expanded(inert, names))
    steps, widest = np.zeros(len(names)), [prior.moments()[1] for prior in space.priors.values()]
    for _ in range(SCOUT_ROUNDS if scouting else FULL_ROUNDS):
        steps = np.maximum(STEP_WIDTHS * np.minimum(np.sqrt(np.diag(mode.covariance)), widest), steps)
        steps = np.minimum(steps, 0.499 * (high - low))
        centre = np.clip(mode.point, low + 1.001 * steps * expanded, high - 1.001 * steps * expanded)
        stencil = Stencil(
            space.values(centre)[0],
            {name: float(step) for name, step, used in zip(names, steps, expanded, strict=True) if used},
            [],
        )
        fast = direct.expanded(pool, replace(stencil, products=products(stencil)))
        reach = np.where(expanded, (1.5 if scouting else 2.0) * steps, np.inf)
        mode = find_mode(
            space.priors,
            lambda points, fast=fast: fast.residuals(pool, space.values(points)),  # type: ignore[misc]
            mode.point,
            inert,
            (np.maximum(centre - reach, low), np.minimum(centre + reach, high)),
        )
        if np.all(np.abs(mode.point - centre) < 0.6 * reach):
            break
    return fast, mode


def _trial_draws(posterior: Posterior, approximation: Approximation, seed: int) -> Array:
    chains = Chains.begin(posterior.names, approximation.draw(posterior, 64, seed, spread=1.0), {})
    rules = StoppingRules(tuple(posterior.names[:1]), min_steps=TRIAL_STEPS + 1, max_steps=TRIAL_STEPS)
    return sample(posterior, chains, rules, seed=seed, approximation=approximation)[0].draws


def _check(
    pool: Pool, space: Space, direct: Likelihood, fast: Likelihood, best: Array, draws: Array
) -> tuple[dict[str, Any], Prediction]:
    """Walk every tree at the mode and at some posterior draws, and compare the two paths' ln L."""
    settings = space.config.likelihood
    jobs = direct.jobs(pool, space.values(np.vstack([best, draws[: settings.check_draws]])))
    exact = -0.5 * np.square(direct.residuals_of(pool, jobs[1:])).sum(axis=1)
    error = fast(pool, [values for values, _ in jobs[1:]]) - exact
    scatter = float(np.std(error, ddof=1))  # an error common to all draws does not change a posterior
    check = {
        "draws": error.size,
        "rms": float(np.sqrt(np.mean(error**2))),
        "scatter": scatter,
        "tolerance": settings.tolerance,
        "passed": scatter <= settings.tolerance,
    }
    values, features = jobs[0]
    assert features is not None
    return check, describe(direct, values, features)
