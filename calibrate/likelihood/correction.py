"""What the direct ln L has over the fast one, as a polynomial fitted on posterior draws.

With it, the main parameters have the direct path's posterior to within s/√n of their sd, where s is the scatter
about the polynomial and n the number of draws to spare. So a poor expansion costs only in proportion to s².
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from halocal.model.arrays import Array
from halocal.model.parameters import Values

REACH = 3.5  # sd, beyond which the polynomial is held
MARGIN = 0.25  # of the range that was measured
DRAWS_PER_TERM = 2
MOST_FOR_PRODUCTS = 3  # main parameters; with more, the least polynomial has squares but no other products


@dataclass(frozen=True)
class Correction:
    """A polynomial in z = (values - centre) whitening. Each term lists the components of z that it multiplies."""

    names: list[str]
    centre: list[float]
    whitening: list[list[float]]
    terms: list[list[int]]
    coefficients: list[float]
    limits: tuple[float, float] = (-math.inf, math.inf)  # a little beyond what was measured, lest it invent a peak

    def design(self, points: Sequence[Values]) -> Array:
        """(point, term)."""
        values = np.array([[point[name] for name in self.names] for point in points])
        white = np.einsum("pi,ij->pj", values - self.centre, np.array(self.whitening)).clip(-REACH, REACH)
        return np.column_stack([white[:, term].prod(axis=1) for term in self.terms])

    def __call__(self, points: Sequence[Values]) -> Array:
        return (self.design(points) * self.coefficients).sum(axis=1).clip(*self.limits)


def _products(main: int, *degrees: int) -> list[list[int]]:
    return [list(term) for degree in degrees for term in combinations_with_replacement(range(main), degree)]


def _candidates(main: int, others: int) -> list[list[list[int]]]:
    """Sets of terms, the least first."""
    quadratic = _products(main, 0, 1, 2)
    least = [term for term in quadratic if main <= MOST_FOR_PRODUCTS or len(set(term)) < 2]
    linear = [[index] for index in range(main, main + others)]
    return [least, quadratic, least + linear, quadratic + linear, quadratic + _products(main, 3) + linear]


def least_draws(main: int) -> int:
    return DRAWS_PER_TERM * len(_candidates(main, 0)[0]) + 4


def fit_correction(
    main: Sequence[str], others: Sequence[str], draws: Sequence[Values], points: Sequence[Values], excess: Array
) -> tuple[Correction, float]:
    """The polynomial that best foretells `excess` at each point that is left out, and the rms of those errors.

    `draws` of the posterior set the scales.
    """
    names = [*main, *others]
    values = np.array([[draw[name] for name in names] for draw in draws])
    whitening = np.diag(1 / (values.std(axis=0) + 1e-300))
    covariance = np.atleast_2d(np.cov(values[:, : len(main)].T))
    covariance += 1e-9 * np.diag(np.diag(covariance)) + 1e-300
    whitening[: len(main), : len(main)] = np.linalg.inv(np.linalg.cholesky(covariance)).T
    scales = names, values.mean(axis=0).tolist(), whitening.tolist()

    margin = MARGIN * np.ptp(excess)
    limits = float(excess.min() - margin), float(excess.max() + margin)
    fits: list[tuple[Correction, float]] = []
    for terms in _candidates(len(main), len(others)):
        if not fits or DRAWS_PER_TERM * len(terms) <= len(points):
            design = Correction(*scales, terms, []).design(points)
            solver = np.linalg.pinv(design)
            residuals = excess - design @ (solver @ excess)
            leverage = np.einsum("pt,tp->p", design, solver).clip(max=0.99)
            scatter = math.sqrt(np.mean(np.square(residuals / (1 - leverage))))
            fits.append((Correction(*scales, terms, (solver @ excess).tolist(), limits), scatter))
    return min(fits, key=lambda fit: fit[1])
