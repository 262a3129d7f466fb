"""Measuring the fast likelihood's error where the chains go, and taking it out."""

import logging
import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from halocal.chains import Approximation, ChainError, Chains, Mode, Posterior, StoppingRules, sample
from halocal.model.arrays import Array
from halocal.model.parameters import Values
from halocal.model.simd.lanes import WIDTH

from ..likelihood.correction import fit_correction, least_draws
from ..likelihood.function import DIRECT_BATCH, ForestLikelihood, log_likelihood
from ..likelihood.goodness import Prediction, describe
from .problem import Problem

log = logging.getLogger("halocal")

START_SPREAD = 1.2
TRIAL_SAMPLES, TRIAL_STEPS = 150, (16, 100)  # effective samples, and the least and the most steps
TRIAL_CALLS = 6400  # likelihoods, which let a few chains go on beyond the most steps
PATIENCE = 5  # how many times as long a trial may take once the expansion has been made again
MOST_DRAWS = 320
MOST_TRIALS = 5
LARGE_SHIFT = 1.0  # sd. A correction that moves the posterior so far is fitted again where it has gone
HOPELESS = 4.0  # a scatter in ln L that no affordable number of draws would average out


class Remembering:
    """A likelihood that knows its values in a trial run. A run that takes the same steps gets them for nothing."""

    def __init__(self, problem: Problem, likelihood: ForestLikelihood) -> None:
        self.likelihood, self.learning = likelihood, True
        self._compute = problem.posterior(likelihood).log_likelihood
        self._known: dict[bytes, Array] = {}
        self.posterior = Posterior(problem.space.priors, self, problem.inert)

    def __call__(self, points: Array) -> Array:
        found = self._known.pop(points.tobytes(), None)
        found = self._compute(points) if found is None else found
        if self.learning:
            self._known[points.tobytes()] = found
        return found


