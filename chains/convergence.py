"""Judging chains: Grubbs's test, then Gelman-Rubin, then the effective sample size.

The verdict depends on the chains and the rules alone, so any reader of a checkpoint reaches the same one.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .priors import Array
from .record import Chains, since_restart
from .statistics import LEAST_STEPS, effective_size, gelman_rubin, split_r_hat, stuck_chains
from .transport.schedule import next_chance

LEAST_BURN_IN = 10
BURN_IN_GROWTH = 1.25
SETTLING = 2  # steps after the last change of the proposals that still belong to the burn-in
PROOF_OF_STICKING = 25  # autocorrelation times for which a chain must have been stuck before a run may end without it


@dataclass(frozen=True)
class StoppingRules:
    """`watch` names the parameters of interest. `min_steps` counts from the last restart; `max_steps` is a total."""

    watch: tuple[str, ...]
    r_hat: float = 1.2
    ess: float = 400
    min_steps: int = 60
    max_steps: int = 5000
    outlier_alpha: float = 0.05
    max_outliers: int = 6


class Assessment:
    """How chains stand. Statistics leave out the first `burn_in` steps, and the chains in `outliers`.

    Either is found from the chains, unless it is given. Outliers that are given are taken on trust.
    """

    def __init__(
        self, chains: Chains, rules: StoppingRules, burn_in: int | None = None, outliers: Iterable[int] | None = None
    ) -> None:
        self._chains, self._recent, self._rules = chains, since_restart(chains), rules
        self._watched = [chains.names.index(name) for name in rules.watch]
        first, steps = chains.first_step, len(self._recent.draws)
        end = self._end_of_burn_in() if burn_in is None else burn_in - first
        self._burnt_in = end + LEAST_STEPS <= steps
        self.burn_in = first + (end if self._burnt_in else steps // 2)
        self._trusts_outliers = outliers is not None
        if outliers is None:
            outliers = self._stuck_from(self.burn_in - first)[: rules.max_outliers] if steps >= 2 * LEAST_STEPS else ()
        self.outliers = tuple(outliers)

    def _end_of_burn_in(self) -> int:
        """In steps since the restart. It lies beyond the last step if the chains have not mixed yet."""
        end = max(LEAST_BURN_IN, max(self._recent.refits, default=0) + SETTLING)
        while end + LEAST_STEPS <= len(self._recent.draws) and not self._mixed_before(end):
            end = math.ceil(end * BURN_IN_GROWTH)
        return end

    def _stuck_from(self, step: int) -> tuple[int, ...]:
        """Only the watched parameters and ln posterior are tested: among dozens, some healthy chain always fails."""
        tested = np.dstack([self._recent.draws[step:, :, self._watched], self._recent.log_posterior[step:]])
        return stuck_chains(tested, self._rules.outlier_alpha)

    def _mixed_before(self, end: int) -> bool:
        """A chain that comes free later is kept, so the burn-in has to last until it does."""
        outliers = self._stuck_from(end)[: self._rules.max_outliers]
        draws = np.delete(self._recent.draws[end // 2 : end, :, self._watched], list(outliers), axis=1)
        return all(gelman_rubin(column) <= self._rules.r_hat for column in np.moveaxis(draws, -1, 0))

    def _doubt_about_outliers(self) -> str | None:
        """Why leaving out the stuck chains might not give the posterior."""
        if self._trusts_outliers or not self.outliers:
            return None
        chains, stuck = self._chains, list(self.outliers)
        log_posterior = chains.log_posterior[self.burn_in :]
        if len(self._stuck_from(self.burn_in - chains.first_step)) > len(stuck):
            return f"more than {len(stuck)} chains are stuck"
        if self.least_ess < PROOF_OF_STICKING * (len(chains.start) - len(stuck)):
            return f"chain {stuck[0]} may be stuck, and needs more steps to tell"
        # Chains that move about on ground as high as the others' have found another peak, of unknown weight.
        others = np.delete(log_posterior, stuck, axis=1)
        moving = [chain for chain in stuck if np.ptp(log_posterior[:, chain]) > 0]
        rise = log_posterior[:, moving].mean(axis=0) - others.mean()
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
        rules, steps, refits = self._rules, len(self._recent.draws), self._recent.refits
        if not self._burnt_in:
            return "the burn-in is not over"
        if steps < rules.min_steps:
            return f"fewer than {rules.min_steps} steps"
        if refits and steps <= next_chance(refits[-1]):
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
