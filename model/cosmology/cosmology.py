"""A universe: ages, densities, growth and the variance of the density field.

Masses are in Msun, lengths in Mpc, speeds in km/s and times in Gyr. No unit carries a factor of h.
"""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from ..arrays import Array
from ..errors import ModelError
from . import transfer
from .definitions import MassDefinition
from .expansion import CMB_TEMPERATURE, N_EFF, NEUTRINO_MASS_PER_DENSITY, Expansion, FlatLambda, Integrated
from .inputs import Columns, as_history, as_number, as_spectrum

G = 4.300917e-9  # Mpc (km/s)^2 / Msun
MASS_DEFINITIONS = ("vir", "200c", "200m")
"""The usual ones. `MassDefinition` takes any."""
BACKGROUND_KEYS = ("omega_k", "w0", "wa", "neutrino_mass", "neutrino_species", "cmb_temperature", "n_eff")
"""The parameters whose defaults give flat ΛCDM."""

LOG_MASS_START, LOG_MASS_STEP = -5.0, 0.05
LOG_MASS = LOG_MASS_START + LOG_MASS_STEP * np.arange(901)  # ln M of trees' tables, from 0.007 to 2e17 Msun
_SIGMA_LOG_MASS = LOG_MASS_START + LOG_MASS_STEP * np.arange(-380, 1031)  # and of σ's, from 4e-11 to 1e20 Msun

SPENT = 1e-3
"""A spectrum is spent at wavenumbers that hold under this share of its variance."""
SHARP_K = 2.5
"""A halo of Lagrangian radius R is made by modes up to k = SHARP_K/R (Benson et al. 2013)."""


