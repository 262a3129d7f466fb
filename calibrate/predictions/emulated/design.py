"""The cosmologies, masses and redshifts that an emulator is trained at, and whether it covers another cosmology."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist

from halocal.model import Cosmology
from halocal.model.arrays import Array
from halocal.model.cosmology import CMB_TEMPERATURE

from .features import NONE_RELAXED, background_shape, lateness, spectrum_shape

# What any emulator is trained over.
SPECTRA = {"omega_m": (0.13, 0.55), "omega_b": (0.02, 0.07), "H0": (55.0, 85.0), "ns": (0.85, 1.1)}
BACKGROUNDS = {"omega_k": (-0.08, 0.08), "w0": (-1.45, -0.55), "wa": (-1.6, 1.3), "neutrino_mass": (0.0, 0.7)}
SIGMA8 = 0.55, 1.15

POINTS = 8  # in each cosmology
LOG_MASSES = 3.0, 17.0  # of the halos that trees can be grown for
MAX_REDSHIFT = 30.0
LIGHTER = 1e10  # a scale-free model is also trained on spectra moved up in mass by this, to reach the lightest halos
TOLERANCES = {"spectrum": 0.04, "background": 0.03}  # of the distance to the nearest shape that was trained on

_WAVENUMBERS = np.geomspace(1e-6, 1e9, 700)
_PROBE_MASSES, _PROBE_REDSHIFTS = np.logspace(-6, 16, 45), np.array([0.0, 0.3, 0.7, 1.5, 3.0, 7.0, 15.0])


class Design(NamedTuple):
    """One cosmology of a training set, with its virial masses in Msun and its redshifts."""

    cosmology: Cosmology
    mass: Array
    redshift: Array


def draw_design(number: int, like: Cosmology | None, resolution: float, scale_free: bool) -> Design:
    """With `like`, spectra have its features, and every other background is close to its own.

    Without, spectra are those of cold matter, of thermal relics, and with other cut-offs.
    """
    random = np.random.default_rng([7, number])
    cosmology = _near(like, random) if like is not None and number % 2 else _anywhere(random)
    power = cosmology.total_power(_WAVENUMBERS) * _ripples(random)
    if like is not None:
        power *= like.total_power(_WAVENUMBERS) / _plain(like).total_power(_WAVENUMBERS)
    elif random.random() < 0.3:
        power *= _cut_off(random) ** 2
    cosmology = replace(cosmology, spectrum=(_WAVENUMBERS, power))  # type: ignore[arg-type]

    log_masses = max(LOG_MASSES[0], -np.log10(resolution) + 0.01), LOG_MASSES[1]
    if scale_free and cosmology.lightest_halo_mass() < 1e3 and random.random() < 0.2:
        sigma8 = float(cosmology.sigma(cosmology.lagrangian_mass(8 / cosmology.h) / LIGHTER))
        spectrum = _WAVENUMBERS / np.cbrt(LIGHTER), power
        cosmology = replace(cosmology, spectrum=spectrum, sigma8=min(sigma8, 100.0))  # type: ignore[arg-type]
    return Design(cosmology, *_halos(cosmology, log_masses, random))


def _plain(cosmology: Cosmology) -> Cosmology:
    return replace(cosmology, spectrum=None, wdm_mass=None)


def _anywhere(random: np.random.Generator) -> Cosmology:
    """Values favour the ends of their ranges, where a fit is least certain. A part of the set lacks each extension."""

    def between(low: float, high: float) -> float:
        return low + (high - low) * random.beta(0.75, 0.75)

    values = {key: between(*ends) for key, ends in (SPECTRA | {"sigma8": SIGMA8}).items()}
    values["omega_b"] = min(values["omega_b"], 0.42 * values["omega_m"])
    if random.random() < 0.85:
        values |= {key: between(*ends) for key, ends in BACKGROUNDS.items() if random.random() < 0.8}
    values["wa"] = min(values.get("wa", 0.0), -values.get("w0", -1.0))
    return Cosmology(**values, cmb_temperature=CMB_TEMPERATURE * (random.random() < 0.5))  # type: ignore[arg-type]


def _near(like: Cosmology, random: np.random.Generator) -> Cosmology:
    """With a little less or more matter and power. A history of the user's own holds for its own density alone."""
    matter, power = np.exp(random.uniform(-0.2, 0.2, 2))
    if like.expansion_history or like.growth_history or like.omega_k < 0 or like.omega_m > 0.8:
        matter = 1.0
    added = (matter - 1) * (like.omega_cold - like.omega_b)
    return replace(_plain(like), omega_m=like.omega_m + added, sigma8=power * like.sigma8)


