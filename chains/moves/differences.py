"""The plain steps of differential evolution (ter Braak 2006), which every move shares."""

import math

import numpy as np

from ..priors import Array

FULL_JUMPS = 0.1  # the share of steps that take a whole difference, and so can change mode


def differences(others: Array, shape: tuple[int, ...], random: np.random.Generator, share: float = 1.0) -> Array:
    """Scaled differences of two distinct chains."""
    count, dimensions = others.shape
    first = random.integers(count, size=shape)
    second = (first + random.integers(1, count, size=shape)) % count
    scale = np.where(random.random(shape) < FULL_JUMPS, 1.0, share * 2.38 / math.sqrt(2 * dimensions))
    return scale[..., None] * (others[first] - others[second])


def plain_step(start: Array, others: Array, random: np.random.Generator) -> Array:
    """Where one difference of the other chains, and a little jitter, takes each point."""
    jitter = 0.05 * others.std(axis=0) * random.standard_normal(start.shape) / math.sqrt(start.shape[1])
    return start + differences(others, (len(start),), random) + jitter
