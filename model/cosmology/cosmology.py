"""Flat ΛCDM: ages, densities, growth and the variance of the density field.

Masses are in Msun, lengths in Mpc, speeds in km/s and times in Gyr. No unit carries a factor of h.
"""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.special import hyp2f1

from ..arrays import Array
from ..errors import ModelError

G = 4.300917e-9  # Mpc (km/s)^2 / Msun
GYR_PER_MPC_OVER_KM_S = 977.79222
CMB_TEMPERATURE = 2.7255
MASS_DEFINITIONS = ("vir", "200c", "200m")

LOG_MASS_START, LOG_MASS_STEP = -5.0, 0.05
LOG_MASS = LOG_MASS_START + LOG_MASS_STEP * np.arange(901)  # ln M, from 0.007 to 2e17 Msun

SPENT = 1e-3
"""A spectrum is spent at wavenumbers that hold under this share of its variance."""
SHARP_K = 2.5
"""A halo of Lagrangian radius R is made by modes up to k = SHARP_K/R (Benson et al. 2013)."""


@dataclass(frozen=True)
class Cosmology:
    """A flat ΛCDM universe without radiation.

    `spectrum` is a linear power spectrum (k in 1/Mpc, P), which is rescaled to `sigma8`.
    Without one, that of Eisenstein & Hu (1998) is used. `wdm_mass` is the mass in keV of a thermal
    warm dark matter particle, whose cut-off then multiplies either spectrum.
    """

    omega_m: float
    omega_b: float
    H0: float
    sigma8: float
    ns: float
    spectrum: tuple[tuple[float, ...], tuple[float, ...]] | None = field(default=None, repr=False)
    wdm_mass: float | None = None

    def __post_init__(self) -> None:
        if not (0 < self.omega_b < self.omega_m < 1 and self.H0 > 0 and self.sigma8 > 0):
            raise ModelError(
                f"{self} is not a flat ΛCDM cosmology. "
                "Give 0 < omega_b < omega_m < 1, and H0 (km/s/Mpc) and sigma8 above zero."
            )
        if self.wdm_mass is not None and not 0.1 <= self.wdm_mass <= 1000:
            raise ModelError(f"wdm_mass = {self.wdm_mass:g} is out of range. Give 0.1 to 1000 keV, or None.")

    @property
    def h(self) -> float:
        """H0 in units of 100 km/s/Mpc."""
        return self.H0 / 100

    @property
    def _lambda_time(self) -> float:
        return GYR_PER_MPC_OVER_KM_S / (1.5 * self.H0 * np.sqrt(1 - self.omega_m))

    def age(self, redshift: ArrayLike) -> Array:
        """Time since the Big Bang, in Gyr."""
        ratio = (1 / self.omega_m - 1) / (1 + np.asarray(redshift, float)) ** 3
        return self._lambda_time * np.arcsinh(np.sqrt(ratio))

    def redshift_at(self, age: ArrayLike) -> Array:
        """The redshift at which the universe is `age` Gyr old."""
        ratio = np.sinh(np.asarray(age, float) / self._lambda_time) ** 2
        return np.cbrt((1 / self.omega_m - 1) / ratio) - 1

    def critical_density(self, redshift: ArrayLike) -> Array:
        """Physical critical density, in Msun/Mpc³."""
        expansion = self.omega_m * (1 + np.asarray(redshift, float)) ** 3 + 1 - self.omega_m
        return 3 * self.H0**2 / (8 * np.pi * G) * expansion

    def matter_density(self, redshift: ArrayLike) -> Array:
        """Physical mean density of matter, in Msun/Mpc³."""
        return self.omega_m * self.critical_density(0.0) * (1 + np.asarray(redshift, float)) ** 3

    def halo_density(self, redshift: ArrayLike, definition: str = "vir") -> Array:
        """Mean physical density inside a halo, in Msun/Mpc³. "vir" is that of Bryan & Norman (1998, eq. 6)."""
        critical, matter = self.critical_density(redshift), self.matter_density(redshift)
        if definition == "vir":
            deficit = matter / critical - 1
            return (18 * np.pi**2 + 82 * deficit - 39 * deficit**2) * critical
        if definition not in MASS_DEFINITIONS:
            raise ModelError(f"Unknown mass definition {definition!r}. Use one of {MASS_DEFINITIONS}.")
        return 200 * (critical if definition == "200c" else matter)

    def halo_radius(self, mass: ArrayLike, redshift: ArrayLike, definition: str = "vir") -> Array:
        """Physical radius, in Mpc, of a halo whose mass (Msun) is in the same definition."""
        return np.cbrt(3 * np.asarray(mass) / (4 * np.pi * self.halo_density(redshift, definition)))

    def growth(self, redshift: ArrayLike) -> Array:
        """The linear growth factor, 1 today."""
        scale = 1 / (1 + np.asarray(redshift, float))
        ratio = 1 - 1 / self.omega_m
        return scale * hyp2f1(1 / 3, 1, 11 / 6, ratio * scale**3) / hyp2f1(1 / 3, 1, 11 / 6, ratio)

    def collapse_threshold(self, redshift: ArrayLike) -> Array:
        """δc of spherical collapse, at the time of collapse (Kitayama & Suto 1996)."""
        omega = self.matter_density(redshift) / self.critical_density(redshift)
        return 0.15 * (12 * np.pi) ** (2 / 3) * (1 + 0.0123 * np.log10(omega))

    def lagrangian_radius(self, mass: ArrayLike) -> Array:
        """Comoving radius, in Mpc, of a sphere that holds `mass` Msun at the mean density."""
        return np.cbrt(3 * np.asarray(mass, float) / (4 * np.pi * self.matter_density(0.0)))

    def lagrangian_mass(self, radius: float) -> float:
        """Mass, in Msun, of a sphere of `radius` comoving Mpc at the mean density."""
        return float(4 / 3 * np.pi * radius**3 * self.matter_density(0.0))

    def sigma(self, mass: ArrayLike) -> Array:
        """Top-hat rms of the linear density field today, on the scale of `mass` Msun."""
        return np.exp(_log_sigma(self)(np.log(mass)))

    def sigma_slope(self, mass: ArrayLike) -> Array:
        """α = -dlnσ/dlnM."""
        return -_log_sigma(self)(np.log(mass), 1)

    def peak_height(self, mass: ArrayLike, redshift: ArrayLike) -> Array:
        """ν = δc/σ of a halo of `mass` Msun, both taken at its redshift."""
        return self.collapse_threshold(redshift) / (self.growth(redshift) * self.sigma(mass))

    def power(self, wavenumber: Array, wiggles: bool = True) -> Array:
        """The linear spectrum at k in 1/Mpc, not normalised.

        Without `wiggles`, always the smooth one of Eisenstein & Hu for cold dark matter.
        """
        if not wiggles:
            return self._eisenstein_hu(wavenumber, wiggles=False)
        power = self._eisenstein_hu(wavenumber) if self.spectrum is None else self._tabulated(wavenumber)
        return power if self.wdm_mass is None else power * self._free_streaming(wavenumber, self.wdm_mass) ** 2

    def _eisenstein_hu(self, wavenumber: Array, wiggles: bool = True) -> Array:
        from colossus.cosmology import power_spectrum

        fit = power_spectrum.modelEisenstein98 if wiggles else power_spectrum.modelEisenstein98ZeroBaryon
        transfer = fit(wavenumber / self.h, self.h, self.omega_m, self.omega_b, CMB_TEMPERATURE)
        return wavenumber**self.ns * transfer**2

    def _tabulated(self, wavenumber: Array) -> Array:
        """The table, continued as a power law at each end. A cut-off may reach zero, and stays cut off."""
        log_k, log_power = np.log(np.maximum(np.array(self.spectrum), 1e-200))
        wanted = np.log(wavenumber)
        inside = np.clip(wanted, log_k[0], log_k[-1])
        last_slope = (log_power[-1] - log_power[-2]) / (log_k[-1] - log_k[-2])
        last_slope = min(last_slope, -6.0 if self._table_is_spent else -2.0)
        beyond = np.where(wanted < inside, self.ns, last_slope) * (wanted - inside)
        return np.exp(np.interp(inside, log_k, log_power) + beyond)

    def _free_streaming(self, wavenumber: Array, particle_mass: float) -> Array:
        """T(k) of a thermal spin-1/2 relic over that of cold matter: Vogel & Abazajian (2023), eqs. 7 to 9."""
        density = (self.omega_m - self.omega_b) * self.h**2
        length = 0.0437 * particle_mass**-1.188 * (density / 0.12) ** 0.2463 * (self.h / 0.6736) ** 2.012 / self.h
        index = 1.049
        return (1 + (length * wavenumber) ** (2 * index)) ** (-5 / index)

    @cached_property
    def _table_is_spent(self) -> bool:
        """Whether the table's last rows, which span enough to take in an oscillation, add no variance."""
        if self.spectrum is None:
            return False
        wavenumber, power = np.array(self.spectrum)
        per_log_k = wavenumber**3 * power
        last_rows = per_log_k[wavenumber > 0.7 * wavenumber[-1]]
        return bool(last_rows.max() < SPENT * np.trapezoid(per_log_k, np.log(wavenumber)))

    @property
    def has_cutoff(self) -> bool:
        """Whether σ(M) levels off at low masses, as it does for warm, fuzzy or interacting dark matter."""
        return self.wdm_mass is not None or self._table_is_spent

    def lightest_halo_mass(self) -> float:
        """The mass in Msun below which a cut-off leaves no fluctuations to make halos; 0 if there is none.

        Modes small enough to make lighter halos hold a thousandth of the variance.
        """
        if not self.has_cutoff:
            return 0.0
        wavenumber = np.geomspace(1e-3, 1e6, 4000)
        variance = np.cumsum(wavenumber**3 * self.power(wavenumber))
        last_mode = wavenumber[np.searchsorted(variance, (1 - SPENT) * variance[-1])]
        return self.lagrangian_mass(SHARP_K / last_mode)

    def wavenumbers_needed(self, min_mass: float, max_mass: float) -> tuple[float, float]:
        """The range of k, in 1/Mpc, that holds 99.9% of the variance on these masses and of σ8."""
        largest = max(float(self.lagrangian_radius(max_mass)), 8 / self.h)
        return min(0.1 / largest, 0.005), 5 / float(self.lagrangian_radius(min_mass))

    def require_spectrum_for(self, min_mass: float, max_mass: float) -> None:
        """Refuse a tabulated spectrum that is too short for trees spanning these masses."""
        if self.spectrum is None:
            return
        low, high = self.wavenumbers_needed(min_mass, max_mass)
        first, last = self.spectrum[0][0], self.spectrum[0][-1]
        if first > low or (last < high and not self.has_cutoff):
            raise ModelError(
                f"target.cosmology.power_spectrum is too short: it spans k = {first / self.h:.3g} to "
                f"{last / self.h:.3g} h/Mpc, but trees resolved down to {min_mass:.2g} Msun need "
                f"{low / self.h:.3g} to {high / self.h:.3g} h/Mpc. Extend the table (kmax in CAMB, "
                "P_k_max_h/Mpc in CLASS), raise trees.resolution, or leave out the lowest masses."
            )


