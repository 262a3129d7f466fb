"""Finding the top of a posterior whose likelihood is a sum of squares."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from .errors import ChainError
from .posterior import describe_point
from .priors import Array, Normal, Prior

ITERATIONS = 20
NEGLIGIBLE_GAIN = 0.1  # in ln posterior
STEP_SHARES = np.array([1.5, 1.0, 0.6, 0.3, 0.1, 0.02])[:, None]


@dataclass(frozen=True, eq=False)
class Mode:
    """A point near the top of a posterior, and roughly the covariance about it."""

    point: Array
    covariance: Array


def find_mode(
    priors: Mapping[str, Prior],
    residuals: Callable[[Array], Array],
    start: Array,
    inert: Collection[str] = (),
    bounds: tuple[Array, Array] | None = None,
) -> Mode:
    """Climb by Gauss-Newton steps, within the priors or narrower `bounds`. ln L is -½ |residuals|².

    Derivatives are taken over about the posterior's own width, so that bumps on a smaller scale do not mislead.
    """
    low, high = bounds or np.array([(prior.low, prior.high) for prior in priors.values()]).T
    active = np.flatnonzero([name not in inert for name in priors])
    width = np.array([prior.moments()[1] for prior in priors.values()])
    normal = np.array([isinstance(prior, Normal) for prior in priors.values()])
    centre, pull = np.array([(p.mean, 1 / p.sd) if isinstance(p, Normal) else (0, 0) for p in priors.values()]).T

    def all_residuals(points: Array) -> Array:
        return np.hstack([residuals(points), (points - centre) * pull])

    point = np.clip(start, low, high)
    (current,) = all_residuals(point[None])
    if not np.isfinite(current).all():
        raise ChainError(
            f"The likelihood is NaN at or near {describe_point(priors, point)}. "
            "Mend the model, or narrow the priors to where it is defined."
        )
    steps = width[active] * np.where(normal[active], 1.0, 0.02)
    for iteration in range(ITERATIONS):
        moves = np.eye(point.size)[active] * steps[:, None]
        up, down = np.minimum(point + moves, high), np.maximum(point - moves, low)
        above, below = np.split(all_residuals(np.vstack([up, down])), 2)
        slopes = np.nan_to_num((above - below).T / (up - down).sum(axis=1), posinf=0, neginf=0) * width[active]
        # A flat prior holds a parameter that the data do not, about as well as a normal one of its width.
        slopes = np.vstack([slopes, np.diag(1.0 * ~normal[active])])
        steps = width[active] / np.linalg.norm(slopes, axis=0)

        room = [(bound - point)[active] / width[active] for bound in (low, high)]
        step = np.zeros(point.size)
        step[active] = width[active] * lsq_linear(slopes, np.pad(-current, (0, active.size)), room, "bvls").x
        trials = np.clip(point + STEP_SHARES * step, low, high)
        found = all_residuals(trials)
        gains = np.nan_to_num(0.5 * (current @ current - np.square(found).sum(axis=1)), nan=-np.inf)
        if gains.max() > 0:
            point, current = trials[gains.argmax()], found[gains.argmax()]
        if iteration and gains.max() < NEGLIGIBLE_GAIN:
            break
    covariance = np.eye(point.size)
    covariance[np.ix_(active, active)] = np.linalg.inv(slopes.T @ slopes)
    return Mode(point, covariance * np.outer(width, width))