@dataclass(frozen=True)
class Cosmology:
    """A universe. With the first five arguments alone it is flat ΛCDM without radiation.

    `omega_m` counts baryons and massive neutrinos, and `sigma8` is that of all matter, as in CAMB and CCL. Halos are
    made of the cold matter alone, so `sigma`, `power`, `peak_height` and the Lagrangian sizes leave neutrinos out.

    `spectrum` is a linear power spectrum of all matter (k in 1/Mpc, P), which is rescaled to `sigma8`.
    Without one, that of Eisenstein & Hu (1998, 1999) is used. `wdm_mass` is the mass in keV of a thermal
    warm dark matter particle, whose cut-off then multiplies either spectrum.

    Dark energy has w = `w0` + `wa` (1 - a), and fills what matter, radiation and `omega_k` leave. `neutrino_mass` is
    a sum in eV, shared equally by `neutrino_species`. Photons and `n_eff` neutrinos count as radiation only if
    `cmb_temperature`, in K, is above 0.

    `expansion_history`, (z, H) or (z, H/H0), and `growth_history`, (z, D), replace what those parameters would give.
    Each is a pair of arrays from z = 0 to 10 or more, or a function of z. Growth follows from H if it is not given.
    """

    omega_m: float
    omega_b: float
    H0: float
    sigma8: float
    ns: float
    spectrum: Columns | None = field(default=None, repr=False)
    wdm_mass: float | None = None
    omega_k: float = 0.0
    w0: float = -1.0
    wa: float = 0.0
    neutrino_mass: float = 0.0
    neutrino_species: float = 3.0
    cmb_temperature: float = 0.0
    n_eff: float = N_EFF
    expansion_history: Columns | None = field(default=None, repr=False)
    growth_history: Columns | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        numbers = "omega_m", "omega_b", "H0", "sigma8", "ns", *BACKGROUND_KEYS
        plain: dict[str, Any] = {name: as_number(name, getattr(self, name)) for name in numbers}
        if self.wdm_mass is not None:
            plain["wdm_mass"] = as_number("wdm_mass", self.wdm_mass)
        if self.spectrum is not None:
            plain["spectrum"] = as_spectrum(self.spectrum)
        for name in ("expansion_history", "growth_history"):
            if getattr(self, name) is not None:
                plain[name] = as_history(name, getattr(self, name))
        for name, value in plain.items():
            object.__setattr__(self, name, value)
        self._check()

    def _check(self) -> None:
        if not self.omega_b < self.omega_cold:
            raise ModelError(
                f"omega_m = {self.omega_m:g} leaves no dark matter beside omega_b = {self.omega_b:g} and the massive "
                "neutrinos, which it includes. Give 0 < omega_b < omega_m < 1."
            )
        if self.w0 + self.wa > 0:
            raise ModelError(
                f"With w0 = {self.w0:g} and wa = {self.wa:g}, dark energy would rule the early universe, and no halos "
                "would grow. Give w0 + wa below 0."
            )
        if self.expansion_history is not None:
            today = self.expansion_history[1][0]
            if min(abs(today - 1), abs(today / self.H0 - 1)) > 1e-3:
                raise ModelError(
                    f"expansion_history is {today:g} at z = 0, but H0 = {self.H0:g}. Give H in km/s/Mpc, or H/H0."
                )
        self.expansion.require_big_bang()

    def __repr__(self) -> str:
        tables = "spectrum", "expansion_history", "growth_history"
        shown = [f"{name}={'...' if name in tables else repr(value)}" for name, value in self._given().items()]
        return f"Cosmology({', '.join(shown)})"

    def _given(self) -> dict[str, Any]:
        values = {each: getattr(self, each.name) for each in fields(self)}
        return {each.name: value for each, value in values.items() if each.default is MISSING or value != each.default}

    def to_dict(self) -> dict[str, Any]:
        """Values that JSON can hold, from which `from_dict` gives this cosmology back exactly.

        Those at their defaults are left out, but for `spectrum`.
        """
        given = self._given() | {"spectrum": self.spectrum}
        return {name: list(map(list, value)) if isinstance(value, tuple) else value for name, value in given.items()}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """The cosmology that `to_dict` described."""
        return cls(**values)

    @property
    def h(self) -> float:
        """H0 in units of 100 km/s/Mpc."""
        return self.H0 / 100

    @property
    def omega_cold(self) -> float:
        """The density today of what halos are made of: dark matter and baryons."""
        return self.omega_m - self.neutrino_mass / NEUTRINO_MASS_PER_DENSITY / self.h**2

    @cached_property
    def expansion(self) -> Expansion:
        """What sets the background. This is internal."""
        return Expansion(*(getattr(self, name) for name in Expansion._fields))

    @property
    def _history(self) -> FlatLambda | Integrated:
        return FlatLambda(self.omega_m, self.H0) if self.expansion.is_flat_lambda else self.expansion.integrated()

    def hubble_rate(self, redshift: ArrayLike) -> Array:
        """H, in km/s/Mpc."""
        return self.H0 * np.sqrt(self.expansion.rate_squared(redshift))

    def age(self, redshift: ArrayLike) -> Array:
        """Time since the Big Bang, in Gyr."""
        return self._history.age(redshift)

    def redshift_at(self, age: ArrayLike) -> Array:
        """The redshift at which the universe is `age` Gyr old."""
        return self._history.redshift_at(age)

    def critical_density(self, redshift: ArrayLike) -> Array:
        """Physical critical density, in Msun/Mpc³."""
        return self._critical_today * self.expansion.rate_squared(redshift)

    @property
    def _critical_today(self) -> float:
        return 3 * self.H0**2 / (8 * np.pi * G)

    def matter_density(self, redshift: ArrayLike) -> Array:
        """Physical mean density of matter, massive neutrinos included, in Msun/Mpc³."""
        return self.omega_m * self._critical_today * (1 + np.asarray(redshift, float)) ** 3

    @property
    def cold_density(self) -> float:
        """Comoving mean density of the cold matter, in Msun/Mpc³."""
        return self.omega_cold * self._critical_today

    def halo_density(self, redshift: ArrayLike, definition: str | MassDefinition = "vir") -> Array:
        """Mean physical density inside a halo, in Msun/Mpc³, by a definition such as "vir", "500c" or "200m"."""
        return MassDefinition.parse(definition).density(self.critical_density(redshift), self.matter_density(redshift))

    def halo_radius(self, mass: ArrayLike, redshift: ArrayLike, definition: str | MassDefinition = "vir") -> Array:
        """Physical radius, in Mpc, of a halo whose mass (Msun) is in the same definition."""
        return np.cbrt(3 * np.asarray(mass) / (4 * np.pi * self.halo_density(redshift, definition)))

    def growth(self, redshift: ArrayLike) -> Array:
        """The linear growth factor, 1 today. As in CCL it is that of large scales, where massive neutrinos cluster."""
        return self._history.growth(redshift)

    def cold_growth(self, redshift: ArrayLike) -> Array:
        """The growth factor that halos follow. It differs from `growth` in that massive neutrinos stay smooth."""
        return self._history.cold_growth(redshift)

    def collapse_threshold(self, redshift: ArrayLike) -> Array:
        """δc of spherical collapse, at the time of collapse (Kitayama & Suto 1996)."""
        omega = self.matter_density(redshift) / self.critical_density(redshift)
        return 0.15 * (12 * np.pi) ** (2 / 3) * (1 + 0.0123 * np.log10(omega))

    def lagrangian_radius(self, mass: ArrayLike) -> Array:
        """Comoving radius, in Mpc, of a sphere that holds `mass` Msun of cold matter at its mean density."""
        return np.cbrt(3 * np.asarray(mass, float) / (4 * np.pi * self.cold_density))

    def lagrangian_mass(self, radius: float) -> float:
        """Mass, in Msun, of a sphere of `radius` comoving Mpc at the mean density."""
        return float(4 / 3 * np.pi * radius**3 * self.cold_density)

    def sigma(self, mass: ArrayLike) -> Array:
        """Top-hat rms of the cold matter's linear density today, on the scale of `mass` Msun."""
        return np.exp(_log_sigma(self)(np.log(mass)))

    def sigma_slope(self, mass: ArrayLike) -> Array:
        """α = -dlnσ/dlnM."""
        return -_log_sigma(self)(np.log(mass), 1)

    def peak_height(self, mass: ArrayLike, redshift: ArrayLike) -> Array:
        """ν = δc/σ of a halo of `mass` Msun, both taken at its redshift."""
        return self.collapse_threshold(redshift) / (self.cold_growth(redshift) * self.sigma(mass))

    def power(self, wavenumber: Array, wiggles: bool = True) -> Array:
        """The linear spectrum of the cold matter at k in 1/Mpc, not normalised.

        Without `wiggles`, always the smooth one of Eisenstein & Hu for cold dark matter.
        """
        if not wiggles:
            return wavenumber**self.ns * transfer.eisenstein_hu(wavenumber, self._matter, wiggles=False) ** 2
        return self.total_power(wavenumber) * self.cold_over_total(wavenumber)

    def total_power(self, wavenumber: Array) -> Array:
        """The same of all matter, massive neutrinos included."""
        if self.spectrum is not None:
            power = self._tabulated(wavenumber)
        else:
            power = wavenumber**self.ns * transfer.eisenstein_hu(wavenumber, self._matter) ** 2
            if self.neutrino_mass:
                power *= transfer.neutrino_suppression(wavenumber, self._matter) ** 2
        if self.wdm_mass is None:
            return power
        return power * transfer.warm_suppression(wavenumber, self._matter, self.wdm_mass) ** 2

    def cold_over_total(self, wavenumber: Array) -> Array | float:
        """`power` over `total_power`."""
        return transfer.cold_over_total(wavenumber, self._matter) ** 2 if self.neutrino_mass else 1.0

    @property
    def _matter(self) -> transfer.Matter:
        neutrinos = 1 - self.omega_cold / self.omega_m, self.neutrino_species
        temperature = self.cmb_temperature or CMB_TEMPERATURE
        return transfer.Matter(self.h, self.omega_m, self.omega_b, *neutrinos, temperature, self.n_eff)

    def _tabulated(self, wavenumber: Array) -> Array:
        """The table, continued as a power law at each end. A cut-off may reach zero, and stays cut off."""
        log_k, log_power = np.log(np.maximum(np.array(self.spectrum), 1e-200))
        wanted = np.log(wavenumber)
        inside = np.clip(wanted, log_k[0], log_k[-1])
        last_slope = (log_power[-1] - log_power[-2]) / (log_k[-1] - log_k[-2])
        last_slope = min(last_slope, -6.0 if self._table_is_spent else -2.0)
        beyond = np.where(wanted < inside, self.ns, last_slope) * (wanted - inside)
        return np.exp(np.interp(inside, log_k, log_power) + beyond)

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
        return _lightest_halo_mass(self) if self.has_cutoff else 0.0

    def wavenumbers_needed(self, min_mass: ArrayLike, max_mass: ArrayLike) -> tuple[Array, Array]:
        """The range of k, in 1/Mpc, that holds 99.9% of the variance on these masses and of σ8."""
        largest = np.maximum(self.lagrangian_radius(max_mass), 8 / self.h)
        return np.minimum(0.1 / largest, 0.005), 5 / self.lagrangian_radius(min_mass)

    def has_spectrum_for(self, min_mass: ArrayLike, max_mass: ArrayLike) -> Array:
        """Whether the spectrum is known far enough for trees spanning these masses. Arrays broadcast."""
        low, high = self.wavenumbers_needed(min_mass, max_mass)
        first, last = (0.0, np.inf) if self.spectrum is None else (self.spectrum[0][0], self.spectrum[0][-1])
        return (first <= low) & ((last >= high) | self.has_cutoff)

    def require_spectrum_for(self, min_mass: float, max_mass: float) -> None:
        """Refuse a tabulated spectrum that is too short for that."""
        if self.spectrum is not None and not self.has_spectrum_for(min_mass, max_mass):
            low, high = self.wavenumbers_needed(min_mass, max_mass)
            first, last = self.spectrum[0][0], self.spectrum[0][-1]
            raise ModelError(
                f"target.cosmology.power_spectrum is too short: it spans k = {first / self.h:.3g} to "
                f"{last / self.h:.3g} h/Mpc, but trees resolved down to {min_mass:.2g} Msun need "
                f"{low / self.h:.3g} to {high / self.h:.3g} h/Mpc. Extend the table (kmax in CAMB, "
                "P_k_max_h/Mpc in CLASS), raise trees.resolution, or leave out the lowest masses."
            )


