"""Taking one step of every chain with emcee, and adding it to their record."""

from dataclasses import replace
from typing import Any

import emcee
import numpy as np
from emcee.model import Model

from .approximation import Approximation
from .errors import ChainError
from .moves.crank_nicolson import CrankNicolsonMove
from .moves.differential_evolution import DifferentialEvolutionMove
from .moves.independence import IndependenceMove
from .posterior import Density, Posterior, describe_point
from .priors import Array
from .record import PER_STEP, Chains, since_restart
from .transport.adaptation import Adaptation

CYCLE = 12  # of the adaptive moves: independence draws, and then one step of differential evolution
MOST_MEASURED = 16  # parameters. A map of more is slow to learn, so every other step is one that forgives it
NAN_SHARE, NAN_GRACE = 0.05, 20  # a run stops when more likelihoods than this share, plus this number, are NaN
NANS_LOGGED = 100


class Stepper:
    """emcee's moves, with each step's random numbers set by the seed and the step's number."""

    def __init__(
        self, posterior: Posterior, approximation: Approximation | None, chains: Chains, seed: int, moves: str
    ) -> None:
        self._density, self._chains, self._seed = Density(posterior), chains, seed
        self._arrays = {name: getattr(chains, name) for name in PER_STEP}
        self._nan_count, self._last_nan = chains.nan_count, chains.start[0]
        self._adaptation = None if moves == "de" else Adaptation(self._density, approximation, since_restart(chains))

    def _move(self, step: int) -> emcee.moves.Move:
        if self._adaptation and (step + 1) % CYCLE:
            is_cautious = self._adaptation.measured > MOST_MEASURED and step % 2
            return (CrankNicolsonMove if is_cautious else IndependenceMove)(self._density, self._adaptation.map)
        return DifferentialEvolutionMove(self._density)

    def _evaluate(self, points: Array) -> tuple[Array, Array]:
        """ln posterior, and ln L, which emcee carries along as a blob."""
        log_posterior, log_likelihood = self._density.evaluate(points, quiet=self._nan_count >= NANS_LOGGED)
        for point in points[np.isnan(log_likelihood)]:
            self._nan_count, self._last_nan = self._nan_count + 1, point
        return log_posterior, log_likelihood

    def advance(self) -> Chains:
        """The chains, one step longer."""
        chains, step = self._chains, len(self._chains.draws)
        recent, refits = since_restart(chains), chains.refits
        if self._adaptation:
            refits = tuple(chains.first_step + refit for refit in self._adaptation.adapt(recent))
        if len(recent.draws):
            points, known = chains.draws[-1], (chains.log_posterior[-1], chains.log_likelihood[-1])
        else:
            points, known = recent.start, self._evaluate(recent.start)
        random = np.random.RandomState(np.random.MT19937([self._seed, 0, step]))
        model = Model(None, self._evaluate, map, random)
        with np.errstate(invalid="ignore"):  # a chain may start where the posterior is zero
            after, _ = self._move(len(recent.draws)).propose(model, emcee.State(points, *known, copy=True))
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
