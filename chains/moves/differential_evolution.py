"""Differential evolution (ter Braak 2006, Statistics and Computing 16, 239): the sampler of the paper."""

import emcee
import numpy as np

from ..posterior import Density
from ..priors import Array
from .differences import plain_step


class DifferentialEvolutionMove(emcee.moves.RedBlueMove):
    """Add to each chain the scaled difference of two others. Inert parameters are drawn from their priors."""

    def __init__(self, density: Density) -> None:
        super().__init__(live_dangerously=True)  # the jitter fills the dimensions that the chains do not span
        self._density = density

    def get_proposal(
        self, sample: Array, complement: list[Array], random: np.random.RandomState
    ) -> tuple[Array, Array]:
        """New points for half the chains, from differences within the other half, and ln of the Hastings factor."""
        density, generator = self._density, np.random.default_rng(random.randint(2**32, size=4))
        start, others = sample[:, density.active], np.concatenate(complement)[:, density.active]
        proposed = density.complete(plain_step(start, others, generator), generator)
        return proposed, density.log_inert_prior(sample) - density.log_inert_prior(proposed)
