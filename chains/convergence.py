"""Judging chains: Grubbs's test, then Gelman-Rubin, then the effective sample size.

The verdict depends on the chains and the rules alone, so any reader of a checkpoint reaches the same one.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .priors import Array
from .proposals.schedule import next_chance
from .record import Chains
from .statistics import LEAST_STEPS, effective_size, gelman_rubin, grubbs_outliers, split_r_hat, stuck_chains

LEAST_BURN_IN = 10
BURN_IN_GROWTH = 1.25
SETTLING = 2  # steps after the last change of the proposals that still belong to the burn-in
PROOF_OF_STICKING = 25  # autocorrelation times for which a chain must have been stuck before a run may end without it


@dataclass(frozen=True)
class StoppingRules:
    """`watch` names the parameters of interest. `max_steps` is a total, over all resumes."""

    watch: tuple[str, ...]
    r_hat: float = 1.2
    ess: float = 400
    min_steps: int = 60
    max_steps: int = 5000
    outlier_alpha: float = 0.05
    max_outliers: int = 6


class Assessment:
    """How chains stand. Statistics leave out the first `burn_in` steps, and the chains in `outliers`."""

    def __init__(self, chains: Chains, rules: StoppingRules) -> None:
        self._chains, self._rules = chains, rules
        self._watched = [chains.names.index(name) for name in rules.watch]
        steps, end = len(chains.draws), max(LEAST_BURN_IN, max(chains.refits, default=0) + SETTLING)
        while end + LEAST_STEPS <= steps and not self._mixed_before(end):
            end = math.ceil(end * BURN_IN_GROWTH)
        self._burnt_in = end + LEAST_STEPS <= steps
        self.burn_in = end if self._burnt_in else steps // 2
        self.outliers = self._outliers(slice(self.burn_in, steps)) if steps >= 2 * LEAST_STEPS else ()

    def _outliers(self, window: slice) -> tuple[int, ...]:
        """Only the watched parameters and ln posterior are tested: among dozens, some healthy chain always fails."""
        draws, heights = self._chains.draws[window, :, self._watched], self._chains.log_posterior[window]
        alpha, most = self._rules.outlier_alpha, self._rules.max_outliers
        if self._chains.edition == 1:
            return grubbs_outliers(np.column_stack([draws.mean(axis=0), heights.mean(axis=0)]), alpha, most)
        return stuck_chains(np.dstack([draws, heights]), alpha)[:most]

    def _mixed_before(self, end: int) -> bool:
        """A chain that comes free later is kept, so the burn-in has to last until it does."""
        window = slice(end // 2, end)
        outliers = self._outliers(window if self._chains.edition == 1 else slice(end, None))
        draws = np.delete(self._chains.draws[window, :, self._watched], list(outliers), axis=1)
        return all(gelman_rubin(column) <= self._rules.r_hat for column in np.moveaxis(draws, -1, 0))

    def _doubt_about_outliers(self) -> str | None:
        """Why leaving out the stuck chains might not give the posterior."""
        chains, kept = self._chains, slice(self.burn_in, None)
        if chains.edition == 1 or not self.outliers:
            return None
        heights, stuck = chains.log_posterior[kept], list(self.outliers)
        tested = np.dstack([chains.draws[kept, :, self._watched], heights])
        if len(stuck_chains(tested, self._rules.outlier_alpha)) > len(stuck):
            return f"more than {len(stuck)} chains are stuck"
        if self.least_ess < PROOF_OF_STICKING * (len(chains.start) - len(stuck)):
            return f"chain {stuck[0]} may be stuck, and needs more steps to tell"
        # Chains that move about on ground as high as the others' have found another peak, of unknown weight.
        others = np.delete(heights, stuck, axis=1)
        moving = [chain for chain in stuck if np.ptp(heights[:, chain]) > 0]
        rise = heights[:, moving].mean(axis=0) - others.mean()
        if (rise > others.std()).any() or (rise > -others.std()).sum() > 1:
            return f"chain {moving[rise.argmax()]} is on another peak that fits as well, so narrow the priors to one"
        return None

    def _of_each(self, statistic: Callable[[Array], float], names: Iterable[str]) -> dict[str, float]:
        draws, place = self._chains.draws[self.burn_in :], self._chains.names.index
        return {name: statistic(np.delete(draws[..., place(name)], list(self.outliers), axis=1)) for name in names}

    @cached_property
    def gelman_rubin(self) -> dict[str, float]:
        """Of the watched parameters."""
        return self._of_each(gelman_rubin, self._rules.watch)

    @cached_property
    def least_ess(self) -> float:
        """The least effective sample size among the watched parameters."""
        return float(np.min([*self._of_each(effective_size, self._rules.watch).values()]))

    @cached_property
    def r_hat(self) -> dict[str, float]:
        """The rank-normalised split R̂ of every parameter."""
        return self._of_each(split_r_hat, self._chains.names)

    @cached_property
    def ess(self) -> dict[str, float]:
        """The bulk effective sample size of every parameter."""
        return self._of_each(effective_size, self._chains.names)

    @cached_property
    def tau(self) -> dict[str, float]:
        """Steps for each independent sample."""
        steps, chains, _ = self._chains.draws.shape
        return {name: (steps - self.burn_in) * (chains - len(self.outliers)) / ess for name, ess in self.ess.items()}

    @cached_property
    def reason(self) -> str:
        """The first rule that is not met, or "converged"."""
        rules = self._rules
        if not self._burnt_in:
            return "the burn-in is not over"
        if len(self._chains.draws) < rules.min_steps:
            return f"fewer than {rules.min_steps} steps"
        if self._chains.refits and len(self._chains.draws) <= next_chance(self._chains.refits[-1]):
            return "the proposals are still adapting"  # chains that still spread along a ridge can look well mixed
        if not self.least_ess >= rules.ess:
            return f"{self.least_ess:.0f} effective samples of the {rules.ess:.0f} wanted"
        if doubt := self._doubt_about_outliers():
            return doubt
        for name, value in (*self.gelman_rubin.items(), *self.r_hat.items()):
            if not value <= rules.r_hat:
                return f"R-hat of {name} is {value:.3f}, over {rules.r_hat:g}"
        return "converged"

    @property
    def converged(self) -> bool:
        """Whether every rule is met."""
        return self.reason == "converged"


def assess(chains: Chains, rules: StoppingRules) -> Assessment:
    """The burn-in ends once the proposals have stopped adapting, and its latter half passes Gelman-Rubin."""
    return Assessment(chains, rules)
