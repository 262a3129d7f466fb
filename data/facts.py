"""What is known about a target: the settings first, then what its file says, and never a guess."""

import logging
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from pydantic import ValidationError

from halocal.model import ModelError
from halocal.model.cosmology import BACKGROUND_KEYS, COCO, GYR_PER_MPC_OVER_KM_S, Cosmology
from halocal.model.cosmology.expansion import NEUTRINO_MASS_PER_DENSITY

from .errors import DataError, MissingKeys
from .files.columns import Column
from .files.units import parse_mass_unit
from .settings import LOG10_MASS_LIMITS, NOISE_AMPLITUDES, CosmologySettings, TargetSettings

COSMOLOGY_KEYS = ("omega_m", "omega_b", "H0", "sigma8", "ns")
TABULATED = "spectrum", "expansion_history", "growth_history"  # our own files name these, and do not hold them
_LARGEST_LOG_CONCENTRATION = 3.5
_FLAT_IF_STATED, _FLAT_IF_INFERRED = 5e-4, 0.005
"""Curvatures under these are the radiation that a header leaves out, or the rounding of its densities."""


def _model(key: str) -> type[CosmologySettings | TargetSettings]:
    return CosmologySettings if key in CosmologySettings.model_fields else TargetSettings


def _full_name(key: str) -> str:
    return f"target.cosmology.{key}" if _model(key) is CosmologySettings else f"target.{key}"


def _agree(first: Any, second: Any) -> bool:
    if isinstance(first, str) or isinstance(second, str):
        return bool(first == second)
    return math.isclose(first, second, rel_tol=1e-4, abs_tol=1e-4)


def _show(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.6g}"


def list_keys(keys: Iterable[str]) -> str:
    """One line for each key, with its description."""
    return "\n".join(f"  {_full_name(key)}: {_model(key).model_fields[key].description}" for key in keys)


