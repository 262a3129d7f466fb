"""The move of chains of edition 1, kept to the bit so that they go on as they began.

It is differential evolution with delayed acceptance (Christen & Fox 2005), on a guide that never changes.
A chain takes many differential-evolution steps on a cheap approximation. Where it ends is then proposed
to the true posterior, with the factor that makes the acceptance exact whatever the approximation is.
"""

import math

import emcee
import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import chdtri

from ..approximation import Approximation, whitening
from ..posterior import Density
from ..priors import Array
from ..record import Chains
from .differences import differences, plain_step

STEPS_PER_DIMENSION = 8  # on the approximation: enough to forget the start
SHORT_WALKS = 0.08  # the share of proposals that go only a little way, for where the approximation is poor
UNGUIDED = 0.06  # and the share that are one plain step, which owes it nothing


class FixedMove(emcee.moves.RedBlueMove):
    """Without an approximation, every proposal is one plain step."""

    def __init__(self, density: Density, approximation: Approximation | None) -> None:
        super().__init__(live_dangerously=True)  # the jitter fills the dimensions that the chains do not span
        self._density = density
        self._guide = _NormalGuide(approximation, self._density.bounds) if approximation else None

    def adapt(self, chains: Chains) -> tuple[int, ...]:
        """It never does."""
        return ()

    def get_proposal(
        self, sample: Array, complement: list[Array], random: np.random.RandomState
    ) -> tuple[Array, Array]:
        """New points for half the chains, from differences within the other half, and ln of the Hastings factor."""
        density, generator = self._density, np.random.default_rng(random.randint(2**32, size=4))
        start, others = sample[:, density.active], np.concatenate(complement)[:, density.active]
        moved, factor = plain_step(start, others, generator), np.zeros(len(start))
        if self._guide is not None:
            guided = generator.random(len(start)) >= UNGUIDED
            moved[guided], factor[guided] = _walk(self._guide, density.bounds, start[guided], others, generator)
        proposed = density.complete(moved, generator)
        old, new = (density.log_priors(points)[:, ~density.active].sum(axis=1) for points in (sample, proposed))
        return proposed, factor + old - new


class _NormalGuide:
    """An approximation's density, as a function of its standard normal coordinates z."""

    def __init__(self, approximation: Approximation, bounds: Array) -> None:
        self.mean, self.factor, self.whitening = approximation.mean, approximation.factor, whitening(approximation)
        self._core = math.sqrt(chdtri(self.mean.size, 0.02))
        self.least_square = 0.0  # the least |z|² within the bounds
        if not np.all((bounds[0] <= self.mean) & (self.mean <= bounds[1])):
            scale = np.linalg.norm(self.factor, axis=1)
            room = tuple((bounds - self.mean) / scale)
            self.least_square = 2 * lsq_linear(self.whitening.T * scale, np.zeros(self.mean.size), room, "bvls").cost

    def log_density(self, white: Array) -> Array:
        """Outside its core it falls only exponentially, so that a heavier tail of the posterior traps no chain."""
        radius = np.sqrt(np.abs(np.einsum("ij,ij->i", white, white) - self.least_square))
        return -0.5 * np.minimum(radius, self._core) * radius


def _walk(
    guide: _NormalGuide, bounds: Array, start: Array, others: Array, random: np.random.Generator
) -> tuple[Array, Array]:
    """Metropolis steps on the approximation. Returns their end, and its ln density at the start less that there."""
    (count, dimensions), (low, high) = start.shape, bounds
    shape = 20 + STEPS_PER_DIMENSION * dimensions, count
    # Half of each step's variance is the chains' difference, and half is jitter shaped like the approximation.
    white_steps = differences(others @ guide.whitening, shape, random, share=math.sqrt(0.5))
    jitter = np.full((*shape, 1), 2.38 * math.sqrt(1.5 / dimensions))
    if guide.least_square > 0:  # against a bound, the posterior is thinner than the approximation
        jitter *= 10 ** random.uniform(-1.5, 0, jitter.shape)
    white_steps += jitter * random.uniform(-1, 1, white_steps.shape)
    steps = white_steps @ guide.factor.T
    thresholds = -random.standard_exponential(shape)
    thresholds[2 + dimensions // 2 :, random.random(count) < SHORT_WALKS] = np.inf

    points, white = start.copy(), (start - guide.mean) @ guide.whitening
    first = height = guide.log_density(white)
    for step, white_step, threshold in zip(steps, white_steps, thresholds, strict=True):
        trial, white_trial = points + step, white + white_step
        new = guide.log_density(white_trial)
        taken = (new - height > threshold) & ((trial >= low) & (trial <= high)).all(axis=1)
        np.copyto(points, trial, where=taken[:, None])
        np.copyto(white, white_trial, where=taken[:, None])
        height = np.where(taken, new, height)
    return points, first - height
