"""Finding the posterior, and expanding the trees about it."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from halocal.chains import Mode, Normal, find_mode
from halocal.model.kernels import Array

from ..likelihood.expansion import Stencil
from ..likelihood.function import ForestLikelihood
from ..likelihood.histograms import NOISE_NAMES
from ..likelihood.terms import choose_products, choose_pruning
from .problem import Problem

SCOUT_TREES, SCOUT_SHARE = 2400, 1 / 8  # enough to find the posterior to within a few of its widths
PROBE_TREES = 240  # enough to tell large terms of the expansion from small
SCOUT_ROUNDS, FULL_ROUNDS = 15, 4
STEP_WIDTHS = 2.4  # the stencil's step, in posterior sd
SCOUT_MARGIN = 2.5  # on the scout's widths, which leave out the nuisance parameters and its own noise


def scout(problem: Problem) -> Mode:
    """Roughly where the main parameters lie. The others stay put, as a small forest's noise would pull them."""
    return _kept_mode(problem, "scout", lambda: _scout(problem))


def settle(problem: Problem, mode: Mode, products: float) -> tuple[ForestLikelihood, Mode]:
    """The fast likelihood, with so many products for each parameter, and its mode."""
    pool, probe = problem.pool, problem.direct.walker.sample(max(PROBE_TREES // len(problem.direct.targets), 8))

    def chosen(stencil: Stencil) -> dict[str, Any]:
        stencil = replace(stencil, pruning=choose_pruning(pool, probe, stencil, problem.direct.recipe.resolution))
        return asdict(replace(stencil, products=choose_products(pool, probe, stencil, products)))

    def finish(stencil: Stencil) -> Stencil:
        return Stencil(**problem.keeper.value(("terms", asdict(stencil), products), lambda: chosen(stencil)))

    return _climb(problem, mode, problem.inert, finish, FULL_ROUNDS, reach=2.0)


def _scout(problem: Problem) -> Mode:
    space, priors = problem.space, problem.space.priors.values()
    main = np.array([name in space.primary and name not in problem.inert for name in space.priors])
    flat = np.array([not isinstance(prior, Normal) for prior in priors])
    widths = np.array([prior.moments()[1] for prior in priors])
    mode = Mode(space.fiducial, np.diag(np.where(main & flat, 0.12 * widths, widths) ** 2))
    if not main.any():
        return mode
    held = frozenset(space.priors).difference(space.primary) | problem.inert
    cubic = [list(term) for term in combinations_with_replacement(_expanded(held, space.priors), 3)]
    count = max(SCOUT_TREES, round(SCOUT_SHARE * sum(map(len, problem.direct.walker.roots))))
    small = replace(problem, direct=problem.direct.thinned(count), keeper=problem.keeper.within("scout"))
    mode = _climb(small, mode, held, lambda stencil: replace(stencil, products=cubic), SCOUT_ROUNDS, reach=1.5)[1]
    return Mode(mode.point, np.diag(np.where(main, SCOUT_MARGIN**2 * np.diag(mode.covariance), widths**2)))


def _expanded(held: frozenset[str], among: Iterable[str]) -> list[str]:
    """The noise acts on histograms, and not on trees."""
    return [name for name in among if name not in held and name not in NOISE_NAMES]


def _climb(
    problem: Problem, mode: Mode, held: frozenset[str], finish: Callable[[Stencil], Stencil], rounds: int, reach: float
) -> tuple[ForestLikelihood, Mode]:
    """Expand about a guess at the mode and climb the expansion, until the top is near where it was made."""
    space, names = problem.space, list(problem.space.priors)
    low, high = np.array([(prior.low, prior.high) for prior in space.priors.values()]).T
    widest = [prior.moments()[1] for prior in space.priors.values()]
    expanded, steps = np.isin(names, _expanded(held, names)), np.zeros(len(names))
    for _ in range(rounds):
        steps = np.maximum(STEP_WIDTHS * np.minimum(np.sqrt(np.diag(mode.covariance)), widest), steps)
        steps = np.minimum(steps, 0.499 * (high - low))
        margin = 1.001 * steps * expanded
        centre = np.clip(mode.point, low + margin, high - margin)
        named_steps = {name: float(step) for name, step, used in zip(names, steps, expanded, strict=True) if used}
        stencil = finish(Stencil(space.values(centre)[0], named_steps, []))
        fast = problem.direct.expanded(problem.pool, stencil, problem.keeper)
        room = np.where(expanded, reach * steps, np.inf)
        mode = _top(problem, fast, mode, held, (np.maximum(centre - room, low), np.minimum(centre + room, high)))
        if np.all(np.abs(mode.point - centre) < 0.6 * room):
            break
    return fast, mode


def _top(
    problem: Problem, fast: ForestLikelihood, start: Mode, held: frozenset[str], bounds: tuple[Array, Array]
) -> Mode:
    def residuals(points: Array) -> Array:
        return fast.residuals(problem.pool, problem.space.values(points))

    assert fast.expansion is not None
    key = "mode", asdict(fast.expansion.stencil), start.point.tolist()
    return _kept_mode(problem, key, lambda: find_mode(problem.space.priors, residuals, start.point, held, bounds))


def _kept_mode(problem: Problem, key: Any, find: Callable[[], Mode]) -> Mode:
    found = problem.keeper.value(key, lambda: {name: array.tolist() for name, array in vars(find()).items()})
    return Mode(np.array(found["point"]), np.array(found["covariance"]))
