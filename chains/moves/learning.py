"""Fitting a guide to the chains' past.

The excess of a point is its ln posterior less the guide's ln density there. Draws from the guide are accepted
when the excess is the same everywhere, so the fit lowers its variance. That needs far fewer points than a
covariance would, and they need not have settled. The fit also lowers the mean excess, which keeps the guide from
spreading to where no chain has been. Some chains are held out, and a change is kept only if it suits them too.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from ..priors import Array
from .guide import LOG_SCALE, SHIFT, TAILS, Guide

VARIANCE_WEIGHT = 24.0  # of ½ ln(variance of the excess), against the mean excess
GOOD_ENOUGH = 0.1  # a variance of the excess below which little is gained
POOR = 0.6  # and one above which a new start, in another order, is tried as well
MOST_ORDERS = 3
GUIDE_DRAWS = 4000
ITERATIONS = 6
LEAST_GAIN = 0.03
DAMPINGS = 0.03, 1.0, 10.0, 100.0
STRAIGHT_DAMPING = 30.0  # how much more firmly the correlations among the straight parameters are held


class Visits(NamedTuple):
    """Distinct points (point, active parameter), their ln posterior, and the steps that a chain spent at each."""

    points: Array
    heights: Array
    stays: Array
    held_out: Array

    def split(self) -> list["Visits"]:
        """Those to learn from, and those that are held out."""
        return [Visits(*(array[rows] for array in self)) for rows in (~self.held_out, self.held_out)]


@dataclass(frozen=True)
class Fit:
    """A guide, and at the held-out points the mean and the variance of its excess."""

    guide: Guide
    mean: float
    variance: float

    @property
    def loss(self) -> float:
        """What the steps of a fit minimise."""
        return self.mean + 0.5 * VARIANCE_WEIGHT * np.log(self.variance + GOOD_ENOUGH)

    @property
    def waste(self) -> float:
        """ln of the draws that are made for each effective one, up to a constant that all guides share.

        A guide may follow the visits closely, and yet spend most of its draws where no chain has been.
        """
        return self.mean + np.log(self.guide.terms.width).sum() + 0.5 * self.variance


def refit(guide: Guide, visits: Visits, afresh: bool = False) -> Guide:
    """The best of this guide and, while the best is poor, of new ones, each improved on the visits.

    `afresh` takes a new one in any case.
    """
    with np.errstate(all="ignore"):  # a wild trial overflows, and loses
        best = Fit(guide, np.inf, np.inf) if afresh else _improve(guide, visits)
        for fresh in _fresh_guides(guide, visits) if best.variance > POOR else ():
            best = min(best, _improve(fresh, visits), key=lambda candidate: candidate.waste)
            if best.variance <= POOR:
                break
    return best.guide


def _improve(guide: Guide, visits: Visits) -> Fit:
    """Damped Gauss-Newton steps, for as long as the held-out points gain by them."""
    scaled = guide.terms.scaled(visits.points)
    guide = replace(guide, reach=np.array([scaled.min(axis=0), scaled.max(axis=0)]))
    training, held = visits.split()
    training_inputs, held_inputs = guide.inputs(training.points), guide.inputs(held.points)

    def judged(candidate: Guide) -> Fit:
        excess = held.heights - candidate.straighten(held_inputs).log_density
        if not np.isfinite(excess).all():
            return Fit(candidate, np.inf, np.inf)
        return Fit(candidate, *_moments(np.clip(excess, *_usual_range(excess)), held.stays))

    best = judged(guide)
    for _ in range(ITERATIONS):
        trials = map(judged, _steps(best.guide, training, training_inputs))
        before, best = best, min([best, *trials], key=lambda candidate: candidate.loss)
        if not best.loss < before.loss - LEAST_GAIN:
            break
    return best


def _steps(guide: Guide, visits: Visits, inputs: tuple[Array, Array]) -> list[Guide]:
    """The guides that one step gives, under each damping."""
    at = guide.straighten(inputs)
    excess = visits.heights - at.log_density
    low, high = _usual_range(excess)
    usual = (low <= excess) & (excess <= high)
    weights = visits.stays * usual / (visits.stays @ usual)
    mean, variance = _moments(np.where(usual, excess, 0), weights)

    kind, parameter, term = np.nonzero(guide.terms.free.transpose(0, 2, 1))
    roots = np.sqrt(weights)
    values = np.array([table.T * roots for table in inputs])[1 * (kind == LOG_SCALE), term]  # (coefficient, point)
    jacobian = np.where(usual, guide.slopes(at).transpose(0, 2, 1), 0)[kind, parameter] * values
    mean_slope = jacobian @ roots
    stiffness = VARIANCE_WEIGHT / (variance + GOOD_ENOUGH)
    gradient = mean_slope + stiffness * (jacobian @ np.where(usual, roots * (excess - mean), 0))
    curvature = stiffness * (jacobian @ jacobian.T - np.outer(mean_slope, mean_slope))

    # The guide's Fisher information is the curvature of the mean excess. It also measures the length of a step.
    precision = np.exp(at.log_scale + guide.coefficients[TAILS, 0]).T
    information = np.zeros(curvature.shape)
    starts = np.flatnonzero(term == 0)
    for first, last in zip(starts, [*starts[1:], term.size], strict=True):
        block = values[first:last] * (precision[parameter[first]] if kind[first] == SHIFT else np.sqrt(2))
        information[first:last, first:last] = block @ block.T
    information[np.diag_indices(term.size)] *= 1 + 1e-6
    information[np.diag_indices(term.size)] += 1e-9
    firmness = np.where((kind == SHIFT) & (parameter < guide.terms.straight), STRAIGHT_DAMPING, 1.0)[:, None]

    guides = []
    for damping in DAMPINGS:
        try:
            factor = cho_factor((curvature + (1 + damping * firmness) * information).T, check_finite=False)
        except LinAlgError:
            continue
        coefficients = guide.coefficients.copy()
        coefficients[kind, term, parameter] += cho_solve(factor, gradient, check_finite=False)
        coefficients[TAILS] = np.minimum(coefficients[TAILS], 0)  # tails lighter than normal would trap chains
        guides.append(replace(guide, coefficients=coefficients))
    return guides


def _usual_range(excess: Array) -> tuple[float, float]:
    """Points outside it, such as those of a stuck chain, do not pull the fit. A high excess matters most."""
    low, high = np.quantile(excess, [0.1, 0.9])
    margin = 2 * (high - low) + 4
    return low - margin, high + 3 * margin


def _moments(values: Array, weights: Array) -> tuple[float, float]:
    mean = values @ weights / weights.sum()
    return mean, (values - mean) ** 2 @ weights / weights.sum()


def _fresh_guides(guide: Guide, visits: Visits) -> Iterator[Guide]:
    """The normal distribution of the visits, with the curved parameters in the orders that may suit them best.

    The last parameter takes up the bend of a thin ridge. Which does that best shows only once each is fitted.
    """
    size, terms, (training, _) = guide.terms.order.size, guide.terms, visits.split()
    if len(training.points) < 4 * size or not np.ptp(training.points, axis=0).all():
        return
    mean, covariance = _normal_of(training, guide)
    scaled = (training.points - mean) / np.sqrt(np.diag(covariance))
    straight, left = terms.order[: terms.straight].tolist(), terms.order[terms.straight :].tolist()
    curved: list[int] = []
    while left:
        last = min(left, key=lambda index: _left_by_bending(scaled, index, straight, left))
        left.remove(last)
        curved.insert(0, last)
    for last in curved[::-1][:MOST_ORDERS]:
        order = [*straight, *(index for index in curved if index != last), last]
        yield Guide.normal(mean, covariance, np.array(order), len(curved))


def _normal_of(visits: Visits, guide: Guide) -> tuple[Array, Array]:
    """A mean and a covariance. Few visits tell little of many correlations, so the guide's nearby draws count too."""
    count, size = visits.points.shape
    draws = guide.bend(np.random.default_rng(0).standard_normal((GUIDE_DRAWS, size)))
    distance = np.abs(draws - visits.points.mean(axis=0))
    draws = draws[(distance < np.ptp(visits.points, axis=0)).all(axis=1)]
    weights = np.append(count * visits.stays / visits.stays.sum(), np.full(len(draws), 2 * size**2 / GUIDE_DRAWS))
    points = np.vstack([visits.points, draws])
    return np.average(points, axis=0, weights=weights), np.atleast_2d(np.cov(points.T, aweights=weights))


def _left_by_bending(scaled: Array, index: int, straight: list[int], curved: list[int]) -> float:
    """The share of a parameter's scatter about a plane that remains about a quadratic in the other curved ones."""
    others = scaled[:, [other for other in curved if other != index]]
    first, second = np.triu_indices(others.shape[1])
    design = np.column_stack([np.ones(len(scaled)), scaled[:, straight], others, others[:, first] * others[:, second]])
    triangle: Any = np.linalg.qr(np.column_stack([design, scaled[:, index]]), mode="r")
    return triangle[-1, -1] ** 2 / np.square(triangle[-1 - first.size :, -1]).sum()
