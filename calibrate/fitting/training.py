"""The emulator's one loop: train it, sample it, validate it by exact walks of the draws, and train it on those."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from halocal.chains import Approximation, Mode
from halocal.model.arrays import Array
from halocal.model.parameters import Values

from ..config.keys import LikelihoodSettings
from ..emulator.correction import Correction, Covariance, errors_of
from ..emulator.design import Design
from ..emulator.polynomial import cache_key
from ..emulator.validation import Validation, validate
from ..likelihood.goodness import Prediction, describe
from ..likelihood.joint import EXACT_BATCH, JointLikelihood, stacked
from ..observables import Fit
from ..store.records import Plan
from .exploring import Exploration, explore
from .mode import emulate_about_mode, mode_of, pilot_fit
from .problem import Problem
from .timing import Stopwatch

log = logging.getLogger("halocal")

START_SPREAD = 1.2  # of the chains' first points, over the posterior's width
MOST_DESIGNS = 4
MOST_WALKS = 256  # exact ones, in all
WORST_ERROR = 0.5  # sd. If more is surely left, and more than the tolerance, the exact likelihood is sampled

Walks = list[list[dict[str, float]]]  # points, in the batches in which they were walked exactly


def train(problem: Problem, stopwatch: Stopwatch) -> tuple[Plan, JointLikelihood, Exploration]:
    """The plan, the likelihood to sample, and the last short chains, whose start is that of the run.

    Each round walks as many points as all the earlier ones. While the emulator's ln L is off by more than one, the
    chains are tempered by that much, so that the walks reach wherever it may be hiding a better fit.
    """
    settings = problem.space.config.likelihood
    with stopwatch.stage("pilot", "Finding the posterior roughly, with a pilot fit on a few trees"):
        guess = pilot_fit(problem)
    loop, designs, temperature = _Loop(problem, stopwatch), 1, 1.0
    loop.redesign(guess.point, np.sqrt(np.diag(guess.covariance)))
    while True:
        found = loop.explore(temperature)
        if loop.design.strays(problem.columns(found.draws)) and designs < MOST_DESIGNS:
            loop.redesign(found.draws.mean(axis=0), np.maximum(loop.widths, found.draws.std(axis=0)))
            designs += 1
            continue
        validation, best_fit = loop.validate(found.draws[: max(settings.check_draws, loop.walk_count - 1)])
        log.info(_verdict(validation))
        is_good = temperature == 1 and validation.passes(settings.tolerance) and validation.rms <= _offset(settings)
        if is_good or settings.method == "direct" or loop.walk_count >= MOST_WALKS:
            return loop.plan(found, validation, best_fit)
        loop.correct()
        is_next_last = 2 * loop.walk_count >= MOST_WALKS
        temperature = 1.0 if is_next_last or validation.rms <= _offset(settings) else min(validation.rms, 30.0)


def _offset(settings: LikelihoodSettings) -> float:
    """The error in ln L beyond which the emulator may be hiding a better fit."""
    return max(1.0, 10 * settings.tolerance)


def _verdict(validation: Validation) -> str:
    return (
        f"At {validation.draws} draws, the emulator's ln L is within {validation.rms:.2f} (rms) of the exact one. "
        f"That could move a main parameter by {validation.error:.2f} ± {validation.uncertainty:.2f} of its error bar."
    )


class _Loop:
    """The emulator as it stands, and all that has been walked exactly."""

    def __init__(self, problem: Problem, stopwatch: Stopwatch) -> None:
        self._problem, self._stopwatch = problem, stopwatch
        self._walks: Walks = []
        self._exact: list[Fit] = []  # of each batch
        self._trained_on = 0  # the first so many batches

    @property
    def walk_count(self) -> int:
        return sum(map(len, self._walks))

    @property
    def design(self) -> Design:
        assert self._likelihood.emulator is not None
        return self._likelihood.emulator.design

    @property
    def _key(self) -> Any:
        return asdict(self.design), self._walks[: self._trained_on]

    def redesign(self, centre: Array, widths: Array) -> None:
        trees = self._problem.exact.forests.tree_count
        with self._stopwatch.stage("train", "Training the emulator" + f" on {trees:,} trees" * (trees > 0)):
            self._likelihood, self._mode = emulate_about_mode(self._problem, centre, widths)
        self.widths, self._trained_on = widths, 0
        self._previous: Exploration | None = None
        if self._walks:
            self.correct()

    def explore(self, temperature: float) -> Exploration:
        """From where the last chains ended, or else from about the mode."""
        problem, config = self._problem, self._problem.space.config
        posterior, mode = problem.posterior(self._likelihood), self._mode
        if self._previous:
            draws = self._previous.draws
            mode = Mode(draws.mean(axis=0), (np.atleast_2d(np.cov(draws.T)) + mode.covariance) / 2)
        approximation = Approximation.at_mode(posterior, mode)
        if self._previous:
            start = self._previous.end
        else:
            start = approximation.draw(posterior, config.sampler.chains, config.seed, START_SPREAD)
        with self._stopwatch.stage("validate", "Running short chains, to find where the emulator must be accurate"):
            self._previous = explore(problem, posterior, approximation, start, temperature, self._key)
        return self._previous

    def validate(self, draws: Array) -> tuple[Validation, Prediction]:
        """Walk these draws exactly, and the mode too, for the prediction there."""
        problem, points = self._problem, self._problem.space.values(np.vstack([draws, self._mode.point]))
        batches = [points[first : first + EXACT_BATCH] for first in range(0, len(points), EXACT_BATCH)]
        with self._stopwatch.stage("validate", f"Validating the emulator by walking every tree at {len(draws)} draws"):
            for batch in batches:
                walked = problem.exact.batch(problem.pool, batch, problem.cache)
                self._exact.append(problem.exact.compare(problem.pool, walked))
                self._walks.append(batch)
            log_weights = stacked(self._exact[-len(batches) :]).log_likelihood - self._likelihood(problem.pool, points)
            main = np.column_stack([problem.columns(draws)[name] for name in problem.watched])
            return validate(main, log_weights[:-1]), describe(problem.exact.forests, walked[-1:])

    def correct(self) -> None:
        """Train the Gaussian process on every exact walk so far, and find the mode again."""
        problem, points, exact = self._problem, _flat(self._walks), stacked(self._exact)
        others = [name for name in problem.active if name not in problem.watched]
        with self._stopwatch.stage("train", f"Correcting the emulator with those {len(points)} exact walks"):
            errors = _errors(problem, self._likelihood, points, exact)
            covariance = Covariance.fitted(problem.watched, others, points, errors)
            self._likelihood = replace(self._likelihood, correction=Correction(covariance, points, errors))
            self._trained_on = len(self._walks)
            rows = np.array([[point[name] for name in problem.space.priors] for point in points])
            best = np.nanargmax(
                np.nan_to_num(exact.log_likelihood, nan=-np.inf) + problem.space.prior.log_density(rows)
            )
            self._mode = mode_of(problem, self._likelihood, rows[best], None, self._key)

    def plan(
        self, found: Exploration, validation: Validation, best_fit: Prediction
    ) -> tuple[Plan, JointLikelihood, Exploration]:
        problem, settings, likelihood = self._problem, self._problem.space.config.likelihood, self._likelihood
        is_hopeless = validation.error - validation.margin > max(WORST_ERROR, settings.tolerance)
        if is_hopeless and settings.method == "fast":
            log.warning(
                "This model is too rough in its parameters to be emulated, so every likelihood will walk every tree. "
                "That is exact, and some hundred times slower. To accept the emulator's error instead, start a new "
                "run with a higher likelihood.tolerance."
            )
        if is_hopeless or settings.method == "direct":
            likelihood, found = problem.exact, replace(found, posterior=problem.posterior(problem.exact))
        walks, columns = self._walks[: self._trained_on], problem.columns(found.draws)
        if likelihood.correction:
            problem.cache.arrays(_walks_key(walks), stacked(self._exact[: len(walks)])._asdict)
        plan = Plan(
            method="fast" if likelihood.emulator else "direct",
            design=self.design,
            approximation=found.approximation,
            inert=sorted(problem.inert),
            watched=problem.watched,
            check=_report(validation, settings.tolerance, self.walk_count, bool(walks)),
            best_fit=best_fit,
            best_log_likelihood=float(likelihood(problem.pool, [best_fit.parameters])[0]),
            covariance=likelihood.correction.covariance if likelihood.correction else None,
            walks=walks if likelihood.correction else [],
            checked_region={name: [columns[name].mean(), columns[name].std()] for name in problem.watched},
        )
        return plan, likelihood, found


def restore(problem: Problem, plan: Plan) -> JointLikelihood:
    """The likelihood that `train` gave, from the cache or else from the trees."""
    if plan.method == "direct" or plan.design is None:
        return problem.exact
    likelihood = problem.exact.emulated(problem.pool, plan.design, problem.cache)
    if plan.covariance is None:
        return likelihood

    def walk() -> dict[str, Array]:
        batches = (problem.exact.batch(problem.pool, batch, problem.cache) for batch in plan.walks)
        return stacked([problem.exact.compare(problem.pool, batch) for batch in batches])._asdict()

    points, exact = _flat(plan.walks), Fit(**problem.cache.arrays(_walks_key(plan.walks), walk))
    return replace(
        likelihood, correction=Correction(plan.covariance, points, _errors(problem, likelihood, points, exact))
    )


def cache_keys(plan: Plan) -> list[Any]:
    """Of what `restore` needs."""
    return [cache_key(plan.design), _walks_key(plan.walks)] if plan.design else []


def _walks_key(walks: Walks) -> tuple[str, Walks]:
    return "exact", walks


def _flat(walks: Walks) -> list[dict[str, float]]:
    return [point for batch in walks for point in batch]


def _errors(problem: Problem, likelihood: JointLikelihood, points: Sequence[Values], exact: Fit) -> Array:
    """Of the polynomials alone."""
    return errors_of(replace(likelihood, correction=None).fit(problem.pool, points), exact)


def _report(validation: Validation, tolerance: float, walks: int, corrected: bool) -> dict[str, Any]:
    """As in `summary.json`."""
    return {
        "draws": validation.draws,
        "walks": walks,
        "rms": validation.rms,
        "scatter": validation.scatter,
        "roughness": validation.scatter,
        "corrected": corrected,
        "error_left": validation.error,
        "error_uncertainty": validation.uncertainty,
        "tolerance": tolerance,
        "passed": validation.passes(tolerance),
    }
