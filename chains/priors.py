"""Priors of one parameter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

Array = NDArray[Any]


@dataclass(frozen=True)
class Uniform:
    """Flat from `low` to `high`."""

    low: float
    high: float

    def log_density(self, x: Array) -> Array:
        """ln of the density at each x, which is -inf outside the bounds."""
        return np.where((x >= self.low) & (x <= self.high), -math.log(self.high - self.low), -np.inf)

    def quantile(self, share: Array) -> Array:
        """The x below which each share of the prior lies."""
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
        """ln of the density at each x, which is -inf outside the bounds."""
        inside = np.clip(x, self.low, self.high)
        return np.where(x == inside, -np.log(inside * math.log(self.high / self.low)), -np.inf)

    def quantile(self, share: Array) -> Array:
        """The x below which each share of the prior lies."""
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

    def log_density(self, x: Array) -> Array:
        """ln of the density at each x, which is -inf outside the cuts."""
        return _CutNormal.of(self).log_density(x)

    def quantile(self, share: Array) -> Array:
        """The x below which each share of the prior lies."""
        return _CutNormal.of(self).quantile(share)

    def moments(self) -> tuple[float, float]:
        """Mean and standard deviation, after the cuts."""
        cuts, inside = _cuts(self), _CutNormal.of(self).inside
        heights = np.exp(-(cuts**2) / 2) / (math.sqrt(2 * math.pi) * inside) * [1, -1]
        shift = float(heights.sum())
        return self.mean + self.sd * shift, self.sd * math.sqrt(1 + heights @ cuts - shift**2)


Prior = Uniform | LogUniform | Normal


def _cuts(prior: Normal) -> Array:
    """The two cuts, in sd from the mean."""
    return np.clip([(prior.low - prior.mean) / prior.sd, (prior.high - prior.mean) / prior.sd], -40, 40)


def cut_normal_quantile(low: Array, high: Array, share: Array) -> Array:
    """Of a standard normal between two cuts, however far out they are."""
    sign = np.where(low > -high, -1.0, 1.0)  # the lower tail is the one that floating point resolves
    ends = log_ndtr([sign * low, sign * high])
    return sign * ndtri_exp(np.logaddexp(ends[0] + np.log1p(-share), ends[1] + np.log(share)))


class _CutNormal(NamedTuple):
    """The formulae of a normal prior. Its fields are numbers for one prior, or arrays for many."""

    mean: Any
    sd: Any
    low: Any
    high: Any
    below: Any  # the probability below the first cut
    inside: Any  # and that between the cuts
    log_norm: Any

    @classmethod
    def of(cls, prior: Normal) -> Self:
        below, above = ndtr(_cuts(prior))
        log_norm = math.log(math.sqrt(2 * math.pi) * prior.sd * (above - below))
        return cls(prior.mean, prior.sd, prior.low, prior.high, below, above - below, log_norm)

    def log_density(self, x: Array) -> Array:
        height = -0.5 * ((x - self.mean) / self.sd) ** 2 - self.log_norm
        return np.where((x >= self.low) & (x <= self.high), height, -np.inf)

    def quantile(self, share: Array) -> Array:
        return np.clip(self.mean + self.sd * ndtri(self.below + share * self.inside), self.low, self.high)


class PriorTable:
    """Many priors at once, over arrays (point, parameter). The normal ones, which are most, go in one pass."""

    def __init__(self, priors: Sequence[Prior]) -> None:
        normals = {index: _CutNormal.of(prior) for index, prior in enumerate(priors) if type(prior) is Normal}
        self._groups: list[tuple[Any, Prior | _CutNormal]] = [
            (index, prior) for index, prior in enumerate(priors) if index not in normals
        ]
        if normals:
            self._groups.append((np.array(list(normals)), _CutNormal(*np.array(list(normals.values())).T)))

    def log_densities(self, points: Array) -> Array:
        """ln of each prior's density."""
        found = np.empty(points.shape)
        for columns, prior in self._groups:
            found[:, columns] = prior.log_density(points[:, columns])
        return found

    def quantiles(self, shares: Array) -> Array:
        """Each prior's quantiles."""
        found = np.empty(shares.shape)
        for columns, prior in self._groups:
            found[:, columns] = prior.quantile(shares[:, columns])
        return found
