"""Fitting a transport map to the chains' past.

A point's log importance weight is its ln posterior less the map's ln density there. Independence draws are all
accepted when that is the same everywhere, so the fit lowers its variance. That needs far fewer points than a
covariance would, and they need not have settled. The fit also lowers its mean, the Kullback-Leibler divergence, which
keeps the map from spreading to where no chain has been. A change is kept only if it suits the held-out chains too.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from ..priors import Array
from .triangular import LOG_SCALE, SHIFT, TAILS, Terms, TransportMap

VARIANCE_WEIGHT = 24.0  # of ½ ln(variance of the log weight), against its mean
GOOD_ENOUGH = 0.1  # a variance below which little is gained
POOR = 0.6  # and one above which new maps are tried as well
MOST_ORDERS = 3
ITERATIONS = 6
DAMPINGS = 0.03, 1.0, 10.0, 100.0
LINEAR_DAMPING = 30.0  # how much more firmly the correlations among the parameters that are not curved are held


class Visits(NamedTuple):
    """Distinct points (point, active parameter), their ln posterior, and the steps that a chain spent at each."""

    points: Array
    log_posterior: Array
    stays: Array
    held_out: Array

    def where(self, chosen: Array) -> "Visits":
        """Some of them."""
        return Visits(*(array[chosen] for array in self))


class _Fit(NamedTuple):
    """A map, and the mean and the variance of its log weight at the held-out points."""

    map: TransportMap
    mean: float
    variance: float

    @property
    def loss(self) -> float:
        """What the steps of a fit minimise."""
        return self.mean + 0.5 * VARIANCE_WEIGHT * np.log(self.variance + GOOD_ENOUGH)

    @property
    def waste(self) -> float:
        """ln of the draws that are made for each effective one, up to a constant that all maps share."""
        return self.mean + np.log(self.map.terms.width).sum() + 0.5 * self.variance


def refit(transport: TransportMap, visits: Visits) -> TransportMap:
    """This map, improved on the visits; or, if it stays poor, a new one that does better."""
    visits = visits.where(_is_usual(visits.log_posterior))
    training, held = visits.where(~visits.held_out), visits.where(visits.held_out)
    if min(len(training.points), len(held.points)) < 4:
        return transport
    with np.errstate(all="ignore"):  # a wild trial overflows, and loses
        best = _improve(transport, training, held)
        for fresh in _fresh_maps(transport.terms, training):
            if best.variance <= POOR:
                break
            best = min(best, _improve(fresh, training, held), key=lambda fit: fit.waste)
    return best.map


def _improve(transport: TransportMap, training: Visits, held: Visits) -> _Fit:
    """Levenberg-Marquardt steps, for as long as the held-out points gain by them."""
    training_terms, held_terms = transport.terms.at(training.points), transport.terms.at(held.points)

    def judged(trial: TransportMap) -> _Fit:
        moments = _moments(held.log_posterior - trial.forward(held_terms).log_density, held.stays)
        return _Fit(trial, *moments) if np.isfinite(moments).all() else _Fit(trial, np.inf, np.inf)

    best = judged(transport)
    for _ in range(ITERATIONS):
        trials = map(judged, _steps(best.map, training, training_terms))
        before, best = best, min([best, *trials], key=lambda fit: fit.loss)
        if best is before:
            break
    return best


def _fresh_maps(terms: Terms, visits: Visits) -> Iterator[TransportMap]:
    """The visits' normal distribution, with one curved parameter after another put last, where it takes up a bend."""
    order, curved = terms.order, terms.order[terms.linear :]
    if len(visits.points) < 4 * order.size or not np.ptp(visits.points, axis=0).all():
        return
    mean = np.average(visits.points, axis=0, weights=visits.stays)
    covariance = np.atleast_2d(np.cov(visits.points.T, fweights=visits.stays))
    for last in curved[::-1][:MOST_ORDERS]:
        yield TransportMap.normal(mean, covariance, np.append(order[order != last], last), curved.size)


def _is_usual(log_posterior: Array) -> Array:
    """Chains that straggle far below the rest, or sit on a spike far above them, must not pull the fit."""
    finite = np.isfinite(log_posterior)
    middle, high = np.quantile(log_posterior[finite], [0.5, 0.9]) if finite.any() else (0, 0)
    return np.abs(log_posterior - middle) < 4 * (high - middle) + 12


def _steps(transport: TransportMap, visits: Visits, terms: Array) -> list[TransportMap]:
    """The maps that one step gives, under each damping."""
    at = transport.forward(terms)
    log_weight = visits.log_posterior - at.log_density
    mean, variance = _moments(log_weight, visits.stays)

    kind, parameter, term = np.nonzero(transport.terms.free.transpose(0, 2, 1))
    roots = np.sqrt(visits.stays / visits.stays.sum())
    values = (terms.T * roots)[term]  # (coefficient, point)
    jacobian = transport.slopes(at).transpose(0, 2, 1)[kind, parameter] * values
    mean_slope = jacobian @ roots
    stiffness = VARIANCE_WEIGHT / (variance + GOOD_ENOUGH)
    gradient = mean_slope + stiffness * (jacobian @ (roots * (log_weight - mean)))
    curvature = stiffness * (jacobian @ jacobian.T - np.outer(mean_slope, mean_slope))

    # The map's Fisher information is the curvature of the mean log weight. It also measures the length of a step.
    precision = np.exp(transport.coefficients[LOG_SCALE, 0] + transport.coefficients[TAILS, 0])
    information = np.zeros(curvature.shape)
    starts = np.flatnonzero(term == 0)
    for first, last in zip(starts, [*starts[1:], term.size], strict=True):
        block = values[first:last] * (precision[parameter[first]] if kind[first] == SHIFT else np.sqrt(2))
        information[first:last, first:last] = block @ block.T
    information[np.diag_indices(term.size)] *= 1 + 1e-6
    information[np.diag_indices(term.size)] += 1e-9
    firmness = np.where((kind == SHIFT) & (parameter < transport.terms.linear), LINEAR_DAMPING, 1.0)[:, None]

    trials = []
    for damping in DAMPINGS:
        try:
            factor = cho_factor((curvature + (1 + damping * firmness) * information).T, check_finite=False)
        except LinAlgError:
            continue
        coefficients = transport.coefficients.copy()
        coefficients[kind, term, parameter] += cho_solve(factor, gradient, check_finite=False)
        coefficients[TAILS] = np.minimum(coefficients[TAILS], 0)  # tails lighter than normal would trap chains
        trials.append(replace(transport, coefficients=coefficients))
    return trials


def _moments(values: Array, weights: Array) -> tuple[float, float]:
    mean = values @ weights / weights.sum()
    return mean, (values - mean) ** 2 @ weights / weights.sum()
