"""How a halo's deviate of the model's scatter changes along its main branch.

It is a stationary Gaussian process whose correlation over a lag in ln a is exp(-(lag / memory)^1/2), as that of
N-body residuals is. It is a sum of waves of random frequencies (Rahimi & Recht 2007), so that its value at one time
does not depend on which other times are asked for.
"""

import math

import numpy as np

from .arrays import Array
from .simd.compiling import allocating, inlined
from .simd.kernels import uniform

WAVES = 8
STREAM = np.uint64(0x5CA77E2)  # keeps these numbers apart from those that grow a tree from the same seed


def deviates_along(deviate: Array, seed: Array, lag: Array, memory: float) -> Array:
    """Standard normal deviates of the branches with these seeds, which are `deviate` at a lag of zero."""
    deviate, seed, lag = np.broadcast_arrays(deviate, seed, lag)
    if math.isinf(memory):
        return deviate
    return _sum_waves(deviate.flatten(), seed.flatten(), lag.flatten() / memory).reshape(lag.shape)


@allocating
def _sum_waves(deviate: Array, seed: Array, lag: Array) -> Array:
    found = np.empty(lag.size)
    for index in range(lag.size):
        state, now, then, correlation = seed[index] ^ STREAM, 0.0, 0.0, 0.0
        for _ in range(WAVES):
            state, first, second = _normal_pair(state)
            phase = lag[index] * (first**-2 - second**-2) / 4  # a symmetric stable frequency, of index 1/2
            state, first, second = _normal_pair(state)
            now += first
            then += first * math.cos(phase) + second * math.sin(phase)
            correlation += math.cos(phase) / WAVES
        found[index] = correlation * deviate[index] + (then - correlation * now) / math.sqrt(WAVES)
    return found


@inlined
def _normal_pair(state: np.uint64) -> tuple[np.uint64, float, float]:
    """By the method of Box & Muller (1958)."""
    state, share = uniform(state)
    state, turn = uniform(state)
    radius = math.sqrt(-2 * math.log(share))
    return state, radius * math.cos(2 * math.pi * turn), radius * math.sin(2 * math.pi * turn)
