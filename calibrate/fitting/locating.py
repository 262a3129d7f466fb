"""Finding the posterior, and expanding the trees about it."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field, replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from halocal.chains import Mode, Normal, find_mode
from halocal.model.kernels import Array

from ..config.space import Space
from ..likelihood.direct import Walker
from ..likelihood.expansion import TRUSTED_STEPS, Stencil
from ..likelihood.function import ForestLikelihood
from ..likelihood.histograms import NOISE_NAMES
from ..likelihood.terms import choose_products, choose_pruning, roughest
from .problem import Problem
from .scanning import scan

SCOUT_TREES, SCOUT_SHARE = 2400, 1 / 8  # enough to find the posterior to within a few of its widths
PROBE_TREES = 240  # enough to tell large terms of the expansion from small
SCOUT_ROUNDS, FULL_ROUNDS = 15, 4
STEP_WIDTHS = 2.4  # the stencil's step, in posterior sd
LEAST_SHRINKING = 0.7  # of the steps, from one expansion to a second
SCOUT_MARGIN = 2.5  # on the scout's widths, which leave out the nuisance parameters and its own noise


@dataclass(frozen=True, eq=False)
class Guess:
    """Where to expand, where to start climbing, and the `Stencil.fences`."""

    middle: Mode
    start: Array
    fences: dict[str, list[float]] = field(default_factory=dict)
    least_steps: Array | float = 0.0
    bumps: Array | float = 0.0  # a covariance that the posterior has beyond that about its mode


def scout(problem: Problem) -> Guess:
    """Roughly where the main parameters lie. The others stay put, as a small forest's noise would pull them."""
    space, priors = problem.space, problem.space.priors.values()
    main = np.array([name in space.primary and name not in problem.inert for name in space.priors])
    flat = np.array([not isinstance(prior, Normal) for prior in priors])
    widths = np.array([prior.moments()[1] for prior in priors])
    mode = Mode(space.fiducial, np.diag(np.where(main & flat, 0.12 * widths, widths) ** 2))
    if not main.any():
        return Guess(mode, mode.point)
    held = frozenset(space.priors).difference(space.primary) | problem.inert
    expanded = _expanded(held, space.priors)
    cubic = [list(term) for term in combinations_with_replacement(expanded, 3)]
    count = max(SCOUT_TREES, round(SCOUT_SHARE * sum(map(len, problem.direct.walker.roots))))
    small = replace(problem, direct=problem.direct.thinned(count), keeper=problem.keeper.within("scout"))

    def climb() -> Mode:
        guess = Guess(mode, mode.point)
        return _climb(small, guess, held, lambda stencil: replace(stencil, products=cubic), SCOUT_ROUNDS, 1.5)[1]

    def rough_about(middle: Mode) -> tuple[str | None, Stencil]:
        stencil = _stencil(space, middle, np.zeros(len(widths)), expanded)
        key = "roughest", asdict(stencil)
        return problem.keeper.value(key, lambda: roughest(problem.pool, _probe(problem), stencil)), stencil

    rough, _ = rough_about(mode)
    if rough is None:
        found = _kept_mode(problem, "scout", climb)
        spread = np.where(main, SCOUT_MARGIN * np.sqrt(np.diag(found.covariance)), widths)
        middle = Mode(found.point, np.diag(spread**2))
        rough, stencil = rough_about(middle)  # a fence marks a parameter that is rough on this finer scale alone
        reach = {rough: TRUSTED_STEPS * stencil.steps[rough]} if rough else {}
        fences = {name: [stencil.centre[name] - far, stencil.centre[name] + far] for name, far in reach.items()}
        return Guess(middle, middle.point, fences)

    ridge = scan(problem, small.direct, mode, rough, [name for name in problem.watched if name != rough])
    low, high = ridge.points.min(axis=0), ridge.points.max(axis=0)
    spread = np.where(main, np.maximum((high - low) / (2 * STEP_WIDTHS), 0.03 * widths), widths)
    return Guess(
        Mode((low + high) / 2, np.diag(spread**2)), ridge.best, {rough: list(ridge.fence)}, bumps=ridge.covariance
    )


