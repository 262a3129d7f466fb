"""Halos whose history is not resolved take the concentration of Diemer & Kravtsov (2015)."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array
from .cosmology import LOG_MASS, Cosmology, G
from .cosmology.epochs import EPOCH_STEP, background
from .profiles import Profile, convert_nfw

_MASS_STRIDE, _EPOCH_STRIDE = 10, 5
TABLE_LOG_MASS = LOG_MASS[::_MASS_STRIDE]
TABLE_MASS_STEP = float(TABLE_LOG_MASS[1] - TABLE_LOG_MASS[0])
TABLE_EPOCH_STEP = _EPOCH_STRIDE * EPOCH_STEP


def diemer_kravtsov(cosmology: Cosmology, mass_200c: ArrayLike, redshift: ArrayLike) -> Array:
    """Median c200c, from their equations 9 and 10."""
    wavenumber = 0.69 * 2 * np.pi / cosmology.lagrangian_radius(mass_200c)
    above, below = (cosmology.power(wavenumber * np.exp(shift), wiggles=False) for shift in (0.01, -0.01))
    slope = np.maximum(np.log(above / below) / 0.02, -4.0)
    height = cosmology.peak_height(mass_200c, redshift) / (6.82 + 1.42 * slope)
    return (6.58 + 1.37 * slope) / 2 * (height**-1.12 + height**1.69)


def leaf_concentration(cosmology: Cosmology, virial_mass: ArrayLike, redshift: ArrayLike) -> Array:
    """The same relation in virial terms."""
    ratio = cosmology.halo_density(redshift, "vir") / cosmology.halo_density(redshift, "200c")
    growth = np.ones(1)
    for _ in range(3):
        median = diemer_kravtsov(cosmology, np.divide(virial_mass, growth), redshift)
        concentration, growth = convert_nfw(np.minimum(median, 200.0), ratio)
    return concentration


def typical_virial_mass(cosmology: Cosmology, mass: Array, redshift: float, definition: str) -> Array:
    """Virial masses of median halos that have these masses in another definition."""
    density, virial = cosmology.halo_density(redshift, definition) / cosmology.halo_density(redshift), mass
    for _ in range(0 if definition == "vir" else 2):
        virial = mass / convert_nfw(leaf_concentration(cosmology, virial, redshift), density)[1]
    return virial


@lru_cache(maxsize=16)
def leaf_energies(cosmology: Cosmology, profile: Profile) -> Array:
    """G ε of such halos. Rows are `TABLE_LOG_MASS`, and columns are epochs `TABLE_EPOCH_STEP` apart."""
    mass, redshift = np.exp(TABLE_LOG_MASS)[:, None], background(cosmology).redshift[::_EPOCH_STRIDE]
    shape = profile.shape(cosmology.peak_height(mass, redshift))
    return G * profile.energy(leaf_concentration(cosmology, mass, redshift), shape)
