"""Priors of one parameter."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

Array = NDArray[Any]


@dataclass(frozen=True)
class Uniform:
    """Flat from `low` to `high`."""

    low: float
    high: float

    def log_density(self, x: Array) -> Array:
        return np.where((x >= self.low) & (x <= self.high), -math.log(self.high - self.low), -np.inf)

    def quantile(self, share: Array) -> Array:
        return self.low + share * (self.high - self.low)

    def moments(self) -> tuple[float, float]:
        """Mean and standard deviation."""
        return (self.low + self.high) / 2, (self.high - self.low) / math.sqrt(12)


@dataclass(frozen=True)
class LogUniform:
    """Flat in the logarithm, from `low` to `high`."""

    low: float
    high: float

    def log_density(self, x: Array) -> Array:
        inside = np.clip(x, self.low, self.high)
        return np.where(x == inside, -np.log(inside * math.log(self.high / self.low)), -np.inf)

    def quantile(self, share: Array) -> Array:
        return self.low * (self.high / self.low) ** share

    def moments(self) -> tuple[float, float]:
        """Mean and standard deviation."""
        mean = (self.high - self.low) / math.log(self.high / self.low)
        return mean, math.sqrt(mean * (self.high + self.low) / 2 - mean**2)


@dataclass(frozen=True)
class Normal:
    """A normal distribution, cut at `low` and `high`."""

    mean: float
    sd: float
    low: float = -math.inf
    high: float = math.inf

    @cached_property
    def _cuts(self) -> tuple[Array, float, float]:
        """The two cuts in sd from the mean, the probability below the first, and that between them."""
        cuts = np.clip([(self.low - self.mean) / self.sd, (self.high - self.mean) / self.sd], -40, 40)
        below, above = ndtr(cuts)
        return cuts, below, above - below

    def log_density(self, x: Array) -> Array:
        height = -0.5 * ((x - self.mean) / self.sd) ** 2 - math.log(math.sqrt(2 * math.pi) * self.sd * self._cuts[2])
        return np.where((x >= self.low) & (x <= self.high), height, -np.inf)

    def quantile(self, share: Array) -> Array:
        _, below, inside = self._cuts
        return np.clip(self.mean + self.sd * ndtri(below + share * inside), self.low, self.high)

    def moments(self) -> tuple[float, float]:
        """Mean and standard deviation, after the cuts."""
        cuts, _, inside = self._cuts
        heights = np.exp(-(cuts**2) / 2) / (math.sqrt(2 * math.pi) * inside) * [1, -1]
        shift = float(heights.sum())
        return self.mean + self.sd * shift, self.sd * math.sqrt(1 + heights @ cuts - shift**2)


Prior = Uniform | LogUniform | Normal
