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
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(7)  # for means over a normal distribution


def as_measured(log10_c: ArrayLike, floor: ArrayLike) -> Array:
    """log10 of (c² + floor²)^½: what a measure gives that cannot go below that concentration."""
    log10_c = np.asarray(log10_c)
    return log10_c + 0.5 * np.log10(1 + np.square(floor) * 100.0**-log10_c)


def as_unmeasured(log10_c: ArrayLike, floor: ArrayLike) -> Array:
    """The inverse. At and below the floor it is lower than any halo."""
    log10_c = np.asarray(log10_c)
    return log10_c + 0.5 * np.log10(np.maximum(1 - np.square(floor) * 100.0**-log10_c, 1e-20))


class Scatter(NamedTuple):
    """A distribution of log10 c for each halo: a normal core, and a normal tail that holds `tail_share` of it.

    The methods describe it `as_measured` with this `floor`. All fields have one shape, and arguments broadcast.
    """

    core_mean: Array
    core_width: Array
    tail_mean: Array
    tail_width: Array
    tail_share: Array
    floor: Array

    @classmethod
    def of(cls, *fields: ArrayLike, floor: ArrayLike = 0.0) -> "Scatter":
        """From fields of any shapes that broadcast."""
        return cls(*np.broadcast_arrays(*fields, floor))

    @classmethod
    def normal(cls, mean: ArrayLike, width: ArrayLike) -> "Scatter":
        """Without a tail."""
        return cls.of(mean, width, mean, width, np.zeros_like(width))

    def widened(self, noise: ArrayLike) -> "Scatter":
        """With a further normal error of this width, before the floor."""
        core_width, tail_width = np.hypot(self.core_width, noise), np.hypot(self.tail_width, noise)
        return self.of(self.core_mean, core_width, self.tail_mean, tail_width, self.tail_share, floor=self.floor)

    def mapped(self, rising: Callable[[Array], Array]) -> "Scatter":
        """Of a rising function of log10 c, without the floor. Each normal keeps its median and its 68% range."""
        parts = (self.core_mean, self.core_width), (self.tail_mean, self.tail_width)
        core, tail = ((rising(mean), (rising(mean + width) - rising(mean - width)) / 2) for mean, width in parts)
        return self.of(*core, *tail, self.tail_share)

    @property
    def mean(self) -> Array:
        return self._mean_of(lambda log10_c: log10_c)

    @property
    def variance(self) -> Array:
        mean = self.mean
        return self._mean_of(lambda log10_c: (log10_c - mean) ** 2)

    @property
    def median(self) -> Array:
        return self.at_deviate(0.0)

    def cdf(self, log10_c: ArrayLike) -> Array:
        """The share of halos below this log10 c."""
        return self._cdf(as_unmeasured(log10_c, self.floor))

    def log_density(self, log10_c: ArrayLike) -> Array:
        """ln of the density per unit log10 c."""
        unmeasured = as_unmeasured(log10_c, self.floor)
        return self._log_density(unmeasured) + math.log(100) * (log10_c - unmeasured)

    def at_deviate(self, deviate: ArrayLike) -> Array:
        """The log10 c whose quantile is that of a standard normal deviate: ±1 give the 68% interval."""
        core, tail = self._at(deviate)
        if not self.tail_share.any():
            return as_measured(core, self.floor)
        share, low, high = ndtr(deviate), np.minimum(core, tail), np.maximum(core, tail)
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            is_below = self._cdf(middle) < share
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        found = (low + high) / 2
        for _ in range(NEWTON_STEPS):
            density = np.maximum(np.exp(self._log_density(found)), np.finfo(float).tiny)
            found = np.clip(found - (self._cdf(found) - share) / density, low, high)
        return as_measured(found, self.floor)

    def _mean_of(self, function: Callable[[Array], Array]) -> Array:
        total = np.zeros(self.floor.shape)
        for node, weight in zip(NODES, WEIGHTS / WEIGHTS.sum(), strict=True):
            core, tail = (function(as_measured(each, self.floor)) for each in self._at(node))
            total += weight * (core + self.tail_share * (tail - core))
        return total

    def _at(self, deviate: ArrayLike) -> tuple[Array, Array]:
        """Of the core and the tail. This and the methods below leave out the floor."""
        return self.core_mean + self.core_width * deviate, self.tail_mean + self.tail_width * deviate

    def _cdf(self, log10_c: Array) -> Array:
        core, tail = self._deviates(log10_c)
        return (1 - self.tail_share) * ndtr(core) + self.tail_share * ndtr(tail)

    def _log_density(self, log10_c: Array) -> Array:
        core, tail = self._deviates(log10_c)
        with np.errstate(divide="ignore", invalid="ignore"):
            core = np.log((1 - self.tail_share) / np.maximum(self.core_width, SHARPEST)) - core**2 / 2
            tail = np.log(self.tail_share / np.maximum(self.tail_width, SHARPEST)) - tail**2 / 2
            return np.logaddexp(core, tail) - math.log(2 * math.pi) / 2

    def _deviates(self, log10_c: Array) -> tuple[Array, Array]:
        core = (log10_c - self.core_mean) / np.maximum(self.core_width, SHARPEST)
        return core, (log10_c - self.tail_mean) / np.maximum(self.tail_width, SHARPEST)