class Facts:
    """Collects what a reader finds, by the name of its setting, and the notes that explain it.

    With `for_fit`, a request for a missing key also asks for all that a fit will need.
    """

    def __init__(self, source: str, settings: TargetSettings, for_fit: bool = False) -> None:
        self.source = source
        self.settings = settings
        self.for_fit = for_fit
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.found: dict[str, Any] = {}
        self.spectrum_keys: tuple[str, ...] = ("omega_b", "ns")
        """The keys that the power spectrum needs besides omega_m, H0 and sigma8."""
        self.promised: set[str] = set()
        """Keys that the reader can work out once it has the others."""
        self.advice = ""
        """What to add to a request for missing keys."""
        self.identity: dict[str, Any] = {}
        """Those fields of the `Target` that say what it is: name, label, checksum, family and the like."""
        self.universe: Cosmology | None = None
        """The whole cosmology, if it was given as an object, which may hold more than the keys do."""

    def error(self, message: str, place: str = "") -> DataError:
        return DataError(f"{self.source}{', ' + place if place else ''}: {message}")

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        """Record something that may make a fit wrong."""
        if text not in self.warnings:
            self.warnings.append(text)

    def log_warnings(self, label: str) -> None:
        for warning in self.warnings:
            logging.getLogger("halocal").warning("%s: %s", label, warning)

    def given(self, key: str) -> Any:
        return getattr(self.settings.cosmology if _model(key) is CosmologySettings else self.settings, key)

    def get(self, key: str) -> Any:
        given = self.given(key)
        return self.found.get(key) if given is None else given

    def offer(self, key: str, value: Any) -> None:
        """Record what the file says for `key`."""
        if (given := self.given(key)) is not None:
            if not _agree(given, value):
                self.note(f"{_full_name(key)} = {_show(given)} is used in place of the file's {_show(value)}.")
            return
        try:
            value = getattr(_model(key)(**{key: value}), key)
        except ValidationError as error:
            raise self.error(
                f"it gives {key} = {_show(value)}, but {error.errors()[0]['msg'].lower()}. "
                f"Correct the file, or set {_full_name(key)}."
            ) from None
        if not _agree(earlier := self.found.setdefault(key, value), value):
            raise self.error(f"it gives {key} as both {_show(earlier)} and {_show(value)}. Set {_full_name(key)}.")

    def offer_densities(
        self,
        omega_m: float | None,
        omega_lambda: float | None,
        omega_k: float | None = None,
        omega_nu: float | None = None,
    ) -> None:
        """Record the matter, curvature and neutrinos that a file's densities today imply.

        `omega_m` may leave the massive neutrinos out, if the sum of all the densities shows that it does.
        """
        per_mass = self.get("H0") and 1 / NEUTRINO_MASS_PER_DENSITY / (self.get("H0") / 100) ** 2
        if omega_nu and omega_nu > 0:
            self.require("H0")
            self.offer("neutrino_mass", float(f"{omega_nu / per_mass:.5g}"))
        else:
            omega_nu = (per_mass or 0.0) * (self.get("neutrino_mass") or 0.0)
        if omega_k is not None and abs(omega_k) > _FLAT_IF_STATED:
            self.offer("omega_k", omega_k)
        if omega_m is None:
            return
        rest = 0.0 if omega_lambda is None else 1 - omega_m - omega_lambda - (self.get("omega_k") or 0.0)
        if abs(rest - omega_nu) < abs(rest):
            self.note(f"The file's omega_m = {omega_m:g} leaves out the massive neutrinos, so they are added.")
            omega_m, rest = round(omega_m + omega_nu, 8), rest - omega_nu
        self.offer("omega_m", omega_m)
        if abs(rest) <= _FLAT_IF_INFERRED:
            return
        unclosed = f"omega_m = {omega_m:g} and omega_lambda = {omega_lambda:g} do not sum to 1"
        is_corrected = not _agree(self.get("omega_m"), omega_m)
        if is_corrected or self.given("omega_k") is not None:
            self.note(f"The file's {unclosed}; the model is {'curved' if self.get('omega_k') else 'flat'}.")
        elif omega_k is not None:
            raise self.error(f"its {unclosed} with its omega_k = {omega_k:g}. Set target.cosmology.omega_k.")
        else:
            self.offer("omega_k", round(rest, 8))
            self.warn(
                f"The file's {unclosed}, so the universe is taken to be curved, with omega_k = {rest:.3g}. If it is "
                "flat, set target.cosmology.omega_k = 0, or target.cosmology.neutrino_mass if neutrinos are the rest."
            )

    def missing_for_fit(self) -> list[str]:
        keys = ["mass_definition", "redshift", "omega_m", "H0", "sigma8", *self.spectrum_keys]
        if self.get("noise") != "none" or self.noise_amplitude is not None or self.settings.min_particles:
            keys.append("particle_mass")
        if self.noise_amplitude is None:
            keys.append("noise")
        if self.settings.relaxation_crossings is None:
            keys.append("relaxation_time")
        return [key for key in keys if self.get(key) is None and key not in self.promised]

    def require(self, *keys: str) -> None:
        """Ask, in one message, for whichever of `keys` are unknown."""
        missing = [key for key in keys if self.get(key) is None]
        if missing and self.for_fit:
            missing += self.missing_for_fit()
        if missing := list(dict.fromkeys(missing)):
            raise MissingKeys(
                f"{self.source} does not say all that is needed. Give these keys in the configuration, "
                f"or each as --set KEY=VALUE:\n{list_keys(missing)}\n{self.advice}".rstrip(),
                missing,
            )

    @property
    def noise_amplitude(self) -> float | None:
        """The configuration wins over the file, and within each an amplitude wins over a name."""
        amplitude = self.given("noise_amplitude") if self.given("noise") else self.get("noise_amplitude")
        return NOISE_AMPLITUDES.get(self.get("noise")) if amplitude is None else amplitude

    def relaxation_time(self) -> float:
        """Gyr. The crossing time 2 r200c/V200c is 0.2/H(z) for every halo."""
        crossings = self.settings.relaxation_crossings
        if crossings is None or self.settings.relaxation_time is not None:
            if crossings is not None:
                self.note("target.relaxation_time is used in place of target.relaxation_crossings.")
            return float(self.get("relaxation_time"))
        self.require("omega_m", "H0", "redshift")
        time = crossings * 0.2 * GYR_PER_MPC_OVER_KM_S / float(self.expansion().hubble_rate(self.get("redshift")))
        stated = self.found.get("relaxation_time")
        instead = f", used in place of the file's {stated:g}" if stated else ""
        self.note(f"target.relaxation_crossings = {crossings:g} is {time:.3g} Gyr{instead}.")
        return time

    def background(self) -> dict[str, Any]:
        """Whatever is known of the curvature, dark energy, neutrinos and radiation."""
        return {key: value for key in BACKGROUND_KEYS if (value := self.get(key)) is not None}

    def expansion(self) -> Cosmology:
        """A cosmology good for ages and halo densities alone, which do not depend on the spectrum."""
        if self.universe:
            return self.universe
        self.require("omega_m", "H0")
        omega_m = self.get("omega_m")
        try:
            return Cosmology(omega_m, 0.15 * omega_m, self.get("H0"), COCO.sigma8, COCO.ns, **self.background())
        except ModelError as error:
            raise self.error(f"its cosmology cannot be modelled. {error}") from None

    def halo_density(self, definition: str) -> float:
        """Mean physical density of the target's halos in this definition, in Msun/Mpc³."""
        self.require("omega_m", "H0", "redshift")
        return float(self.expansion().halo_density(self.get("redshift"), definition))

    def mass_keys(self) -> list[str]:
        """The keys needed to turn the file's masses into Msun."""
        unit = parse_mass_unit(self.get("mass_units") or "")
        return ["mass_units", "H0"] if unit and unit.per_h else ["mass_units"]

    def log10_mass(self, values: np.ndarray, log: bool = False) -> np.ndarray:
        """log10(M/Msun) of masses in the file's units; `log` if their column is named as a logarithm."""
        self.require(*self.mass_keys())
        unit = parse_mass_unit(self.get("mass_units"))
        assert unit is not None
        unit = unit._replace(log=unit.log or log)
        h = self.get("H0") / 100 if unit.per_h else 1.0
        self.note(f"Masses are read as {unit}" + (f" and converted with h = {h:g}." if unit.per_h else "."))
        with np.errstate(divide="ignore", invalid="ignore"):
            return (values if unit.log else np.log10(values)) + (unit.power - math.log10(h))

    def implausible_mass(self, value: float) -> str:
        """What to say of a mass that no halo has."""
        low, high = LOG10_MASS_LIMITS
        return (
            f"a mass of {value:g} is not between 1e{low:.0f} and 1e{high:.0f} Msun when read as "
            f"{self.get('mass_units')}. Check whether masses are logarithms or in units of 1e10 Msun, "
            'and set target.mass_units, for example to "log10(Msun/h)" or "1e10 Msun/h".'
        )

    def concentration_is_log(self, column: Column, largest: float) -> bool:
        """Whether `column`, whose values reach about `largest`, holds log10 c."""
        if column.log:
            self.offer("concentration_units", "log10")
        elif largest <= _LARGEST_LOG_CONCENTRATION and self.get("concentration_units") is None:
            self.note(f"'{column.name}' reaches only {largest:.3g}: it may hold logarithms.")
            self.require("concentration_units")
        return bool(self.get("concentration_units") == "log10")


def is_plausible(log10_mass: np.ndarray) -> np.ndarray:
    return (log10_mass >= LOG10_MASS_LIMITS[0]) & (log10_mass <= LOG10_MASS_LIMITS[1])