@lru_cache(maxsize=16)
def _lightest_halo_mass(cosmology: Cosmology) -> float:
    wavenumber = np.geomspace(1e-3, 1e6, 4000)
    variance = np.cumsum(wavenumber**3 * cosmology.power(wavenumber))
    return cosmology.lagrangian_mass(SHARP_K / wavenumber[np.searchsorted(variance, (1 - SPENT) * variance[-1])])


_STEP = LOG_MASS_STEP / 3
_SIZE = np.exp(np.arange(-12.0, 7.0, _STEP))  # kR. Below this the window is 1
_WINDOW = np.where(_SIZE < 1e-2, 1 - _SIZE**2 / 10, 3 * (np.sin(_SIZE) - _SIZE * np.cos(_SIZE)) / _SIZE**3) ** 2


@lru_cache(maxsize=16)
def _log_sigma(cosmology: Cosmology) -> CubicSpline:
    """ln σ against ln M. With k and R on one logarithmic lattice, the integral is a correlation."""
    log_mass = _SIGMA_LOG_MASS
    largest = cosmology.lagrangian_radius(np.exp(log_mass[-1]))
    wavenumber = _SIZE[0] / largest * np.exp(_STEP * np.arange(_SIZE.size + log_mass.size - 1))
    total = wavenumber**3 * cosmology.total_power(wavenumber)
    cold = total * cosmology.cold_over_total(wavenumber)

    def log_rms(per_log_k: Array) -> CubicSpline:
        variance = np.correlate(per_log_k, _WINDOW) + np.append(0, np.cumsum(per_log_k[: log_mass.size - 1]))
        return CubicSpline(log_mass, 0.5 * np.log(variance[::-1]))

    spline = log_rms(cold)
    of_all_matter = log_rms(total) if cosmology.neutrino_mass else spline
    spline.c[-1] += np.log(cosmology.sigma8) - of_all_matter(np.log(cosmology.lagrangian_mass(8 / cosmology.h)))
    return spline


COCO = Cosmology(omega_m=0.272, omega_b=0.04455, H0=70.4, sigma8=0.81, ns=0.967)
MULTIDARK = Cosmology(omega_m=0.307115, omega_b=0.048206, H0=67.77, sigma8=0.823, ns=0.96)
SYMPHONY = Cosmology(omega_m=0.286, omega_b=0.047, H0=70.0, sigma8=0.82, ns=0.96)
