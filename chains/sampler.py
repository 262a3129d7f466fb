"""Advancing chains until they converge or must stop."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import emcee
import numpy as np

from .approximation import Approximation
from .checkpoint import Checkpoint
from .convergence import Assessment, StoppingRules, assess
from .errors import ChainError
from .posterior import Density, Posterior, describe_point
from .priors import Array
from .proposals.adaptive import AdaptiveMove
from .proposals.fixed import FixedMove
from .record import PER_STEP, Chains
from .stopping import Interrupted, StopRequest

NAN_SHARE, NAN_GRACE = 0.05, 20  # a run stops when more likelihoods than this share, plus this number, are NaN
NANS_LOGGED = 100
REPORT_INTERVAL = 0.2  # seconds


@dataclass(frozen=True)
class Progress:
    """`r_hat` and `ess` are those of the worst watched parameter. What is not known yet is NaN."""

    step: int
    acceptance: float
    r_hat: float
    ess: float
    outliers: tuple[int, ...]
    seconds_left: float


def sample(
    posterior: Posterior,
    chains: Chains,
    rules: StoppingRules,
    *,
    seed: int,
    approximation: Approximation | None = None,
    checkpoint: Checkpoint | None = None,
    checkpoint_interval: float = 5.0,
    stop: StopRequest | None = None,
    report: Callable[[Progress], None] | None = None,
) -> tuple[Chains, Assessment]:
    """Go on from the end of `chains`. The draws depend on the seed, and not on where a run was stopped.

    The proposals begin from `approximation`, which may be rough, and adapt in the burn-in. Give the same one, and
    the same seed, to every resume. `report` is called a few times a second, and at the end.
    """
    stepper = _Stepper(posterior, approximation, chains, seed)
    save = checkpoint.save if checkpoint else lambda _: None
    save(chains)
    first_step, began = len(chains.draws), time.monotonic()
    saved_at, reported_at, verdict = began, -math.inf, None
    try:
        with suppress(Interrupted):
            while (step := len(chains.draws)) < rules.max_steps and not (stop and stop.reason):
                if _is_judged(chains, rules) and (assessment := assess(chains, rules)).converged:
                    verdict = assessment
                    break
                if report and step > first_step and time.monotonic() - reported_at >= REPORT_INTERVAL:
                    seconds_a_step = (time.monotonic() - began) / (step - first_step)
                    report(_progress(chains, assess(chains, rules), rules, seconds_a_step))
                    reported_at = time.monotonic()
                chains = stepper.advance()
                if time.monotonic() - saved_at >= checkpoint_interval:
                    save(chains)
                    saved_at = time.monotonic()
    finally:
        save(chains)
    assessment = verdict or assess(chains, rules)
    if report and len(chains.draws) > first_step:
        report(_progress(chains, assessment, rules, 0.0))
    return chains, assessment


def _is_judged(chains: Chains, rules: StoppingRules) -> bool:
    """Whether the run may end at this step. Judging costs more as the chains grow, so it is done less often."""
    step = len(chains.draws)
    return step >= rules.min_steps and step % (1 + step // (200 if chains.edition == 1 else 50)) == 0


def _progress(chains: Chains, assessment: Assessment, rules: StoppingRules, seconds_a_step: float) -> Progress:
    step, burn_in, ess = len(chains.draws), assessment.burn_in, assessment.least_ess
    needed = min(max(burn_in + (step - burn_in) * rules.ess / ess, rules.min_steps, step), rules.max_steps)
    return Progress(
        step,
        float(chains.accepted[-50:].mean()),
        float(np.max([*assessment.gelman_rubin.values()])),
        ess,
        assessment.outliers,
        (needed - step) * seconds_a_step if math.isfinite(ess) else math.nan,
    )


class _Stepper:
    """emcee's sampler, with each step's random numbers set by the seed and the step's number."""

    def __init__(self, posterior: Posterior, approximation: Approximation | None, chains: Chains, seed: int) -> None:
        self._density, self._chains, self._seed = Density(posterior), chains, seed
        self._arrays = {name: getattr(chains, name) for name in PER_STEP}
        self._nan_count, self._last_nan = chains.nan_count, chains.start[0]
        self._move: FixedMove | AdaptiveMove = (
            FixedMove(self._density, approximation)
            if chains.edition == 1
            else AdaptiveMove(self._density, approximation, chains)
        )
        self._engine = emcee.EnsembleSampler(*chains.start.shape, self._evaluate, moves=self._move, vectorize=True)
        self._engine.log_prob_fn = self._evaluate  # emcee's wrapper would print every exception that passes

    def _evaluate(self, points: Array) -> Array:
        """Rows of ln posterior and ln L, which emcee carries along as a blob."""
        found = np.column_stack(self._density.evaluate(points, quiet=self._nan_count >= NANS_LOGGED))
        for point in points[np.isnan(found[:, 1])]:
            self._nan_count, self._last_nan = self._nan_count + 1, point
        return found

    def advance(self) -> Chains:
        chains, step = self._chains, len(self._chains.draws)
        refits = self._move.adapt(chains)
        if step:
            points, known = chains.draws[-1], (chains.log_posterior[-1], chains.log_likelihood[-1])
        else:
            points, known = chains.start, tuple(self._evaluate(chains.start).T)
        random = np.random.RandomState(np.random.MT19937([self._seed, 0, step]))
        before = emcee.State(points, *known, random_state=random.get_state(), copy=True)
        with np.errstate(invalid="ignore"):  # a chain may start where the posterior is zero
            (after,) = self._engine.sample(before, iterations=1, store=False, skip_initial_state_check=True)
        if self._nan_count > NAN_GRACE + NAN_SHARE * (step + 1) * len(points):
            raise ChainError(
                f"The likelihood was NaN {self._nan_count} times by step {step + 1}, last at "
                f"{describe_point(chains.names, self._last_nan)}. "
                "Mend the model, or narrow the priors to where it is defined."
            )
        row = after.coords, after.log_prob, after.blobs, (after.coords != points).any(axis=1)
        for (name, array), values in zip(self._arrays.items(), row, strict=True):
            if step == len(array):
                array = self._arrays[name] = np.resize(array, (2 * step + 16, *array.shape[1:]))
            array[step] = values
        filled: dict[str, Any] = {name: array[: step + 1] for name, array in self._arrays.items()}
        self._chains = replace(chains, **filled, nan_count=self._nan_count, refits=refits)
        return self._chains