def settle(problem: Problem, guess: Guess, products: float) -> tuple[ForestLikelihood, Mode]:
    """The fast likelihood, with so many products for each parameter, and its mode."""
    pool, probe = problem.pool, _probe(problem)

    def chosen(stencil: Stencil) -> dict[str, Any]:
        stencil = replace(stencil, pruning=choose_pruning(pool, probe, stencil, problem.direct.recipe.resolution))
        return asdict(replace(stencil, products=choose_products(pool, probe, stencil, products)))

    def finish(stencil: Stencil) -> Stencil:
        return Stencil(**problem.keeper.value(("terms", asdict(stencil), products), lambda: chosen(stencil)))

    fast, mode = _climb(problem, guess, problem.inert, finish, 1 if guess.fences else FULL_ROUNDS, 2.0)
    return fast, Mode(mode.point, mode.covariance + guess.bumps)


def guess_again(fast: ForestLikelihood, mode: Mode, draws: Array, names: list[str]) -> Guess:
    """From draws of the posterior. The steps shrink only a little, lest the expansion close in on one small bump."""
    assert fast.expansion is not None
    middle = Mode(draws.mean(axis=0), (mode.covariance + 3 * np.atleast_2d(np.cov(draws.T))) / 4)
    steps = np.array([fast.expansion.stencil.steps.get(name, 0.0) for name in names])
    return Guess(middle, middle.point, least_steps=LEAST_SHRINKING * steps)


def _probe(problem: Problem) -> Walker:
    return problem.direct.walker.sample(max(PROBE_TREES // len(problem.direct.targets), 8))


def _expanded(held: frozenset[str], among: Iterable[str]) -> list[str]:
    """The noise acts on histograms, and not on trees."""
    return [name for name in among if name not in held and name not in NOISE_NAMES]


def _stencil(space: Space, mode: Mode, least_steps: Array, expanded: list[str]) -> Stencil:
    """About the mode, as far as that keeps every point inside the priors."""
    low, high, widest = np.array([(prior.low, prior.high, prior.moments()[1]) for prior in space.priors.values()]).T
    steps = np.maximum(STEP_WIDTHS * np.minimum(np.sqrt(np.diag(mode.covariance)), widest), least_steps)
    steps = np.minimum(steps, 0.499 * (high - low)) * np.isin(list(space.priors), expanded)
    centre = np.clip(mode.point, low + 1.001 * steps, high - 1.001 * steps)
    named = {name: float(step) for name, step in zip(space.priors, steps, strict=True) if name in expanded}
    return Stencil(space.values(centre)[0], named, [])


def _climb(
    problem: Problem,
    guess: Guess,
    held: frozenset[str],
    finish: Callable[[Stencil], Stencil],
    rounds: int,
    reach: float,
) -> tuple[ForestLikelihood, Mode]:
    """Expand about a guess at the mode and climb the expansion, until the top is near where it was made."""
    space, names = problem.space, list(problem.space.priors)
    low, high = np.array([guess.fences.get(name, (-np.inf, np.inf)) for name in names]).T
    low = np.maximum(low, [prior.low for prior in space.priors.values()])
    high = np.minimum(high, [prior.high for prior in space.priors.values()])
    mode, start, steps = guess.middle, guess.start, guess.least_steps + np.zeros(len(names))
    for _ in range(rounds):
        stencil = finish(replace(_stencil(space, mode, steps, _expanded(held, names)), fences=guess.fences))
        fast = problem.direct.expanded(problem.pool, stencil, problem.keeper)
        centre = np.array([stencil.centre[name] for name in names])
        steps = np.array([stencil.steps.get(name, 0.0) for name in names])
        room = np.where(steps > 0, reach * steps, np.inf)
        mode = _top(problem, fast, start, held, (np.maximum(centre - room, low), np.minimum(centre + room, high)))
        start = mode.point
        if np.all(np.abs(mode.point - centre) < 0.6 * room):
            break
    return fast, mode


def _top(
    problem: Problem, fast: ForestLikelihood, start: Array, held: frozenset[str], bounds: tuple[Array, Array]
) -> Mode:
    def residuals(points: Array) -> Array:
        return fast.residuals(problem.pool, problem.space.values(points))

    assert fast.expansion is not None
    key = "mode", asdict(fast.expansion.stencil), start.tolist()
    return _kept_mode(problem, key, lambda: find_mode(problem.space.priors, residuals, start, held, bounds))


def _kept_mode(problem: Problem, key: Any, find: Callable[[], Mode]) -> Mode:
    found = problem.keeper.value(key, lambda: {name: array.tolist() for name, array in vars(find()).items()})
    return Mode(np.array(found["point"]), np.array(found["covariance"]))
