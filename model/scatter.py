"""How real halos scatter about the concentration that their tree gives them."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from .arrays import Array

Measure = Literal["vmax", "profile"]
MEASURES: tuple[Measure, ...] = "vmax", "profile"
SHARPEST = 1e-12  # dex; stands for a width of zero
HALVINGS, NEWTON_STEPS = 6, 4  # in the search for a quantile


class Scatter(NamedTuple):
    """A distribution of log10 c for each halo: a normal core, and a normal tail that holds `tail_share` of it.

    All fields have one shape, and arguments broadcast against it.
    """

    core_mean: Array
    core_width: Array
    tail_mean: Array
    tail_width: Array
    tail_share: Array

    @classmethod
    def of(cls, *fields: ArrayLike) -> "Scatter":
        """From fields of any shapes that broadcast."""
        return cls(*np.broadcast_arrays(*(np.asarray(field, float) for field in fields)))

    @classmethod
    def normal(cls, mean: ArrayLike, width: ArrayLike) -> "Scatter":
        """Without a tail."""
        return cls.of(mean, width, mean, width, 0.0)

    def widened(self, noise: ArrayLike) -> "Scatter":
        """With a further normal error of this width."""
        core_width, tail_width = np.hypot(self.core_width, noise), np.hypot(self.tail_width, noise)
        return self.of(self.core_mean, core_width, self.tail_mean, tail_width, self.tail_share)

    def mapped(self, rising: Callable[[Array], Array]) -> "Scatter":
        """Of a rising function of log10 c. Each normal keeps its median and its 68% range."""
        parts = (self.core_mean, self.core_width), (self.tail_mean, self.tail_width)
        core, tail = ((rising(mean), (rising(mean + width) - rising(mean - width)) / 2) for mean, width in parts)
        return self.of(*core, *tail, self.tail_share)

    @property
    def mean(self) -> Array:
        return self.core_mean + self.tail_share * (self.tail_mean - self.core_mean)

    @property
    def variance(self) -> Array:
        share, gap = self.tail_share, self.tail_mean - self.core_mean
        return (1 - share) * self.core_width**2 + share * self.tail_width**2 + share * (1 - share) * gap**2

    @property
    def median(self) -> Array:
        return self.at_deviate(0.0)

    def cdf(self, log10_c: ArrayLike) -> Array:
        """The share of halos below this log10 c."""
        core, tail = self._deviates(log10_c)
        return (1 - self.tail_share) * ndtr(core) + self.tail_share * ndtr(tail)

    def log_density(self, log10_c: ArrayLike) -> Array:
        """ln of the density per unit log10 c."""
        core, tail = self._deviates(log10_c)
        with np.errstate(divide="ignore", invalid="ignore"):
            core = np.log((1 - self.tail_share) / np.maximum(self.core_width, SHARPEST)) - core**2 / 2
            tail = np.log(self.tail_share / np.maximum(self.tail_width, SHARPEST)) - tail**2 / 2
            return np.logaddexp(core, tail) - math.log(2 * math.pi) / 2

    def at_deviate(self, deviate: ArrayLike) -> Array:
        """The log10 c whose quantile is that of a standard normal deviate: ±1 give the 68% interval."""
        core, tail = self.core_mean + self.core_width * deviate, self.tail_mean + self.tail_width * deviate
        if not self.tail_share.any():
            return core
        share, low, high = ndtr(deviate), np.minimum(core, tail), np.maximum(core, tail)
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            is_below = self.cdf(middle) < share
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        found = (low + high) / 2
        for _ in range(NEWTON_STEPS):
            density = np.maximum(np.exp(self.log_density(found)), np.finfo(float).tiny)
            found = np.clip(found - (self.cdf(found) - share) / density, low, high)
        return found

    def _deviates(self, log10_c: ArrayLike) -> tuple[Array, Array]:
        core = np.subtract(log10_c, self.core_mean) / np.maximum(self.core_width, SHARPEST)
        return core, np.subtract(log10_c, self.tail_mean) / np.maximum(self.tail_width, SHARPEST)
