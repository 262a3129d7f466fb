"""The expansion history, and the ages and linear growth that follow from it."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.special import hyp2f1

from ..arrays import Array
from ..errors import ModelError
from .inputs import Columns

GYR_PER_MPC_OVER_KM_S = 977.79222
CMB_TEMPERATURE = 2.7255
N_EFF = 3.046
NEUTRINO_MASS_PER_DENSITY = 93.14  # Σm/(Ων h²), in eV
PHOTON_DENSITY = 4.48162e-7  # Ωγ h²/T⁴, in 1/K⁴
NEUTRINO_PER_PHOTON = 7 / 8 * (4 / 11) ** (4 / 3)  # in density, of one massless species
NEUTRINO_ENERGY = 8.617333e-5 * (4 / 11) ** (1 / 3)  # kTν/Tγ, in eV/K

STEP = 0.05
LOG_SCALE = STEP * np.arange(-280, 3)  # ln a, from z = 10^6 to a little into the future
_HALF_STEPS = np.linspace(LOG_SCALE[0], LOG_SCALE[-1], 2 * LOG_SCALE.size - 1)


class Expansion(NamedTuple):
    """Those fields of a `Cosmology` that set its background."""

    omega_m: float
    omega_cold: float
    H0: float
    omega_k: float
    w0: float
    wa: float
    neutrino_mass: float
    neutrino_species: float
    cmb_temperature: float
    n_eff: float
    expansion_history: Columns | None
    growth_history: Columns | None

    @property
    def is_flat_lambda(self) -> bool:
        """Whether there is only cold matter and a cosmological constant."""
        others = self.omega_k, self.w0 + 1, self.wa, self.neutrino_mass, self.cmb_temperature
        return not (any(others) or self.expansion_history or self.growth_history)

    def rate_squared(self, redshift: ArrayLike) -> Array:
        """(H/H0)²."""
        stretch = 1 + np.asarray(redshift, float)
        if self.is_flat_lambda:
            return self.omega_m * stretch**3 + 1 - self.omega_m
        if self.expansion_history is None:
            return self._friedmann(stretch)
        return self._friedmann(stretch) * _own_rate(self)(stretch) ** 2

    def _friedmann(self, stretch: Array) -> Array:
        """Dark energy is that of Chevallier & Polarski (2001) and Linder (2003). `stretch` is 1 + z."""
        omega_dark = 1 - self._matter_and_radiation(1.0) - self.omega_k
        dark = stretch ** (3 * (1 + self.w0 + self.wa)) * np.exp(3 * self.wa * (1 / stretch - 1))
        return self._matter_and_radiation(stretch) + self.omega_k * stretch**2 + omega_dark * dark

    def _matter_and_radiation(self, stretch: Array | float) -> Array | float:
        massless = self.n_eff - self._massive
        return self.matter(stretch) + self._photons * (1 + NEUTRINO_PER_PHOTON * massless) * stretch**4

    @property
    def _photons(self) -> float:
        return PHOTON_DENSITY * self.cmb_temperature**4 / (self.H0 / 100) ** 2

    @property
    def _massive(self) -> float:
        """How much of `n_eff` the massive neutrinos are."""
        return N_EFF / 3 * self.neutrino_species if self.neutrino_mass else 0.0

    def matter(self, stretch: Array | float) -> Array | float:
        """The density of cold matter and massive neutrinos, over today's critical density.

        Neutrinos slow down as in Komatsu et al. (2011, eq. 26), or with no radiation are always at rest.
        """
        if not (self.cmb_temperature and self.neutrino_mass):
            return self.omega_m * stretch**3
        slowness = self.neutrino_mass / self.neutrino_species / (NEUTRINO_ENERGY * self.cmb_temperature * stretch)
        gain = (1 + (0.3173 * slowness) ** 1.83) ** (1 / 1.83)
        return (self.omega_cold + self._photons * NEUTRINO_PER_PHOTON * self._massive * gain * stretch) * stretch**3

    def require_big_bang(self) -> None:
        """Refuse a universe that bounces or has turned round."""
        if self.omega_k and self._friedmann(np.exp(-LOG_SCALE)).min() <= 0:
            raise ModelError(
                f"With omega_m = {self.omega_m:g} and omega_k = {self.omega_k:g}, the universe has not always "
                "expanded. Give less curvature or more matter."
            )

    def integrated(self) -> "Integrated":
        """Ages and growth by numerical integration, which is smooth in every parameter."""
        return _integrated(self)


class FlatLambda(NamedTuple):
    """The closed forms of flat ΛCDM without radiation."""

    omega_m: float
    H0: float

    @property
    def _lambda_time(self) -> float:
        return GYR_PER_MPC_OVER_KM_S / (1.5 * self.H0 * np.sqrt(1 - self.omega_m))

    def age(self, redshift: ArrayLike) -> Array:
        ratio = (1 / self.omega_m - 1) / (1 + np.asarray(redshift, float)) ** 3
        return self._lambda_time * np.arcsinh(np.sqrt(ratio))

    def redshift_at(self, age: ArrayLike) -> Array:
        ratio = np.sinh(np.asarray(age, float) / self._lambda_time) ** 2
        return np.cbrt((1 / self.omega_m - 1) / ratio) - 1

    def growth(self, redshift: ArrayLike) -> Array:
        scale = 1 / (1 + np.asarray(redshift, float))
        ratio = 1 - 1 / self.omega_m
        return scale * hyp2f1(1 / 3, 1, 11 / 6, ratio * scale**3) / hyp2f1(1 / 3, 1, 11 / 6, ratio)

    def cold_growth(self, redshift: ArrayLike) -> Array:
        return self.growth(redshift)


@dataclass(frozen=True, eq=False)
class Integrated:
    """Ages and growth in any background. Each is integrated over `LOG_SCALE` when it is first wanted."""

    expansion: Expansion

    def age(self, redshift: ArrayLike) -> Array:
        return np.exp(self._log_age(-np.log1p(np.asarray(redshift, float))))

    def redshift_at(self, age: ArrayLike) -> Array:
        return np.expm1(-self._log_scale(np.log(np.asarray(age, float))))

    def growth(self, redshift: ArrayLike) -> Array:
        return self._growth_at(redshift, self._log_growth if self.expansion.neutrino_mass else self._log_cold_growth)

    def cold_growth(self, redshift: ArrayLike) -> Array:
        if self.expansion.growth_history is None or not self.expansion.neutrino_mass:
            return self._growth_at(redshift, self._log_cold_growth)
        log_scale = -np.log1p(np.asarray(redshift, float))
        return self.growth(redshift) * np.exp(self._log_cold_growth(log_scale) - self._log_growth(log_scale))

    def _growth_at(self, redshift: ArrayLike, log_growth: CubicSpline) -> Array:
        stretch = 1 + np.asarray(redshift, float)
        growth = np.exp(log_growth(-np.log(stretch)))
        return growth if self.expansion.growth_history is None else growth * self._own_growth(stretch)

    @cached_property
    def _own_growth(self) -> "_Correction":
        assert self.expansion.growth_history is not None
        redshift, growth = np.array(self.expansion.growth_history)
        log_growth = self._log_growth if self.expansion.neutrino_mass else self._log_cold_growth
        return _Correction(redshift, growth / np.exp(log_growth(-np.log1p(redshift))))

    @cached_property
    def _rate(self) -> Array:
        """H/H0 at `_HALF_STEPS`."""
        return np.sqrt(self.expansion.rate_squared(np.expm1(-_HALF_STEPS)))

    @cached_property
    def _log_ages(self) -> Array:
        """By Simpson's rule, from a start at which H is a power of a."""
        pace = GYR_PER_MPC_OVER_KM_S / (self.expansion.H0 * self._rate)  # dt/dln a
        first = pace[0] * STEP / np.log(pace[2] / pace[0])
        return np.log(np.cumsum(np.append(first, STEP / 6 * (pace[:-2:2] + 4 * pace[1::2] + pace[2::2]))))

    @cached_property
    def _log_age(self) -> CubicSpline:
        return CubicSpline(LOG_SCALE, self._log_ages)

    @cached_property
    def _log_scale(self) -> CubicSpline:
        return CubicSpline(self._log_ages, LOG_SCALE)

    @cached_property
    def _log_growth(self) -> CubicSpline:
        return _solve_growth(self._rate, self.expansion.matter(np.exp(-_HALF_STEPS)))

    @cached_property
    def _log_cold_growth(self) -> CubicSpline:
        return _solve_growth(self._rate, self.expansion.omega_cold * np.exp(-3 * _HALF_STEPS))


