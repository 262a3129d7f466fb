"""The error that the emulator leaves in a posterior, by importance sampling.

Draws of the emulated posterior are walked exactly. Weighted by exact L over emulated L, they are draws of the exact
posterior, so the weights show how far each main parameter's mean and sd would move.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax, stdtrit

from halocal.model.arrays import Array

CONFIDENCE = 0.95


class Validation(NamedTuple):
    draws: int
    rms: float  # of the exact ln L about the emulated
    scatter: float  # the same without their mean difference, which moves no posterior
    error: float  # the worst change in a mean or an sd, over that sd
    uncertainty: float  # its standard error

    @property
    def margin(self) -> float:
        """By which the true error may differ from `error` on one side, at `CONFIDENCE`."""
        return float(stdtrit(self.draws - 1, CONFIDENCE)) * self.uncertainty

    def passes(self, tolerance: float) -> bool:
        return self.error + self.margin <= tolerance


def validate(main: Array, log_weights: Array) -> Validation:
    """`main` is (draw, parameter), and `log_weights` is the exact ln L less the emulated at each draw."""
    count = len(main)
    if not np.isfinite(log_weights).all():
        return Validation(count, math.inf, math.inf, math.inf, 0.0)
    offsets = (main - main.mean(axis=0)) / (main.std(axis=0) + 1e-300)
    moments = np.hstack([offsets, (offsets**2 - 1) / 2])
    changes = (count * softmax(log_weights) - 1)[:, None] * moments
    errors, uncertainties = np.abs(changes.mean(axis=0)), changes.std(axis=0, ddof=1) / math.sqrt(count)
    rms, scatter = math.sqrt(np.mean(log_weights**2)), float(log_weights.std(ddof=1))
    each = (
        Validation(count, rms, scatter, *pair) for pair in zip(errors.tolist(), uncertainties.tolist(), strict=True)
    )
    return max(each, key=lambda validation: validation.error + validation.margin)
