"""Background quantities tabulated against the time that trees use: the epoch, -ln D."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from .cosmology import Cosmology
from .kernels import Array

EPOCH_STEP = 0.01
EPOCHS = EPOCH_STEP * np.arange(901)  # from today to z of about 10^4


@dataclass(frozen=True, eq=False)
class Background:
    """Arrays on the grid `EPOCHS`."""

    redshift: Array
    age: Array
    log_threshold: Array  # ln δc
    compactness: Array  # M^(1/3) / r_vir


@lru_cache(maxsize=16)
def background(cosmology: Cosmology) -> Background:
    log_expansion = np.linspace(0.0, 12.0, 1200)
    spline = CubicSpline(epoch_of(cosmology, np.expm1(log_expansion)), log_expansion)
    redshift = np.expm1(spline(EPOCHS))
    return Background(
        redshift,
        cosmology.age(redshift),
        np.log(cosmology.collapse_threshold(redshift)),
        1 / cosmology.halo_radius(1.0, redshift),
    )


def epoch_of(cosmology: Cosmology, redshift: ArrayLike) -> Array:
    return -np.log(cosmology.growth(redshift))
