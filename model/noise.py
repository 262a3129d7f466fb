"""The error with which an N-body halo's mass and concentration are measured."""

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array
from .parameters import Parameter

TAIL_PIVOT = 4.5e9  # Msun

# A share of halos may have a second, broad error in log10 c, of width tail_width (M/TAIL_PIVOT)^tail_slope.
# The published model has none.
NOISE_PARAMETERS = (
    Parameter("tail_share", 0.0, r"f_\mathrm{tail}", limits=(0.0, 1.0)),
    Parameter("tail_width", 0.24, r"s_\mathrm{tail}", limits=(0.0, 2.0)),
    Parameter("tail_slope", -0.33, r"\eta_\mathrm{tail}", limits=(-2.0, 2.0)),
    # Scatter in log10 c that real halos have and the model's lack. Unlike the noise, it is part of every prediction.
    Parameter("added_scatter", 0.0, r"\sigma_\mathrm{add}", limits=(0.0, 1.0)),
)


def mass_noise(particles: ArrayLike) -> Array:
    """Fractional error in mass (Benson, Ludlow & Cole 2019)."""
    return 0.135 * np.cbrt(1000 / np.asarray(particles, float))


def concentration_noise(concentration_200c: ArrayLike, particles: ArrayLike, amplitude: float) -> Array:
    """Error in log10 c (Benson, Ludlow & Cole 2019).

    `amplitude` is -0.20 for COCO's fits. Poisson samples of NFW halos, and Rockstar's catalogues, give -0.95.
    """
    x = np.log10(concentration_200c)
    return 10 ** (amplitude + 1.46 * x - 0.25 * x**2 - 0.54 * np.log10(particles))


def measured_spin(spin: Array, particles: Array, deviate: Array, random: np.random.Generator) -> Array:
    """Spins with the two errors of Benson (2017). `deviate` is the error in mass, in units of its width.

    λ goes as M^(-5/3), so the same deviate, used for the concentration's error, makes the two anti-correlated.
    """
    vector = random.standard_normal((3, *spin.shape)) * 0.4175 / np.sqrt(3 * particles)
    vector[0] += spin * np.exp(-5 / 3 * mass_noise(particles) * deviate)
    return np.linalg.norm(vector, axis=0)
