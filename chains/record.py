"""The record of a set of chains."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .priors import Array

PER_STEP = "draws", "log_posterior", "log_likelihood", "accepted"
EDITION = 3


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
    edition: int = EDITION  # of the sampler that began or last restarted them: a record, which decides nothing
    refits: tuple[int, ...] = ()  # the steps before which the proposals were adapted
    first_step: int = 0  # of the present likelihood and moves; all earlier draws are burn-in

    @classmethod
    def begin(cls, names: Sequence[str], start: Array, metadata: dict[str, Any] | None = None) -> "Chains":
        """Chains that have taken no step yet."""
        start = np.array(start, float)
        empty = np.empty((0, len(start)))
        return cls(tuple(names), np.empty((0, *start.shape)), empty, empty, empty > 0, 0, start, metadata or {})

    def restarted(self, metadata: dict[str, Any]) -> "Chains":
        """These chains, ready to go on under another likelihood or other moves. Their draws so far become burn-in."""
        return replace(self, metadata=metadata, edition=EDITION, refits=(), first_step=len(self.draws))


def since_restart(chains: Chains) -> Chains:
    """The steps from `first_step` on, as chains that began there."""
    first = chains.first_step
    if not first:
        return chains
    arrays: dict[str, Any] = {name: getattr(chains, name)[first:] for name in PER_STEP}
    refits = tuple(step - first for step in chains.refits)
    return replace(chains, **arrays, start=chains.draws[first - 1], refits=refits, first_step=0)
