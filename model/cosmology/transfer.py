"""Fits to the transfer function of cold, hot and warm matter. Wavenumbers are in 1/Mpc."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .expansion import N_EFF, NEUTRINO_PER_PHOTON


class Matter(NamedTuple):
    """What a transfer function depends on."""

    h: float
    omega_m: float
    omega_b: float
    hot_share: float  # of the matter that is in massive neutrinos
    species: float  # of those
    cmb_temperature: float
    n_eff: float

    @property
    def temperature(self) -> float:
        """The fits assume three neutrinos. At this temperature, those give the radiation its true density."""
        radiation = (1 + NEUTRINO_PER_PHOTON * self.n_eff) / (1 + NEUTRINO_PER_PHOTON * N_EFF)
        return self.cmb_temperature * radiation**0.25

    @property
    def equality(self) -> float:
        """1 + z when matter and radiation are equally dense."""
        return 2.5e4 * self.omega_m * self.h**2 * (2.7 / self.temperature) ** 4

    def scaled(self, wavenumber: Array) -> Array:
        """Eisenstein & Hu's q."""
        return wavenumber * (self.temperature / 2.7) ** 2 / (self.omega_m * self.h**2)


def eisenstein_hu(wavenumber: Array, matter: Matter, wiggles: bool = True) -> Array:
    """T(k) if all dark matter were cold (Eisenstein & Hu 1998)."""
    from colossus.cosmology import power_spectrum

    fit = power_spectrum.modelEisenstein98 if wiggles else power_spectrum.modelEisenstein98ZeroBaryon
    return fit(wavenumber / matter.h, matter.h, matter.omega_m, matter.omega_b, matter.temperature)


def warm_suppression(wavenumber: Array, matter: Matter, particle_mass: float) -> Array:
    """T(k) of a thermal spin-1/2 relic over that of cold matter: Vogel & Abazajian (2023), eqs. 7 to 9."""
    h = matter.h
    density = (matter.omega_m * (1 - matter.hot_share) - matter.omega_b) * h**2
    length = 0.0437 * particle_mass**-1.188 * (density / 0.12) ** 0.2463 * (h / 0.6736) ** 2.012 / h
    index = 1.049
    return (1 + (length * wavenumber) ** (2 * index)) ** (-5 / index)


def neutrino_suppression(wavenumber: Array, matter: Matter) -> Array:
    """T(k) of all matter today, over what it would be if the neutrinos were cold (Eisenstein & Hu 1999)."""
    hot, species = matter.hot_share, matter.species
    size = 3.92 * matter.scaled(wavenumber) * np.sqrt(species / hot)
    horizon = 1 + 1.2 * hot**0.64 * species ** (0.3 + 0.6 * hot) / (size**-1.6 + size**0.8)
    early = horizon * _master(wavenumber, matter) / _master(wavenumber, matter._replace(hot_share=0.0))
    lag, growth, infall = _infall(wavenumber, matter)
    return early * (((1 - hot) ** (0.7 / lag) + infall) ** (1 / 0.7) / growth) ** lag


def cold_over_total(wavenumber: Array, matter: Matter) -> Array:
    """T(k) of the cold matter today over that of all matter, from the same paper."""
    lag, _, infall = _infall(wavenumber, matter)
    return ((1 + infall) / ((1 - matter.hot_share) ** (0.7 / lag) + infall)) ** (lag / 0.7)


def _lag(clustering_share: float) -> float:
    """p, where growth goes as a^(1 - p) because only this share of the matter clusters."""
    return 6 * (1 - clustering_share) / (5 + np.sqrt(1 + 24 * clustering_share))


def _infall(wavenumber: Array, matter: Matter) -> tuple[float, float, Array]:
    """p of the cold matter; the growth since equality; and the growth since neutrinos began to fall in, to the 0.7."""
    hot = matter.hot_share
    growth = matter.equality * matter.omega_m**0.23  # D/a of flat ΛCDM, to 2%; it is raised only to the power p
    streaming = 17.2 * hot * (1 + 0.488 * hot ** (-7 / 6)) * (matter.species * matter.scaled(wavenumber) / hot) ** 2
    return _lag(1 - hot), growth, (growth / (1 + streaming)) ** 0.7


def _master(wavenumber: Array, matter: Matter) -> Array:
    """The part of T(k) that does not change with time."""
    hot, species = matter.hot_share, matter.species
    density, baryons = matter.omega_m * matter.h**2, matter.omega_b * matter.h**2
    smooth = hot + baryons / density  # the share that does not cluster before the drag epoch
    dark_lag, cold_lag = _lag(1 - smooth), _lag(1 - hot)

    drag = 1291 * density**0.251 / (1 + 0.659 * density**0.828)
    drag *= 1 + 0.313 * density**-0.419 * (1 + 0.607 * density**0.674) * baryons ** (0.238 * density**0.223)
    until_drag = 1 + matter.equality / (1 + drag)
    sound_horizon = 44.5 * np.log(9.83 / density) / np.sqrt(1 + 10 * baryons**0.75)

    loss = (1 - smooth) / (1 - hot) * (5 - 2 * (dark_lag + cold_lag)) / (5 - 4 * cold_lag)
    loss *= (1 - 0.553 * smooth + 0.126 * smooth**3) / (1 - 0.193 * np.sqrt(hot * species) + 0.169 * hot * species**0.2)
    loss *= until_drag ** (cold_lag - dark_lag)
    loss *= 1 + (dark_lag - cold_lag) / 2 * (1 + 1 / ((3 - 4 * dark_lag) * (7 - 4 * cold_lag))) / until_drag
    root = np.sqrt(loss)

    size = matter.scaled(wavenumber) / (root + (1 - root) / (1 + (0.43 * wavenumber * sound_horizon) ** 4))
    logarithm = np.log(np.e + 1.84 * root * size / (1 - 0.949 * smooth))
    return logarithm / (logarithm + (14.4 + 325 / (1 + 60.5 * size**1.11)) * size**2)
