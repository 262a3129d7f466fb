"""Advancing chains until they converge or must stop."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .approximation import Approximation
from .checkpoint import Checkpoint
from .convergence import Assessment, StoppingRules, assess
from .errors import ChainError
from .posterior import Posterior
from .record import Chains
from .stopping import Interrupted, StopRequest

REPORT_INTERVAL = 0.2  # seconds
REPORT_SHARE = 0.05  # of the time, at most: judging long chains for a report is slow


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
    moves: Literal["adaptive", "de"] = "adaptive",
    approximation: Approximation | None = None,
    checkpoint: Checkpoint | None = None,
    checkpoint_interval: float = 5.0,
    stop: StopRequest | None = None,
    report: Callable[[Progress], None] | None = None,
) -> tuple[Chains, Assessment]:
    """Go on from the end of `chains`. The draws depend on the seed, and not on where a run was stopped.

    The "adaptive" moves are independence draws, with differential evolution at every twelfth step. The draws begin
    from `approximation`, which may be rough, and adapt in the burn-in.
    "de" is differential evolution alone (ter Braak 2006), which needs many times more steps.
    Give every resume the same moves, approximation and seed, or else go on from `chains.restarted`.
    `report` is called up to five times a second, and at the end.
    """
    if moves not in ("adaptive", "de"):
        raise ChainError(f'There are no moves called {moves!r}. Choose "adaptive" or "de".')
    from .stepper import Stepper  # emcee is slow to import, and only the rank that samples needs it

    stepper = Stepper(posterior, approximation, chains, seed, moves)
    save = checkpoint.save if checkpoint else lambda _: None
    save(chains)
    first_step, began = len(chains.draws), time.monotonic()
    saved_at, next_report, verdict = began, began, None
    try:
        with suppress(Interrupted):
            while (step := len(chains.draws)) < rules.max_steps and not (stop and stop.reason):
                judged = assess(chains, rules) if _is_judged(chains, rules) else None
                if judged and judged.converged:
                    verdict = judged
                    break
                if report and step > first_step and (now := time.monotonic()) >= next_report:
                    seconds_a_step = (now - began) / (step - first_step)
                    report(_progress(chains, judged or assess(chains, rules), rules, seconds_a_step))
                    next_report = now + max(REPORT_INTERVAL, (time.monotonic() - now) / REPORT_SHARE)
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
    step = len(chains.draws) - chains.first_step
    interval = 2 ** (step // 64).bit_length()  # 32 times in each doubling
    return step >= rules.min_steps and step % interval == 0


def _progress(chains: Chains, assessment: Assessment, rules: StoppingRules, seconds_a_step: float) -> Progress:
    step, burn_in, ess = len(chains.draws), assessment.burn_in, assessment.least_ess
    least = max(chains.first_step + rules.min_steps, step)
    needed = min(max(burn_in + (step - burn_in) * rules.ess / ess, least), rules.max_steps)
    return Progress(
        step,
        float(chains.accepted[-50:].mean()),
        float(np.max([*assessment.gelman_rubin.values()])),
        ess,
        assessment.outliers,
        (needed - step) * seconds_a_step if math.isfinite(ess) else math.nan,
    )
