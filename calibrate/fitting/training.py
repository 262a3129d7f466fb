"""The emulator's one loop: train it, sample it, validate it by exact walks of the draws, and train it on those."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from halocal.chains import Approximation, Mode
from halocal.model.arrays import Array
from halocal.model.parameters import Values

from ..emulator.correction import Correction, Covariance, errors_of
from ..emulator.polynomial import cache_key
from ..emulator.validation import Validation, validate
from ..likelihood.goodness import describe
from ..likelihood.joint import EXACT_BATCH, JointLikelihood, stacked
from ..observables import Fit
from ..store.records import Plan
from .exploring import Exploration, explore
from .mode import emulate_about_mode, mode_of, pilot_fit
from .problem import Problem
from .timing import Stopwatch

log = logging.getLogger("halocal")

START_SPREAD = 1.2  # of the chains' first points, over the posterior's width
MOST_HIDDEN = 10.0  # in ln L, the greatest error that tempering allows for
MOST_DESIGNS = 4
MOST_WALKS = 256  # exact ones, in all
WORST_ERROR = 0.5  # sd. If more is surely left, and more than the tolerance, the exact likelihood is sampled

Walks = list[list[dict[str, float]]]  # points, in the batches in which they were walked exactly


def train(problem: Problem, stopwatch: Stopwatch) -> tuple[Plan, JointLikelihood, Array]:
    """The plan, the likelihood to sample, and where the chains are to start.

    Each round walks as many points as all the earlier ones, up to a batch. While ln L is off by more than one, the
    chains are run again, tempered to match, so that the walks reach wherever it may be hiding a better fit. If
    the polynomials have not converged in a main parameter, their error is unknown, and the first chains are hot too.
    """
    settings = problem.space.config.likelihood
    with stopwatch.stage("pilot", "Finding the posterior roughly, with a pilot fit on a few trees"):
        guess = pilot_fit(problem)
    loop = _Loop(problem, stopwatch)
    loop.redesign(guess.point, np.sqrt(np.diag(guess.covariance)))
    temperature = _temperature(problem, MOST_HIDDEN if loop.design.rough else 0.0)
    loop.explore(temperature)
    while True:
        validation = loop.walk(max(settings.check_draws, min(loop.walk_count, EXACT_BATCH) - 1))
        is_near = validation.scatter <= max(1.0, 10 * settings.tolerance)
        loop.correct()
        is_settled = is_near and temperature == 1  # the draws are still those of the corrected emulator's posterior
        if is_settled:
            validation = loop.cross_validate()
        log.info(_verdict(validation))
        is_last = settings.method == "direct" or loop.walk_count >= MOST_WALKS
        if is_last or (is_settled and validation.passes(settings.tolerance)):
            return loop.plan(validation)
        if not is_settled or loop.draws_left < min(loop.walk_count, EXACT_BATCH):
            is_cold = is_near or 2 * loop.walk_count >= MOST_WALKS
            temperature = _temperature(problem, 0.0 if is_cold else validation.scatter)
            loop.explore(temperature)


def _temperature(problem: Problem, error: float) -> float:
    """That at which typical draws lie lower in ln L by this error: each main parameter lowers them by T/2."""
    return 1 + 2 * min(error, MOST_HIDDEN) / len(problem.watched)


def _verdict(validation: Validation) -> str:
    return (
        f"At {validation.draws} draws, the emulator's ln L is within {validation.rms:.2f} (rms) of the exact one. "
        f"That could move a main parameter by {validation.error:.2f} ± {validation.uncertainty:.2f} of its error bar."
    )


class _Loop:
    """The emulator as it stands, the last short chains, and all that has been walked exactly."""

    def __init__(self, problem: Problem, stopwatch: Stopwatch) -> None:
        self._problem, self._stopwatch = problem, stopwatch
        self._designs = 0
        self._walks: Walks = []
        self._exact: list[Fit] = []  # of each batch
        self._drawn: list[int] = []  # which of the walked points are draws of the last short chains

    @property
    def walk_count(self) -> int:
        return sum(map(len, self._walks))

    @property
    def draws_left(self) -> int:
        return len(self._found.draws) - len(self._drawn)

    @property
    def _key(self) -> Any:
        return asdict(self.design), self._walks

    def redesign(self, centre: Array, widths: Array) -> None:
        """Train the polynomials afresh."""
        trees = self._problem.exact.forests.tree_count
        with self._stopwatch.stage("train", "Training the emulator" + f" on {trees:,} trees" * (trees > 0)):
            self._likelihood, self._mode = emulate_about_mode(self._problem, centre, widths)
        assert self._likelihood.emulator is not None
        self.design, self._widths, self._designs = self._likelihood.emulator.design, widths, self._designs + 1
        if self._walks:
            self.correct()

    def explore(self, temperature: float) -> None:
        """Run short chains. If they stray from the design, move it to them and run them again."""
        previous = self._found if self._walks else None
        while True:
            with self._stopwatch.stage("validate", "Running short chains, to find where the emulator must be accurate"):
                self._found: Exploration = self._run_chains(temperature, previous)
            draws, self._drawn, previous = self._found.draws, [], None
            if not self.design.strays(self._problem.columns(draws)) or self._designs >= MOST_DESIGNS:
                return
            self.redesign(draws.mean(axis=0), np.maximum(self._widths, draws.std(axis=0)))

    def _run_chains(self, temperature: float, previous: Exploration | None) -> Exploration:
        """From where the previous ones ended, or else from about the mode."""
        problem, config = self._problem, self._problem.space.config
        if self._walks:
            rows = np.array([[point[name] for name in problem.space.priors] for point in _flat(self._walks)])
            heights = stacked(self._exact).log_likelihood + problem.space.prior.log_density(rows)
            best = rows[np.argmax(np.nan_to_num(heights, nan=-np.inf))]
            self._mode = mode_of(problem, self._likelihood, best, None, self._key)
        posterior, mode = problem.posterior(self._likelihood), self._mode
        if temperature > 1:
            mode = mode_of(problem, self._likelihood, mode.point, None, self._key, temperature)
        if previous:
            draws, cooling = previous.draws, temperature / previous.temperature
            mode = Mode(draws.mean(axis=0), (cooling * np.atleast_2d(np.cov(draws.T)) + mode.covariance) / 2)
        approximation = Approximation.at_mode(posterior, mode)
        chains = config.sampler.chains
        start = previous.end if previous else approximation.draw(posterior, chains, config.seed, START_SPREAD)
        return explore(problem, posterior, approximation, start, temperature, self._key)

    def walk(self, count: int) -> Validation:
        """Walk so many new draws exactly, and the mode too, for the prediction there."""
        problem, draws = self._problem, self._found.draws[len(self._drawn) :][:count]
        self._drawn += range(self.walk_count, self.walk_count + len(draws))
        points = problem.space.values(np.vstack([draws, self._mode.point]))
        with self._stopwatch.stage("validate", f"Validating the emulator by walking every tree at {len(draws)} draws"):
            walked = problem.exact.batch(problem.pool, points, problem.cache)
            self._exact.append(problem.exact.compare(problem.pool, walked))
            self._walks.append(points)
            self._best_fit = describe(problem.exact.forests, walked[-1:])
            log_weights = self._exact[-1].log_likelihood - self._likelihood(problem.pool, points)
        return self._validation(draws, log_weights[:-1])

    def correct(self) -> None:
        """Train the Gaussian process on every exact walk so far."""
        problem, points = self._problem, _flat(self._walks)
        others = [name for name in problem.active if name not in problem.watched]
        with self._stopwatch.stage("train", f"Training the emulator again, with {len(points)} exact walks"):
            errors = _errors(problem, self._likelihood, points, stacked(self._exact))
            self._correction = Correction(Covariance.fitted(problem.watched, others, points, errors), points, errors)
            self._likelihood = replace(self._likelihood, correction=self._correction)

    def cross_validate(self) -> Validation:
        """Each walk of the last chains' draws, against the emulator that is trained on all the other walks."""
        exact = stacked(self._exact)
        log_weights = exact.log_likelihood - self._correction.leave_one_out(exact).log_likelihood
        return self._validation(self._found.draws[: len(self._drawn)], log_weights[self._drawn])

    def _validation(self, draws: Array, log_weights: Array) -> Validation:
        columns = self._problem.columns(draws)
        return validate(np.column_stack([columns[name] for name in self._problem.watched]), log_weights)

    def _rough(self) -> list[str]:
        """If polynomials that have not converged miss bumps of over one in ln L, the parameter with the shortest."""
        alone = replace(self._likelihood, correction=None)(self._problem.pool, _flat(self._walks))
        if not np.std(stacked(self._exact).log_likelihood - alone) > 1:
            return []
        lengths = dict(zip(self._problem.watched, self._correction.covariance.lengths, strict=True))
        return sorted(self.design.rough, key=lengths.__getitem__)[:1]

    def plan(self, validation: Validation) -> tuple[Plan, JointLikelihood, Array]:
        problem, settings = self._problem, self._problem.space.config.likelihood
        is_hopeless = validation.error - validation.margin > max(WORST_ERROR, settings.tolerance)
        if is_hopeless and settings.method == "fast":
            log.warning(
                "This model is too rough in its parameters to be emulated, so every likelihood will walk every tree. "
                "That is exact, and some hundred times slower. To accept the emulator's error instead, start a new "
                "run with a higher likelihood.tolerance."
            )
        is_fast = settings.method == "fast" and not is_hopeless
        likelihood, columns = self._likelihood if is_fast else problem.exact, problem.columns(self._found.draws)
        if is_fast:
            problem.cache.arrays(_walks_key(self._walks), stacked(self._exact)._asdict)
        plan = Plan(
            method="fast" if is_fast else "direct",
            design=self.design,
            approximation=self._found.approximation,
            inert=sorted(problem.inert),
            watched=problem.watched,
            check=_report(validation, settings.tolerance, self.walk_count, is_fast),
            best_fit=self._best_fit,
            best_log_likelihood=float(likelihood(problem.pool, [self._best_fit.parameters])[0]),
            covariance=self._correction.covariance if is_fast else None,
            walks=self._walks if is_fast else [],
            rough=self._rough(),
            checked_region={name: [columns[name].mean(), columns[name].std()] for name in problem.watched},
        )
        return plan, likelihood, self._found.end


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