@lru_cache(maxsize=16)
def _log_sigma(cosmology: Cosmology) -> CubicSpline:
    """ln σ against ln M. With k and R on one logarithmic lattice, the integral is a correlation."""
    step = LOG_MASS_STEP / 3
    # Under a cut-off, the variance of even the lightest masses comes from modes far larger than they are.
    size = np.exp(np.arange(-22.0 if cosmology.has_cutoff else -12.0, 7.0, step))  # kR
    window = np.where(size < 1e-2, 1 - size**2 / 10, 3 * (np.sin(size) - size * np.cos(size)) / size**3)
    largest = cosmology.lagrangian_radius(np.exp(LOG_MASS[-1]))
    wavenumber = size[0] / largest * np.exp(step * np.arange(size.size + LOG_MASS.size - 1))
    variance = np.correlate(wavenumber**3 * cosmology.power(wavenumber), window**2)[::-1]
    log_sigma = 0.5 * np.log(variance)
    at_8 = CubicSpline(LOG_MASS, log_sigma)(np.log(cosmology.lagrangian_mass(8 / cosmology.h)))
    return CubicSpline(LOG_MASS, log_sigma - at_8 + np.log(cosmology.sigma8))


COCO = Cosmology(omega_m=0.272, omega_b=0.04455, H0=70.4, sigma8=0.81, ns=0.967)
MULTIDARK = Cosmology(omega_m=0.307115, omega_b=0.048206, H0=67.77, sigma8=0.823, ns=0.96)
SYMPHONY = Cosmology(omega_m=0.286, omega_b=0.047, H0=70.0, sigma8=0.82, ns=0.96)
