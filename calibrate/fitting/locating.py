"""Finding the posterior, and expanding the trees about it."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field, replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from halocal.chains import Mode, Normal, find_mode
from halocal.model.arrays import Array

from ..config.space import Space
from ..likelihood.direct import Walker
from ..likelihood.function import ForestLikelihood
from ..likelihood.histograms import NOISE_NAMES
from ..likelihood.stencil import TRUSTED_STEPS, Stencil
from ..likelihood.terms import choose_products, choose_pruning, roughest
from .problem import Problem
from .scanning import scan

SCOUT_TREES, SCOUT_SHARE = 2400, 1 / 8  # enough to find the posterior to within a few of its widths
PROBE_TREES = 240  # enough to tell large terms of the expansion from small
SCOUT_ROUNDS, FULL_ROUNDS = 15, 4
STEP_WIDTHS = 2.4  # the stencil's step, in posterior sd
LEAST_SHRINKING = 0.7  # of the steps, from one expansion to a second
SCOUT_MARGIN = 2.5  # on the scout's widths, which leave out the nuisance parameters and its own noise
KNOTS = 25  # along a ridge
RIDGE_WIDTH = 0.04  # a first guess at its sd, over that of the priors


@dataclass(frozen=True, eq=False)
class Guess:
    """Where to expand, where to start climbing, and the `fences` and the `track` of a `Stencil`."""

    middle: Mode
    start: Array
    fences: dict[str, list[float]] = field(default_factory=dict)
    track: dict[str, list[float]] = field(default_factory=dict)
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
        stencil = _stencil(space, Guess(middle, middle.point), expanded)
        key = "roughest", asdict(stencil)
        return problem.keeper.value(key, lambda: roughest(problem.pool, _probe(problem), stencil)), stencil

    rough, _ = rough_about(mode)
    if rough is None:
        found = _kept_mode(problem, "scout", climb)
        spread = np.where(main, SCOUT_MARGIN * np.sqrt(np.diag(found.covariance)), widths)
        middle = Mode(found.point, np.diag(spread**2))
        rough, stencil = rough_about(middle)
        if rough is None:
            return Guess(middle, middle.point)
        centre, reach = stencil.centre[rough], TRUSTED_STEPS * stencil.steps[rough]
        if 2 * reach < space.priors[rough].moments()[1]:  # a scan's stops would miss so narrow a stretch
            return Guess(middle, middle.point, {rough: [centre - reach, centre + reach]})

    ridge = scan(problem, small.direct, mode, rough, [name for name in problem.watched if name != rough])
    track = ridge.track(list(space.priors), [name for name in problem.watched if name in expanded], KNOTS)
    middle = Mode(ridge.best, np.diag(np.where(main, RIDGE_WIDTH * widths, widths) ** 2))
    return Guess(middle, ridge.best, {rough: list(ridge.fence)}, track, bumps=ridge.covariance)


def settle(problem: Problem, guess: Guess, products: float) -> tuple[ForestLikelihood, Mode]:
    """The fast likelihood, with so many products for each parameter, and its mode."""
    pool, probe = problem.pool, _probe(problem)

    def chosen(stencil: Stencil) -> dict[str, Any]:
        stencil = replace(stencil, pruning=choose_pruning(pool, probe, stencil, problem.direct.recipe.resolution))
        if stencil.track:  # products would only follow the jumps of single trees
            return asdict(stencil)
        return asdict(replace(stencil, products=choose_products(pool, probe, stencil, products)))

    def finish(stencil: Stencil) -> Stencil:
        return Stencil(**problem.keeper.value(("terms", asdict(stencil), products), lambda: chosen(stencil)))

    fast, mode = _climb(problem, guess, problem.inert, finish, 1 if guess.fences else FULL_ROUNDS, 2.0)
    return fast, Mode(mode.point, mode.covariance + guess.bumps)


def guess_again(guess: Guess, stencil: Stencil, mode: Mode, draws: Array, names: list[str]) -> Guess:
    """From draws of the posterior. The steps shrink only a little, lest the expansion close in on one small bump."""
    columns = dict(zip(names, draws.T, strict=True))
    centres = stencil.centres(columns)
    offsets = {name: column - centres.get(name, column) for name, column in columns.items()}
    track = {name: (np.array(values) + offsets[name].mean()).tolist() for name, values in stencil.track.items()}
    variances = np.var([*offsets.values()], axis=1, ddof=1)
    variances = np.where(np.isin(names, list(track)), variances, (np.diag(mode.covariance) + 3 * variances) / 4)
    steps = np.array([stencil.steps.get(name, 0.0) for name in names])
    middle = Mode(draws.mean(axis=0), np.diag(variances))
    return replace(guess, middle=middle, start=middle.point, track=track, least_steps=LEAST_SHRINKING * steps)


def _probe(problem: Problem) -> Walker:
    return problem.direct.walker.sample(max(PROBE_TREES // len(problem.direct.targets), 8))


def _expanded(held: frozenset[str], among: Iterable[str]) -> list[str]:
    """The noise acts on histograms, and not on trees."""
    return [name for name in among if name not in held and name not in NOISE_NAMES]


def _stencil(space: Space, guess: Guess, expanded: list[str]) -> Stencil:
    """About the guess, as far as that keeps every point inside the priors."""
    names, rough = list(space.priors), next(iter(guess.track), None)
    stepped = [name for name in expanded if name != rough]
    low, high, widest = np.array([(prior.low, prior.high, prior.moments()[1]) for prior in space.priors.values()]).T
    steps = np.maximum(STEP_WIDTHS * np.minimum(np.sqrt(np.diag(guess.middle.covariance)), widest), guess.least_steps)
    steps = np.minimum(steps, 0.499 * (high - low)) * np.isin(names, stepped)
    low, high = low + 1.001 * steps, high - 1.001 * steps
    centre = space.values(np.clip(guess.middle.point, low, high))[0]

    track = {}
    for name, values in guess.track.items():
        track[name] = np.clip(values, low[names.index(name)], high[names.index(name)]).tolist()
    if rough:
        nearest = int(np.abs(np.array(track[rough]) - centre[rough]).argmin())
        centre |= {name: values[nearest] for name, values in track.items()}
    named = {name: float(step) for name, step in zip(names, steps, strict=True) if name in stepped}
    return Stencil(centre, named, [], fences=guess.fences, track=track)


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
    for _ in range(rounds):
        stencil = finish(_stencil(space, guess, _expanded(held, names)))
        fast = problem.direct.expanded(problem.pool, stencil, problem.keeper)
        centre = np.array([stencil.centre[name] for name in names])
        steps = np.array([stencil.steps.get(name, 0.0) for name in names])
        room = np.where((steps > 0) & ~np.isin(names, list(stencil.track)), reach * steps, np.inf)
        bounds = np.maximum(centre - room, low), np.minimum(centre + room, high)
        mode = _top(problem, fast, guess.start, held, bounds)
        if np.all(np.abs(mode.point - centre) < 0.6 * room):
            break
        guess = replace(guess, middle=mode, start=mode.point, least_steps=steps)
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
