"""Judging chains: Grubbs's test, then Gelman-Rubin, then the effective sample size.

The verdict depends on the chains and the rules alone, so any reader of a checkpoint reaches the same one.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .priors import Array
from .record import Chains
from .statistics import LEAST_STEPS, effective_size, gelman_rubin, grubbs_outliers, split_r_hat

LEAST_BURN_IN = 10
BURN_IN_GROWTH = 1.25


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
        steps, end = len(chains.draws), LEAST_BURN_IN
        while end + LEAST_STEPS <= steps and not self._mixed(slice(end // 2, end)):
            end = math.ceil(end * BURN_IN_GROWTH)
        self._burnt_in = end + LEAST_STEPS <= steps
        self.burn_in = end if self._burnt_in else steps // 2
        self.outliers = self._outliers(slice(self.burn_in, steps)) if steps >= 2 * LEAST_STEPS else ()

    def _outliers(self, window: slice) -> tuple[int, ...]:
        """Only the watched parameters and ln posterior are tested: among dozens, some healthy chain always fails."""
        chains, rules = self._chains, self._rules
        means = chains.draws[window, :, self._watched].mean(axis=0), chains.log_posterior[window].mean(axis=0)
        return grubbs_outliers(np.column_stack(means), rules.outlier_alpha, rules.max_outliers)

    def _mixed(self, window: slice) -> bool:
        draws = np.delete(self._chains.draws[window, :, self._watched], list(self._outliers(window)), axis=1)
        return all(gelman_rubin(column) <= self._rules.r_hat for column in np.moveaxis(draws, -1, 0))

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
        if not self.least_ess >= rules.ess:
            return f"{self.least_ess:.0f} effective samples of the {rules.ess:.0f} wanted"
        for name, value in (*self.gelman_rubin.items(), *self.r_hat.items()):
            if not value <= rules.r_hat:
                return f"R-hat of {name} is {value:.3f}, over {rules.r_hat:g}"
        return "converged"

    @property
    def converged(self) -> bool:
        return self.reason == "converged"


def assess(chains: Chains, rules: StoppingRules) -> Assessment:
    """The burn-in ends at the first step whose preceding half passes Gelman-Rubin without its outliers."""
    return Assessment(chains, rules)
