"""A `Cosmology` from a name, a mapping, or another library's object."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

from halocal.data.linearity import doubt_of_linearity
from halocal.data.spectrum import alter_cosmology
from halocal.data.turnover import doubt_of_units
from halocal.model import COCO, MULTIDARK, Cosmology, ModelError
from halocal.model.cosmology import CMB_TEMPERATURE, SYMPHONY

from ..config.loading import load_config
from ..errors import InputError, nearest
from .libraries import from_library
from .quantities import one_number
from .warning import warn

# Planck Collaboration (2020), table 2, with lensing and BAO. Its omega_m includes one neutrino of 0.06 eV.
PLANCK18 = Cosmology(omega_m=0.3111, omega_b=0.0490, H0=67.66, sigma8=0.8102, ns=0.9665)
NAMED = {"planck18": PLANCK18, "coco": COCO, "multidark": MULTIDARK, "symphony": SYMPHONY, "cozmic": SYMPHONY}
_SPELLINGS = {
    "Om0": "omega_m",
    "Ob0": "omega_b",
    "Ok0": "omega_k",
    "n_s": "ns",
    "sigma_8": "sigma8",
    "Tcmb0": "cmb_temperature",
    "Neff": "n_eff",
}
_UNITS = {"H0": "km / (s Mpc)", "neutrino_mass": "eV", "wdm_mass": "keV", "cmb_temperature": "K"}
_TABLES = "spectrum", "expansion_history", "growth_history"  # fields of a `Cosmology` that no key of a file gives


def as_cosmology(given: Any, default: Callable[[], Cosmology] = lambda: PLANCK18) -> Cosmology:
    """None is the default, and a mapping holds changes to it."""
    if isinstance(given, Cosmology):
        return _doubted(given)
    if isinstance(given, str):
        return _named(given)
    if given is None or isinstance(given, Mapping):
        return _changed(default(), given or {})
    if cosmology := from_library(given):
        return cosmology
    raise InputError(
        f"cosmology is of the type {type(given).__name__}. Give a name such as 'planck18', a mapping such as "
        "{'sigma8': 0.83}, or a cosmology of halocal, astropy, colossus, CCL or CAMB."
    )


def _doubted(cosmology: Cosmology) -> Cosmology:
    """A table that was given in Python has passed no reader."""
    if cosmology.spectrum is not None and (doubt := _doubt(cosmology)):
        warn(doubt, "spectrum")
    return cosmology


@lru_cache(maxsize=16)
def _doubt(cosmology: Cosmology) -> str | None:
    return doubt_of_linearity(cosmology) or doubt_of_units(cosmology, "Give k in 1/Mpc.")


def _named(name: str) -> Cosmology:
    """Ours, or else one from colossus's list."""
    if name.lower() in NAMED:
        return NAMED[name.lower()]
    from colossus.cosmology.cosmology import cosmologies

    listed = {key.lower(): values for key, values in cosmologies.items() if values["Om0"] < 1}
    if name.lower() not in listed:
        raise InputError(
            f"There is no cosmology {name!r}. Did you mean {nearest(name, NAMED | listed)!r}? "
            f"The names are {', '.join(NAMED | listed)}."
        )
    return _changed(PLANCK18, listed[name.lower()])


def _changed(cosmology: Cosmology, changes: Mapping[str, Any]) -> Cosmology:
    values = _in_our_keys(changes)
    tables = {key: values.pop(key) for key in _TABLES if key in values}
    if values:
        is_plain = all(isinstance(value, float) for value in values.values())  # a file must be read each time
        cosmology = (_altered if is_plain else _altered.__wrapped__)(cosmology, tuple(values.items()))
    if not tables:
        return cosmology
    try:
        return _doubted(replace(cosmology, **tables))
    except ModelError as error:
        raise InputError(str(error)) from None


@lru_cache(maxsize=16)
def _altered(cosmology: Cosmology, changes: tuple[tuple[str, Any], ...]) -> Cosmology:
    settings = {f"target.cosmology.{key}": value for key, value in changes}
    return alter_cosmology(cosmology, load_config(settings=settings).target.cosmology)


def _in_our_keys(changes: Mapping[str, Any]) -> dict[str, Any]:
    """The dictionaries of colossus and of `Cosmology.to_dict` are understood."""
    values = {}
    for given, value in changes.items():
        if (key := _SPELLINGS.get(given, given)) in values:
            raise InputError(f"The cosmology gives {key} twice, once as {given}. Give it once.")
        values[key] = one_number(given, value, _UNITS.get(key, "")) if hasattr(value, "unit") else value
    if "relspecies" in values:
        temperature = values.get("cmb_temperature", CMB_TEMPERATURE)
        values["cmb_temperature"] = temperature if values.pop("relspecies") else 0.0
    if values.get("de_model") in ("lambda", "w0", "w0wa"):
        del values["de_model"]
    if not values.pop("flat", True) and "omega_k" not in values:
        if not {"omega_m", "Ode0"} <= set(values):
            raise InputError("The cosmology is not flat. Give its omega_k, or its Om0 and Ode0.")
        values["omega_k"] = 1 - values["omega_m"] - values.pop("Ode0")
    return values
