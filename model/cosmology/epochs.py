"""Background quantities tabulated against the time that trees use: the epoch, -ln D."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import Chebyshev, cheb2poly
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from ..arrays import Array
from ..simd.compiling import inlined
from ..simd.lanes import Lanes, exp, spread
from .cosmology import Cosmology

EPOCH_STEP = 0.01
EPOCHS = EPOCH_STEP * np.arange(901)  # from today to z of about 10^4
LAST_EPOCH = float(EPOCHS[-1])
TERMS = 10  # an even number


@dataclass(frozen=True, eq=False)
class Background:
    """Arrays on the grid `EPOCHS`."""

    redshift: Array
    age: Array
    log_threshold: Array  # ln δc
    compactness: Array  # M^(1/3) / r_vir
    series: Array  # (3, term): ln δc, compactness × D and ln(a/D), as polynomials in 2 D³ - 1


@lru_cache(maxsize=16)
def background(cosmology: Cosmology) -> Background:
    log_expansion = np.linspace(0.0, 12.0, 1200)
    spline = CubicSpline(epoch_of(cosmology, np.expm1(log_expansion)), log_expansion)
    redshift = np.expm1(spline(EPOCHS))
    log_threshold = np.log(cosmology.collapse_threshold(redshift))
    compactness = 1 / cosmology.halo_radius(1.0, redshift)
    epoch = np.linspace(0.0, 3.0, 2002)
    smooth = (
        np.interp(epoch, EPOCHS, log_threshold),
        np.interp(epoch, EPOCHS, compactness) * np.exp(-epoch),
        epoch - spline(epoch),
    )
    series = [Chebyshev.fit(2 * np.exp(-3 * epoch) - 1, values, TERMS - 1, (-1, 1)).coef for values in smooth]
    series = [cheb2poly(terms) for terms in series]
    return Background(redshift, cosmology.age(redshift), log_threshold, compactness, np.array(series, np.float32))


@inlined
def _sum_series(series: Array, which: int, growth: Lanes) -> Lanes:
    variable = 2 * growth * growth * growth - 1
    square = variable * variable
    even, odd = spread(series[which, TERMS - 2]), spread(series[which, TERMS - 1])
    for term in range(TERMS - 4, -1, -2):
        even = even * square + series[which, term]
        odd = odd * square + series[which, term + 1]
    return even + variable * odd


@inlined
def log_threshold_at(series: Array, epoch: Lanes) -> Lanes:
    """ln δc. Lanes cannot look tables up quickly, hence the series."""
    return _sum_series(series, 0, exp(0 - min(max(epoch, 0.0), LAST_EPOCH)))


@inlined
def log_scale_at(series: Array, epoch: Lanes) -> Lanes:
    """ln of the scale factor."""
    return _sum_series(series, 2, exp(0 - min(epoch, LAST_EPOCH))) - epoch


@inlined
def compactness_at(series: Array, epoch: Lanes) -> Lanes:
    """M^(1/3) / r_vir."""
    growth = exp(0 - min(epoch, LAST_EPOCH))
    return _sum_series(series, 1, growth) / growth


def epoch_of(cosmology: Cosmology, redshift: ArrayLike) -> Array:
    return -np.log(cosmology.growth(redshift))