def _solve_growth(rate: Array, clustering: Array | float) -> CubicSpline:
    """ln D against ln a, given H/H0 and the density of what clusters at `_HALF_STEPS`.

    With p = a² (H/H0) dD/dln a, the growth equation is dp/dln a = 3/2 a² `clustering` D H0/H. It is linear, so a
    Runge-Kutta step is a matrix, and those of all steps are found at once.
    """
    square = np.exp(2 * _HALF_STEPS)
    coupling = STEP * np.array([1 / (square * rate), 1.5 * square * clustering / rate])[:, None]
    start, middle, end = coupling[..., :-2:2], coupling[..., 1::2], coupling[..., 2::2]
    unit = np.eye(2)[..., None]
    first = start * unit[::-1]
    second = middle * (unit + first / 2)[::-1]
    third = middle * (unit + second / 2)[::-1]
    fourth = end * (unit + third)[::-1]
    matrices = unit + (first + 2 * second + 2 * third + fourth) / 6

    growth, momentum = 1.0, float(square[0] * rate[0])  # D ∝ a at first; other modes die away
    history = [growth]
    for a, b, c, d in zip(*matrices.reshape(4, -1).tolist(), strict=True):
        growth, momentum = a * growth + b * momentum, c * growth + d * momentum
        history.append(growth)
    log_growth = np.log(history)
    return CubicSpline(LOG_SCALE, log_growth - log_growth[LOG_SCALE == 0])


class _Correction:
    """A user's own history over the one that the parameters give: 1 today, and constant before the table begins."""

    def __init__(self, redshift: Array, ratio: Array) -> None:
        self._spline = CubicSpline(np.log1p(redshift), np.log(ratio / ratio[0]))

    def __call__(self, stretch: Array) -> Array:
        return np.exp(self._spline(np.minimum(np.log(stretch), self._spline.x[-1])))


@lru_cache(maxsize=16)
def _own_rate(expansion: Expansion) -> _Correction:
    redshift, rate = np.array(expansion.expansion_history)
    return _Correction(redshift, rate / np.sqrt(expansion._replace(expansion_history=None).rate_squared(redshift)))


_integrated = lru_cache(maxsize=16)(Integrated)
