"""Finding the posterior's mode, by a trust-region search in which each step trains an emulator."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from halocal.chains import Mode, Normal, find_mode
from halocal.model.arrays import Array

from ..emulator.design import Design
from ..emulator.terms import choose_design
from ..likelihood.joint import JointLikelihood
from .problem import Problem

PILOT_TREES, PILOT_SHARE = 2400, 1 / 8  # enough to find the posterior to within a few of its widths
PILOT_MARGIN = 2.5  # on its widths, which leave out the nuisance parameters and its own noise
FIRST_WIDTH = 0.12  # a first guess at a posterior's sd, over that of a flat prior
STEP_WIDTHS = 2.4  # the design's step, in posterior sd
TRUST_STEPS = 1.5  # from the last guess, within which the mode is looked for. The pilot never extrapolates
MOST_MOVES = 15


def pilot_fit(problem: Problem) -> Mode:
    """Roughly where the main parameters lie. The others stay put, as a small forest's noise would pull them."""
    space, forests = problem.space, problem.exact.forests
    main = np.array([name in space.primary and name not in problem.inert for name in space.priors])
    flat = np.array([not isinstance(prior, Normal) for prior in space.priors.values()])
    prior_sd = np.array([prior.moments()[1] for prior in space.priors.values()])
    point, widths = space.fiducial, np.where(main & flat, FIRST_WIDTH * prior_sd, prior_sd)
    thinned = forests.thinned(max(PILOT_TREES, round(PILOT_SHARE * forests.tree_count)))
    small = replace(problem, exact=JointLikelihood(thinned), cache=problem.cache.within("pilot"))
    for _ in range(MOST_MOVES if main.any() else 0):
        _, mode = emulate_about_mode(small, point, widths, main, trust=1.0)
        point, before = mode.point, widths
        widths = np.where(main, PILOT_MARGIN * np.sqrt(np.diag(mode.covariance)), prior_sd)
        if np.all(widths > before / 4):  # or else the design was too coarse to place so narrow a posterior
            break
    return Mode(point, np.diag(widths**2))


def emulate_about_mode(
    problem: Problem, start: Array, widths: Array, free: Array | bool = True, trust: float = TRUST_STEPS
) -> tuple[JointLikelihood, Mode]:
    """Train about a guess at the mode and at the posterior's widths, and again until the mode is near the guess.

    The trust region doubles at each move, so that a long ridge is crossed in a few.
    """
    priors = problem.space.priors
    low, high = np.array([(prior.low, prior.high) for prior in priors.values()]).T
    for _ in range(MOST_MOVES):
        design = _design(problem, start, widths, free)
        likelihood = problem.exact.emulated(problem.pool, design, problem.cache)
        reach = np.array([trust * design.steps.get(name, np.inf) for name in priors])
        bounds = np.maximum(start - reach, low), np.minimum(start + reach, high)
        mode = mode_of(problem, likelihood, start, np.where(free, bounds, start), asdict(design))
        if np.all(np.abs(mode.point - start) < 0.8 * reach):
            break
        start, widths = mode.point, np.maximum(2 * widths, np.sqrt(np.diag(mode.covariance)))
    return likelihood, mode


def _design(problem: Problem, centre: Array, widths: Array, free: Array | bool) -> Design:
    """About this centre, as far as that keeps every design point inside the priors."""
    priors, forests = problem.space.priors, problem.exact.forests
    low, high, widest = np.array([(prior.low, prior.high, prior.moments()[1]) for prior in priors.values()]).T
    steps = np.minimum(STEP_WIDTHS * np.minimum(widths, widest), 0.499 * (high - low))
    steps *= free & np.isin(list(priors), list(forests.parameters))
    (values,) = problem.space.values(np.clip(centre, low + 1.001 * steps, high - 1.001 * steps))
    named = {name: step for name, step in zip(priors, steps.tolist(), strict=True) if step}

    def choose() -> dict[str, Any]:
        return asdict(choose_design(problem.pool, forests, values, named, problem.watched))

    return Design(**problem.cache.value(("design", values, named), choose))


def mode_of(
    problem: Problem,
    likelihood: JointLikelihood,
    start: Array,
    bounds: Array | None,
    key: Any,
    temperature: float = 1.0,
) -> Mode:
    """`bounds` is (2, parameter), and `key` tells the cache which likelihood it is."""
    space = problem.space

    def find() -> dict[str, Any]:
        # Least squares takes the normalisation as one more residual: the root of its distance below a ceiling.
        first = likelihood.fit(problem.pool, space.values(start))
        ceiling = first.log_norm[0] + 3 * first.residuals.size

        def residuals(points: Array) -> Array:
            fit = likelihood.fit(problem.pool, space.values(points))
            return np.column_stack([fit.residuals, np.sqrt(2 * (ceiling - fit.log_norm).clip(0))]) / temperature**0.5

        limits = None if bounds is None else (bounds[0], bounds[1])
        mode = find_mode(space.priors, residuals, start, problem.inert, limits, space.correlation)
        return {"point": mode.point.tolist(), "covariance": mode.covariance.tolist()}

    found = problem.cache.value(("mode", key, start.tolist(), temperature), find)
    return Mode(np.array(found["point"]), np.array(found["covariance"]))
