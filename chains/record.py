"""The record of a set of chains."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .priors import Array

PER_STEP = "draws", "log_posterior", "log_likelihood", "accepted"
EDITION = 2


@dataclass(frozen=True, eq=False)
class Chains:
    """Every step of every chain, the burn-in and rejected chains included. Arrays are (step, chain, ...)."""

    names: tuple[str, ...]
    draws: Array
    log_posterior: Array
    log_likelihood: Array
    accepted: Array
    nan_count: int
    start: Array  # (chain, parameter), before the first step
    metadata: dict[str, Any]  # the caller's own, kept in the checkpoint as JSON
    edition: int = EDITION  # of the proposals and of the judging, which chains keep for life
    refits: tuple[int, ...] = ()  # the steps before which the proposals were adapted

    @classmethod
    def begin(cls, names: Sequence[str], start: Array, metadata: dict[str, Any] | None = None) -> "Chains":
        """Chains that have taken no step yet."""
        start = np.array(start, float)
        empty = np.empty((0, len(start)))
        return cls(tuple(names), np.empty((0, *start.shape)), empty, empty, empty > 0, 0, start, metadata or {})