class Check:
    """The fast path against the direct one, on draws of a trial run. `sampled` is the fast one, as corrected so far."""

    def __init__(
        self, problem: Problem, fast: ForestLikelihood, mode: Mode, chains: int, count: int, patient: bool
    ) -> None:
        self._problem, self._fast = problem, fast
        self._most_steps = max(TRIAL_STEPS[1], TRIAL_CALLS // chains) * (PATIENCE if patient else 1)
        self.sampled = Remembering(problem, fast)
        self.approximation = Approximation.at_mode(self.sampled.posterior, mode)
        self.start = self.approximation.draw(self.sampled.posterior, chains, fast.recipe.seed, START_SPREAD)
        self._run_trial()
        self.best_fit = self._measure(count, problem.space.values(mode.point))
        self.roughness = self.error_left = self.scatter

    @property
    def scatter(self) -> float:
        """An error common to all draws does not change a posterior. No mean moves by more than this many sd."""
        return float(np.std(self._excess, ddof=1))

    def correct(self, tolerance: float) -> None:
        """Walk more draws, and fit a correction to them, until the error left is within `tolerance` or cannot be."""
        problem = self._problem
        others = [name for name in problem.active if name not in problem.watched]
        wanted, trials = least_draws(len(problem.watched)), 1
        while self.error_left > tolerance:
            if wanted > len(self._points):
                self._measure(WIDTH * math.ceil((wanted - len(self._points)) / WIDTH))
            if not (self.scatter > tolerance or trials > 1):
                self.sampled = Remembering(problem, self._fast) if self.sampled.likelihood.correction else self.sampled
                self.roughness = self.error_left = self.scatter
                return
            draws = problem.space.values(self.draws)
            correction, self.roughness = fit_correction(problem.watched, others, draws, self._points, self._excess)
            spare = len(self._points) - len(correction.terms)
            self.error_left = self.roughness / math.sqrt(spare)
            change = correction(draws) - (self._tried(draws) if self._tried else 0)
            self.sampled = Remembering(problem, replace(self._fast, correction=correction))
            if not self.roughness <= HOPELESS:
                return
            if (moved := self._shift(change)) > max(LARGE_SHIFT + 2 * self.error_left, tolerance):
                self.error_left = moved
                if trials == MOST_TRIALS:
                    return
                self._run_trial()
                wanted, trials = least_draws(len(problem.watched)), trials + 1
            elif len(self._points) >= MOST_DRAWS:
                return
            else:
                needed = len(correction.terms) + math.ceil((self.roughness / tolerance) ** 2)
                wanted = min(needed, 2 * len(self._points), MOST_DRAWS)

    def report(self, tolerance: float) -> dict[str, Any]:
        """As in `summary.json`."""
        return {
            "draws": self._excess.size,
            "rms": float(np.sqrt(np.mean(self._excess**2))),
            "scatter": self.scatter,
            "corrected": self.sampled.likelihood.correction is not None,
            "roughness": self.roughness,
            "error_left": self.error_left,
            "tolerance": tolerance,
            "passed": self.error_left <= tolerance,
        }

    @property
    def region(self) -> dict[str, list[float]]:
        """The mean and the sd of each main parameter, over the draws that the check was made among."""
        columns = dict(zip(self._problem.space.priors, self.draws.T, strict=True))
        return {name: [float(columns[name].mean()), float(columns[name].std())] for name in self._problem.watched}

    def _shift(self, change: Array) -> float:
        """How many sd a change in ln L at the draws would move the mean of a main parameter, at most."""
        return float(np.abs(self._standardised(self.draws).T @ change).max() / change.size)

    def _standardised(self, draws: Array) -> Array:
        """The main parameters, in sd from their means."""
        columns = [list(self._problem.space.priors).index(name) for name in self._problem.watched]
        main = self.draws[:, columns]
        return (draws[:, columns] - main.mean(axis=0)) / (main.std(axis=0) + 1e-300)

    def _with_outermost_first(self, draws: Array, count: int) -> Array:
        """A correction must hold in the tails too, so some of its draws are the extremes of each parameter."""
        ranked = np.argsort(self._standardised(draws), axis=0, kind="stable")
        outermost = list(dict.fromkeys(np.hstack([ranked, ranked[::-1]])[:count].ravel().tolist()))[:count]
        return np.vstack([draws[outermost], np.delete(draws, outermost, axis=0)])

    def _run_trial(self) -> None:
        """The start of the run itself, for as long as it takes to cover the posterior."""
        problem, posterior, likelihood = self._problem, self.sampled.posterior, self.sampled.likelihood
        assert likelihood.expansion is not None
        points, approximation = self.start, self.approximation
        seed, correction = likelihood.recipe.seed, likelihood.correction
        key = "trial", asdict(likelihood.expansion.stencil), correction and asdict(correction)
        checkpoint = problem.keeper.checkpoint((key, approximation.to_dict(), points.tolist()))
        chains = Chains.begin(posterior.names, points)
        try:
            chains = checkpoint.load() if checkpoint and checkpoint.exists() else chains
        except ChainError:
            checkpoint = None
        rules = StoppingRules(
            tuple(problem.watched), ess=TRIAL_SAMPLES, min_steps=TRIAL_STEPS[0], max_steps=self._most_steps
        )
        stop = problem.pool.stop
        chains, assessment = sample(
            posterior,
            chains,
            rules,
            seed=seed,
            approximation=approximation,
            checkpoint=checkpoint,
            stop=stop,
            checkpoint_interval=0.5,
        )
        if stop:
            stop.check()
        kept = np.delete(chains.draws[assessment.burn_in :], list(assessment.outliers), axis=1)
        self.draws = np.random.default_rng([seed, 7]).permutation(np.unique(kept.reshape(-1, kept.shape[-1]), axis=0))
        self.covered = assessment.converged
        self._unused, self._tried = self.draws, correction
        self._points: list[Values] = []  # the draws that have been walked directly
        self._excess = np.zeros(0)  # of the direct ln L over the fast one, at each

    def _measure(self, count: int, best: list[dict[str, float]] | None = None) -> Any:
        """Walk every tree at more draws. Given the `best` point too, returns the prediction there."""
        problem, direct = self._problem, self._problem.direct
        if best is None:
            self._unused = self._with_outermost_first(self._unused, count // 3)
        if len(self._unused) < count:
            self._unused = np.resize(self.draws, (count, self.draws.shape[1]))
        points, self._unused = problem.space.values(self._unused[:count]), self._unused[count:]
        prediction: Prediction | None = None
        for first in range(0, count, DIRECT_BATCH):
            batch = points[first : first + DIRECT_BATCH]
            job = direct.job(problem.pool, [*batch, *(best or [])], problem.keeper)
            exact = log_likelihood(direct.residuals_of(problem.pool, job[: len(batch)]))
            self._excess = np.append(self._excess, exact - self._fast(problem.pool, batch))
            self._points += batch
            prediction = describe(direct, job[len(batch) :]) if best else None
        return prediction
