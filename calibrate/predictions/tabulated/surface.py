"""A table's grid in mass and redshift, and reading it in any mass definition."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, RectBivariateSpline

from halocal.model import Cosmology, Profile
from halocal.model.arrays import Array

from ..quantities import MAX_REDSHIFT

MASSES = 71  # even in log10 M, between the table's ends
EXPANSIONS = np.linspace(0.0, np.log1p(MAX_REDSHIFT), 49)  # ln(1 + z)
LEVELS = np.array([-2.4, -1.7, -1.0, 0.0, 1.0, 1.7, 2.4])  # of the quantiles, as normal deviates
# The layers of a distribution's grid: log10 c at each level, then these two.
MEDIAN, SCATTER, LOG_SHARE = LEVELS.size // 2, LEVELS.size, LEVELS.size + 1
OVERHANG = 0.5  # dex; a table's ends in one mass definition lie a little beyond those in another


def grid_points(ends: tuple[float, float]) -> tuple[Array, Array]:
    """Masses in Msun and redshifts, as arrays (mass, redshift), between these log10 masses."""
    mass, redshift = np.meshgrid(np.logspace(*ends, MASSES), np.expm1(EXPANSIONS), indexing="ij")
    return mass, redshift


class Grid(NamedTuple):
    ends: tuple[float, float]  # log10 of the least and the greatest virial mass, in Msun
    layers: Array  # (layer, mass, redshift)

    @classmethod
    def of(cls, ends: tuple[float, float], columns: Array) -> "Grid":
        """From (point, layer), for the flattened `grid_points`. It holds what its file would."""
        return cls(ends, columns.T.reshape(-1, MASSES, EXPANSIONS.size).astype(np.float32))


class Surface:
    """One layer, as a bicubic spline in log10 M and ln(1 + z)."""

    def __init__(self, ends: tuple[float, float], layer: Array) -> None:
        self._log_masses = np.linspace(*ends, MASSES)
        box = [ends[0] - OVERHANG, ends[1] + OVERHANG, EXPANSIONS[0], EXPANSIONS[-1]]
        self._spline = RectBivariateSpline(self._log_masses, EXPANSIONS, layer, bbox=box)

    def __call__(self, log_mass: Array, expansion: Array) -> Array:
        if expansion.ndim == 0:  # the same spline, several times as quick to read along one line
            return CubicSpline(self._log_masses, self._spline(self._log_masses, expansion)[:, 0])(log_mass)
        return self._spline.ev(*np.broadcast_arrays(log_mass, expansion))


class Relation:
    """A distribution's grid in one mass definition. Methods take log10 M, in Msun, and ln(1 + z).

    Halos are converted along their profiles, which keeps the order of their concentrations, and so the quantiles.
    """

    def __init__(self, grid: Grid, cosmology: Cosmology, profile: Profile, definition: str) -> None:
        self.ends = grid.ends
        mass, redshift = grid_points(grid.ends)
        density = cosmology.halo_density(redshift, definition) / cosmology.halo_density(redshift)
        shape = profile.shape(cosmology.peak_height(mass, redshift))
        virial = [Surface(grid.ends, layer) for layer in grid.layers]
        log_virial_mass = np.log10(mass)
        for _ in range(3):
            growth = profile.convert(10 ** virial[MEDIAN](log_virial_mass, EXPANSIONS), density, shape)[1]
            log_virial_mass = np.log10(mass / growth)
        layers = np.array([surface(log_virial_mass, EXPANSIONS) for surface in virial])

        def converted(log_concentration: Array) -> Array:
            return np.log10(profile.convert(10**log_concentration, density, shape)[0])

        self._stretch = (converted(layers[MEDIAN] + 0.1) - converted(layers[MEDIAN] - 0.1)) / 0.2
        self._log_virial_mass = log_virial_mass
        self._levels = [Surface(grid.ends, layer) for layer in converted(layers[: LEVELS.size])]
        self.median = self._levels[MEDIAN]
        self.scatter = Surface(grid.ends, layers[SCATTER].clip(0) * self._stretch)
        self.log_share = Surface(grid.ends, layers[LOG_SHARE])

    @cached_property
    def log_virial_mass(self) -> Surface:
        return Surface(self.ends, self._log_virial_mass)

    def quantile(self, log_mass: Array, expansion: Array, level: Array) -> Array:
        """log10 c at this normal deviate. Beyond the outermost of `LEVELS` it goes on in a straight line."""
        weights = CubicSpline(LEVELS, np.eye(LEVELS.size), bc_type="natural")
        inside = np.clip(level, LEVELS[0], LEVELS[-1])
        shares = weights(inside) + weights(inside, 1) * (level - inside)[..., None]
        terms = [shares[..., index] * surface(log_mass, expansion) for index, surface in enumerate(self._levels)]
        return np.sum(terms, axis=0)

    def band(self, covariance: Grid, log_mass: Array, expansion: Array, level: Array) -> Array:
        """The posterior's standard deviation of that log10 c."""
        mean, both, scatter = (
            Surface(self.ends, Surface(self.ends, layer)(self._log_virial_mass, EXPANSIONS) * self._stretch**2)
            for layer in covariance.layers
        )
        at = log_mass, expansion
        return np.sqrt(np.maximum(mean(*at) + 2 * level * both(*at) + level**2 * scatter(*at), 0))
