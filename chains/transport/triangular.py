"""A transport map: coordinates z in which a posterior, bent or skewed as it may be, is nearly a standard normal.

The parameters are put in an order, and each is measured from where those before it would have it:

    y = (v - shift) exp(log_scale),    z = sinh(exp(tails) asinh(y) - skew)

Here v is the parameter in rough units of its width. For most parameters the shift is linear in the earlier ones.
The last few are curved: their shift is a cubic in the curved ones before them, and they have a skew and tails of
their own (Jones & Pewsey 2009). Such a triangular map is easy to invert, and its Jacobian is a product
(Parno & Marzouk 2018).
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import solve_triangular

from ..priors import Array

SHIFT, LOG_SCALE, SKEW, TAILS = range(4)
MOST_FOR_ALL_CUBICS = 4  # curved parameters; with more, the only cubic terms are the cubes
MOST_FOR_ALL_SLOPES = 56  # parameters; with more, those that are not curved keep the correlations that they began with


class Terms:
    """The shifts' terms: one, each parameter, and products of the curved ones, which come last in `order`."""

    def __init__(self, order: Array, curved: int, centre: Array, width: Array) -> None:
        self.order, self.centre, self.width = order, centre[order], width[order]
        size = order.size
        self.linear = size - curved
        inputs = range(self.linear, size - 1)
        products = [(*pair, -1) for pair in combinations_with_replacement(inputs, 2)]
        cubics = combinations_with_replacement(inputs, 3)
        products += [cubic for cubic in cubics if curved <= MOST_FOR_ALL_CUBICS or len(set(cubic)) == 1]
        self._products = np.array(products, int).reshape(-1, 3) + 1  # columns of (1, v)

        latest = np.concatenate([np.arange(-1, size), self._products.max(axis=1) - 1])
        earlier, is_curved = latest[:, None] < np.arange(size), np.arange(size) >= self.linear
        # Which coefficients are fitted, as (kind, term, parameter).
        self.free = np.zeros((4, *earlier.shape), bool)
        self.free[SHIFT] = earlier & (is_curved | (size <= MOST_FOR_ALL_SLOPES))
        self.free[SHIFT, 0] = self.free[LOG_SCALE, 0] = True
        self.free[SKEW, 0] = self.free[TAILS, 0] = is_curved

    def at(self, points: Array) -> Array:
        """Their values, as (point, term)."""
        return self.of((points[:, self.order] - self.centre) / self.width)

    def of(self, v: Array) -> Array:
        """The same, from v as (point, parameter in order)."""
        linear = np.hstack([np.ones((len(v), 1)), v])
        first, second, third = self._products.T
        return np.hstack([linear, linear[:, first] * linear[:, second] * linear[:, third]])


class Mapped(NamedTuple):
    """Points on their way through the map. The first two are (point, parameter in order)."""

    y: Array
    z: Array
    log_density: Array  # of the map's draws at each point, up to a constant


@dataclass(frozen=True, eq=False)
class TransportMap:
    """`coefficients` is (kind, term, parameter). Only the shift has more than the constant term."""

    terms: Terms
    coefficients: Array

    @classmethod
    def normal(cls, mean: Array, covariance: Array, order: Array, curved: int) -> Self:
        """The map of this normal distribution."""
        width = np.sqrt(np.diag(covariance))
        terms = Terms(order, curved, mean, width)
        correlation = (covariance / np.outer(width, width))[np.ix_(order, order)]
        identity = np.eye(order.size)
        whitening = solve_triangular(np.linalg.cholesky(correlation + 1e-12 * identity), identity, lower=True).T
        coefficients = np.zeros(terms.free.shape)
        coefficients[SHIFT, 1 : 1 + order.size] = identity - whitening / np.diag(whitening)
        coefficients[LOG_SCALE, 0] = np.log(np.diag(whitening))
        return cls(terms, coefficients)

    @property
    def size(self) -> int:
        """The number of parameters."""
        return self.terms.order.size

    def forward(self, terms: Array) -> Mapped:
        """From the terms at some points to their z."""
        log_scale, curved = self.coefficients[LOG_SCALE, 0], slice(self.terms.linear, None)
        y = (terms[:, 1 : 1 + self.size] - terms @ self.coefficients[SHIFT]) * np.exp(log_scale)
        skew, tails = self.coefficients[SKEW:, 0, curved]
        z = y.copy()
        z[:, curved] = np.sinh(np.exp(tails) * np.arcsinh(y[:, curved]) - skew)
        stretch = tails + 0.5 * np.log((1 + z[:, curved] ** 2) / (1 + y[:, curved] ** 2))
        return Mapped(y, z, log_scale.sum() + stretch.sum(axis=1) - 0.5 * np.square(z).sum(axis=1))

    def inverse(self, z: Array) -> Array:
        """The points (point, parameter) that have these z."""
        terms, shift, (log_scale, skew, tails) = self.terms, self.coefficients[SHIFT], self.coefficients[LOG_SCALE:, 0]
        count, v = terms.linear, np.zeros(z.shape)
        slopes = np.eye(count) - shift[1 : 1 + count, :count]
        v[:, :count] = (z[:, :count] * np.exp(-log_scale[:count]) + shift[0, :count]) @ np.linalg.inv(slopes)
        for index in range(count, self.size):
            y = np.sinh((np.arcsinh(z[:, index]) + skew[index]) * np.exp(-tails[index]))
            v[:, index] = terms.of(v) @ shift[:, index] + y * np.exp(-log_scale[index])
        points = np.empty(z.shape)
        points[:, terms.order] = terms.centre + terms.width * v
        return points

    def slopes(self, at: Mapped) -> Array:
        """Derivatives of ln density by the shift, log_scale, skew and tails, as (kind, point, parameter)."""
        scale, power = np.exp(self.coefficients[[LOG_SCALE, TAILS], 0])
        root_y, root_z = np.sqrt(1 + at.y**2), np.sqrt(1 + at.z**2)
        by_angle = at.z / root_z - at.z * root_z  # the angle is asinh(z)
        by_y = by_angle * power / root_y - at.y / root_y**2
        return np.array([-by_y * scale, 1 + by_y * at.y, -by_angle, 1 + by_angle * power * np.arcsinh(at.y)])
