"""The guide: coordinates z in which a posterior, bent or skewed as it may be, is nearly a standard normal.

The parameters are put in an order, and each is measured from where those before it would have it:

    y = (v - shift) exp(log_scale),    z = sinh(exp(tails) asinh(y) - skew)

Here v is the parameter in rough units of its width. For most parameters the shift is linear in the earlier ones,
and the rest is a constant scale. The last few are curved: their shift and log_scale are polynomials in the curved
ones before them, and they have a skew and tails of their own. Such a triangular map is easy to invert, and its
Jacobian is a product.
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
    """The polynomials' terms: one, each parameter, and products of the curved ones, which come last in `order`."""

    def __init__(self, order: Array, curved: int, centre: Array, width: Array) -> None:
        self.order, self.centre, self.width = order, centre[order], width[order]
        size = order.size
        self.straight = size - curved
        inputs = range(self.straight, size - 1)
        products = [(*pair, -1) for pair in combinations_with_replacement(inputs, 2)]
        cubics = combinations_with_replacement(inputs, 3)
        products += [cubic for cubic in cubics if curved <= MOST_FOR_ALL_CUBICS or len(set(cubic)) == 1]
        self._products = np.array(products, int).reshape(-1, 3) + 1  # columns of (1, v)

        latest = np.concatenate([np.arange(-1, size), self._products.max(axis=1) - 1])
        squares = (self._products[:, 0] == self._products[:, 1]) & (self._products[:, 2] == 0)
        in_scale = np.concatenate([[True], np.arange(size) >= self.straight, squares])
        earlier, is_curved = latest[:, None] < np.arange(size), np.arange(size) >= self.straight
        # Which coefficients are fitted, as (kind, term, parameter).
        self.free = np.zeros((4, *earlier.shape), bool)
        self.free[SHIFT] = earlier & (is_curved | (size <= MOST_FOR_ALL_SLOPES))
        self.free[LOG_SCALE] = earlier & in_scale[:, None]
        self.free[SHIFT, 0] = True
        self.free[SKEW, 0] = self.free[TAILS, 0] = is_curved

    def scaled(self, points: Array) -> Array:
        """v, as (point, parameter in order)."""
        return (points[:, self.order] - self.centre) / self.width

    def of(self, scaled: Array) -> Array:
        """Their values, as (point, term)."""
        linear = np.hstack([np.ones((len(scaled), 1)), scaled])
        first, second, third = self._products.T
        return np.hstack([linear, linear[:, first] * linear[:, second] * linear[:, third]])


class Straightened(NamedTuple):
    """Points on their way through the map. Each is (point, parameter in order)."""

    log_scale: Array
    y: Array
    z: Array
    log_jacobian: Array  # summed over the parameters, up to a constant

    @property
    def log_density(self) -> Array:
        """Of the guide at each point, up to a constant."""
        return self.log_jacobian - 0.5 * np.square(self.z).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Guide:
    """`coefficients` is (kind, term, parameter). Beyond `reach`, the (2, parameter) range of v, scales stay level."""

    terms: Terms
    coefficients: Array
    reach: Array

    @classmethod
    def normal(cls, mean: Array, covariance: Array, order: Array, curved: int) -> Self:
        """The guide that is this normal distribution."""
        width = np.sqrt(np.diag(covariance))
        terms = Terms(order, curved, mean, width)
        correlation = (covariance / np.outer(width, width))[np.ix_(order, order)]
        identity = np.eye(order.size)
        whitening = solve_triangular(np.linalg.cholesky(correlation + 1e-12 * identity), identity, lower=True).T
        coefficients = np.zeros(terms.free.shape)
        coefficients[SHIFT, 1 : 1 + order.size] = identity - whitening / np.diag(whitening)
        coefficients[LOG_SCALE, 0] = np.log(np.diag(whitening))
        return cls(terms, coefficients, np.zeros((2, order.size)))

    def inputs(self, points: Array) -> tuple[Array, Array]:
        """The terms of the shift and those of the scale, each as (point, term)."""
        scaled = self.terms.scaled(points)
        return self.terms.of(scaled), self.terms.of(np.clip(scaled, *self.reach))

    def straighten(self, inputs: tuple[Array, Array]) -> Straightened:
        """From the `inputs` of points to their z."""
        shift, log_scale = inputs[0] @ self.coefficients[SHIFT], inputs[1] @ self.coefficients[LOG_SCALE]
        y = (inputs[0][:, 1 : 1 + shift.shape[1]] - shift) * np.exp(log_scale)
        curved = slice(self.terms.straight, None)
        skew, tails = self.coefficients[SKEW:, 0, curved]
        z = y.copy()
        z[:, curved] = np.sinh(np.exp(tails) * np.arcsinh(y[:, curved]) - skew)
        stretch = tails + 0.5 * np.log((1 + z[:, curved] ** 2) / (1 + y[:, curved] ** 2))
        return Straightened(log_scale, y, z, log_scale.sum(axis=1) + stretch.sum(axis=1))

    def bend(self, z: Array) -> Array:
        """The points (point, parameter) that have these z."""
        terms, (shift, log_scale, skew, tails) = self.terms, self.coefficients
        count, scaled = terms.straight, np.zeros(z.shape)
        slopes = np.eye(count) - shift[1 : 1 + count, :count]
        scaled[:, :count] = (z[:, :count] * np.exp(-log_scale[0, :count]) + shift[0, :count]) @ np.linalg.inv(slopes)
        for index in range(count, z.shape[1]):
            y = np.sinh((np.arcsinh(z[:, index]) + skew[0, index]) * np.exp(-tails[0, index]))
            scale = np.exp(-terms.of(np.clip(scaled, *self.reach)) @ log_scale[:, index])
            scaled[:, index] = terms.of(scaled) @ shift[:, index] + y * scale
        points = np.empty(z.shape)
        points[:, terms.order] = terms.centre + terms.width * scaled
        return points

    def slopes(self, at: Straightened) -> Array:
        """Derivatives of ln density by the shift, log_scale, skew and tails, as (kind, point, parameter)."""
        power, root_y, root_z = np.exp(self.coefficients[TAILS, 0]), np.sqrt(1 + at.y**2), np.sqrt(1 + at.z**2)
        by_angle = at.z / root_z - at.z * root_z  # the angle is asinh(z)
        by_y = by_angle * power / root_y - at.y / root_y**2
        by_tails = 1 + by_angle * power * np.arcsinh(at.y)
        return np.array([-by_y * np.exp(at.log_scale), 1 + by_y * at.y, -by_angle, by_tails])
