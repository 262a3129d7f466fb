"""Differential evolution (ter Braak 2006, Statistics and Computing 16, 239): the sampler of the paper."""

import math

import emcee
import numpy as np

from ..posterior import Density
from ..priors import Array

FULL_JUMPS = 0.1  # the share of steps that take a whole difference, and so can change mode
JITTER = 0.05  # of the chains' spread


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
        count, dimensions = start.shape
        first = generator.integers(len(others), size=count)
        second = (first + generator.integers(1, len(others), size=count)) % len(others)
        scale = np.where(generator.random((count, 1)) < FULL_JUMPS, 1.0, 2.38 / math.sqrt(2 * dimensions))
        jitter = JITTER / math.sqrt(dimensions) * others.std(axis=0) * generator.standard_normal(start.shape)
        proposed = density.complete(start + scale * (others[first] - others[second]) + jitter, generator)
        return proposed, density.log_inert_prior(sample) - density.log_inert_prior(proposed)