def _ripples(random: np.random.Generator) -> Array:
    """A factor on half of the spectra, for what a Boltzmann code or a running index adds to the fitting formula."""
    log_k = np.log(_WAVENUMBERS)[:, None]
    waves = np.cos(log_k * random.uniform(0.1, 1.2, 6) + random.uniform(0, 2 * np.pi, 6))
    return np.exp(waves.sum(axis=1) * max(random.uniform(-0.12, 0.12), 0))


def _cut_off(random: np.random.Generator) -> Array:
    """T(k) = (1 + (αk)^β)^γ: for half of them that of a thermal relic, and for the rest sharper or gentler."""
    beta, gamma = (2.098, -4.766) if random.random() < 0.5 else (random.uniform(1.8, 6.0), random.uniform(-8.0, -2.0))
    return (1 + (_WAVENUMBERS / 10 ** random.uniform(1.0, 2.7)) ** beta) ** gamma


def _halos(cosmology: Cosmology, log_masses: tuple[float, float], random: np.random.Generator) -> tuple[Array, Array]:
    """Most points go where halos are and where the relation bends: at low redshifts and peaks, and near a cut-off."""
    lightest = np.log10(max(cosmology.lightest_halo_mass() / 3, 10 ** log_masses[0]))
    shares = random.random(8 * POINTS) ** (2.0 if lightest > log_masses[0] else 0.8)
    mass = 10 ** (lightest + (log_masses[1] - lightest) * shares)
    redshift = np.expm1(np.log1p(MAX_REDSHIFT) * random.uniform(-0.3, 1, mass.size).clip(0) ** 1.5)
    chance = 0.25 + 1 / (1 + np.exp(2 * (lateness(cosmology, mass, redshift) - NONE_RELAXED)))
    chosen = random.choice(mass.size, POINTS, replace=False, p=chance / chance.sum())
    return mass[chosen], redshift[chosen]


class Domain(NamedTuple):
    """The shapes of the spectra and of the backgrounds that an emulator was trained on."""

    spectra: Array
    backgrounds: Array
    is_cold: Array  # whether the spectra were those of plain cold matter, among others

    @classmethod
    def of(cls, designs: list[Design], like: Cosmology | None) -> Self:
        spectra = [spectrum_shape(design.cosmology, design.mass)[1] for design in designs]
        backgrounds = [background_shape(design.cosmology, design.redshift) for design in designs]
        if like is not None:
            spectra.append(_probed_spectrum(like))
            backgrounds.append(background_shape(like, _PROBE_REDSHIFTS))
        is_cold = like is None or (like.spectrum is None and like.wdm_mass is None)
        shapes = _weighed(np.concatenate(spectra)), np.concatenate(backgrounds)
        return cls(shapes[0].astype(np.float16), shapes[1].astype(np.float16), np.array(is_cold))

    def lacks(self, cosmology: Cosmology) -> str | None:
        """The "spectrum" or the "background" if it is unlike any of these, and otherwise None."""
        distances = self.distances(cosmology)
        return next((name for name, tolerance in TOLERANCES.items() if distances[name] > tolerance), None)

    def distances(self, cosmology: Cosmology) -> dict[str, float]:
        """How far its shapes lie, at worst, from the nearest of these. Within the ranges of training that is 0."""
        found = dict.fromkeys(TOLERANCES, 0.0)
        is_formula = cosmology.spectrum is None and cosmology.wdm_mass is None
        if not (self.is_cold and is_formula and _is_within(cosmology, SPECTRA)):
            found["spectrum"] = _furthest(_weighed(_probed_spectrum(cosmology)), self.spectra)
        has_history = cosmology.expansion_history or cosmology.growth_history
        if has_history or not _is_within(cosmology, BACKGROUNDS | {"omega_m": SPECTRA["omega_m"]}):
            found["background"] = _furthest(background_shape(cosmology, _PROBE_REDSHIFTS), self.backgrounds)
        return found


def _is_within(cosmology: Cosmology, ranges: dict[str, tuple[float, float]]) -> bool:
    return all(low <= getattr(cosmology, key) <= high for key, (low, high) in ranges.items())


def _probed_spectrum(cosmology: Cosmology) -> Array:
    """At the masses that exist, and that a table reaches."""
    is_known = cosmology.has_spectrum_for(_PROBE_MASSES / 1e3, _PROBE_MASSES)
    return spectrum_shape(cosmology, _PROBE_MASSES[is_known & (cosmology.lightest_halo_mass() <= _PROBE_MASSES)])[1]


def _weighed(added: Array) -> Array:
    """The overall slope matters less than the changes of slope, as an emulator interpolates well along it."""
    return np.column_stack([added[:, 0] / 5, np.diff(added)])


def _furthest(probes: Array, known: Array) -> float:
    return float(cdist(probes, known).min(axis=1).max(initial=0))
