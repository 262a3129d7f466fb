"""The peak of a halo's circular velocity, which observers and halo finders use in place of a concentration."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array
from .cosmology import G
from .profiles import Profile


def circular_velocity_peak(
    profile: Profile, mass: ArrayLike, radius: ArrayLike, concentration: ArrayLike, shape: ArrayLike = 0.0
) -> tuple[Array, Array]:
    """Vmax in km/s and Rmax in physical Mpc, from a mass in Msun, a radius and a concentration of one definition.

    Under a concentration of about 2 the peak lies outside that radius, where the profile is taken to go on.
    """
    log_mass = profile.mass_tables[0]
    log_peak = np.interp(np.asarray(shape, float), profile.shapes, _log_peak_radii(profile))
    inside = np.exp(log_mass(log_peak, shape) - log_mass(np.log(concentration), shape))
    rmax = np.exp(log_peak) * np.divide(radius, concentration)
    return np.sqrt(G * inside * np.asarray(mass) / rmax), rmax


@cache
def _log_peak_radii(profile: Profile) -> Array:
    """ln(Rmax/r_s) for each shape: where dlnM/dlnr falls through 1."""
    table = profile.mass_tables[0]
    log_radius = table.start + table.step * np.arange(table.values.shape[1])
    return np.array([np.interp(-1.0, -np.gradient(row, table.step), log_radius) for row in table.values])
