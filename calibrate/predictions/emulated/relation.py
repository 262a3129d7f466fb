"""What an emulator gives in one cosmology and mass definition: splines through its values on a fixed grid."""

from functools import cache, cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import map_coordinates

from halocal.model import Cosmology, Profile
from halocal.model.arrays import Array
from halocal.model.profiles import solve_nfw
from halocal.model.scatter import MEASURES, Measure

from .features import features
from .training import BAND_LEVELS, LEVELS, Emulator

MASS_RANGE = 1e-6, 1e19  # Msun
MAX_REDSHIFT = 100.0

_MASS_STEP = 0.25  # dex
_LOG_MASSES = np.arange(-6.5, 20.1, _MASS_STEP)  # a little further, as the grid's masses are virial
_ROWS = np.arange(_LOG_MASSES.size, dtype=float)
_COLUMNS = 30
_CROWDING = 4.0  # columns are even in ln(1 + ln(1 + z)/this), as dark energy makes the latest times the least smooth
_COLUMN_STEP = np.log1p(np.log1p(MAX_REDSHIFT) / _CROWDING) / (_COLUMNS - 1)
_REDSHIFTS = np.expm1(_CROWDING * np.expm1(_COLUMN_STEP * np.arange(_COLUMNS)))
_MASSES = 10 ** _LOG_MASSES[:, None]

Place = tuple[Array, Array]  # a fractional row and column of the grid


@cache
def _to_coefficients(size: int) -> Array:
    """The matrix that takes values on an even grid to the B-spline coefficients of their not-a-knot cubic spline."""
    knots = np.arange(-1.0, size + 1)
    spline = CubicSpline(knots[1:-1], np.eye(size))
    return spline(knots) - spline(knots, 2) / 6


class Surface:
    """A bicubic spline through values on the grid."""

    def __init__(self, values: Array) -> None:
        self._coefficients = _to_coefficients(_ROWS.size) @ values @ _to_coefficients(_COLUMNS).T

    def __call__(self, row: Array, column: Array) -> Array:
        coefficients, place = self._coefficients, [row, column]
        if column.ndim == 0 and row.size > 4 * _ROWS.size:  # the same spline, several times as quick along one line
            distance = np.abs(np.arange(-1, _COLUMNS + 1) - column)
            coefficients = coefficients @ ((2 - distance).clip(0) ** 3 - 4 * (1 - distance).clip(0) ** 3) / 6
            place = [row]
        indices = np.array(np.broadcast_arrays(*place)) + 1
        found = map_coordinates(coefficients, indices.reshape(len(place), -1), prefilter=False, mode="mirror")
        return found.reshape(indices.shape[1:])


class Relation:
    """Halos are converted along their profiles, which keeps the order of their concentrations, and so the quantiles."""

    def __init__(
        self,
        emulator: Emulator,
        scale_free: bool,
        cosmology: Cosmology,
        profile: Profile,
        definition: str,
        measure: Measure,
    ) -> None:
        self._emulator, self._measure, self._profile = emulator, MEASURES.index(measure), profile
        self._features = features(cosmology, _MASSES, _REDSHIFTS, scale_free).reshape(_ROWS.size * _COLUMNS, -1)
        self._density = cosmology.halo_density(_REDSHIFTS, definition) / cosmology.halo_density(_REDSHIFTS)
        self._shape = None if profile.name == "nfw" else profile.shape(cosmology.peak_height(_MASSES, _REDSHIFTS))
        layers = self._layers(emulator.distribution(self._features))
        self._log_share = layers[-1]
        own = np.split(layers[:-1], len(MEASURES))[self._measure]
        self._median, self._scatter, self._offsets = own[0], own[1], own[2:]

        concentration, growth = self._convert(self._median)
        self.median = Surface(np.log10(concentration))
        shifts = np.log10(growth).T / _MASS_STEP
        self._shift = Surface(np.array([np.interp(_ROWS, _ROWS + shift, shift) for shift in shifts]).T)

    @staticmethod
    def _layers(outputs: Array) -> Array:
        return outputs.T.reshape(-1, _ROWS.size, _COLUMNS)

    def _convert(self, log_concentration: Array) -> tuple[Array, Array]:
        if self._shape is None:
            return solve_nfw(10**log_concentration, self._density)
        return self._profile.convert(10**log_concentration, self._density, self._shape)

    def place(self, mass: Array, redshift: Array) -> Place:
        """Where the median halo of this mass, in Msun, lies. The surfaces are read there."""
        row = (np.log10(mass) - _LOG_MASSES[0]) / _MASS_STEP
        column = np.log1p(np.log1p(redshift) / _CROWDING) / _COLUMN_STEP
        return (row - self._shift(row, column)).clip(0, _ROWS[-1]), column

    @staticmethod
    def virial_mass(place: Place) -> Array:
        return 10 ** (_LOG_MASSES[0] + _MASS_STEP * place[0])

    @cached_property
    def log_share(self) -> Surface:
        """log10 of the share of halos that are selected."""
        return Surface(self._log_share)

    @cached_property
    def _stretch(self) -> Array:
        """By how much the conversion widens the distribution of log10 c."""
        return np.log10(self._convert(self._median + 0.1)[0] / self._convert(self._median - 0.1)[0]) / 0.2

    @cached_property
    def scatter(self) -> Surface:
        return Surface(self._scatter.clip(0) * self._stretch)

    @cached_property
    def _quantiles(self) -> list[Surface]:
        return [Surface(layer) for layer in np.log10(self._convert(self._median + self._offsets)[0])]

    def quantile(self, place: Place, level: Array) -> Array:
        """log10 c at this normal deviate. Beyond the outermost of `LEVELS` it goes on in a straight line."""
        weights = CubicSpline(LEVELS, np.eye(LEVELS.size), bc_type="natural")
        inside = np.clip(level, LEVELS[0], LEVELS[-1])
        shares = weights(inside) + weights(inside, 1) * (level - inside)[..., None]
        return np.sum([shares[..., index] * surface(*place) for index, surface in enumerate(self._quantiles)], axis=0)

    @cached_property
    def _variance_terms(self) -> list[Surface]:
        """The posterior's variance of a quantile is a parabola in its deviate."""
        assert self._emulator.band is not None
        widths = 10 ** np.split(self._layers(self._emulator.band(self._features)), len(MEASURES))[self._measure]
        terms = np.tensordot(np.linalg.inv(np.vander(BAND_LEVELS)), (widths * self._stretch) ** 2, 1)
        return [Surface(term) for term in terms]

    def band(self, place: Place, level: Array) -> Array:
        """The posterior's standard deviation of that log10 c."""
        square, linear, constant = (surface(*place) for surface in self._variance_terms)
        return np.sqrt(np.maximum((square * level + linear) * level + constant, 0))
