"""A `Cosmology` from a name, a mapping, or an object of astropy or colossus."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from halocal.data.linearity import doubt_of_linearity
from halocal.data.spectrum import alter_cosmology
from halocal.model import COCO, MULTIDARK, Cosmology
from halocal.model.cosmology import CMB_TEMPERATURE, SYMPHONY

from ..config.loading import load_config
from ..errors import InputError, nearest
from .quantities import one_number
from .warning import warn

# Planck Collaboration (2020), table 2, with lensing and BAO. Its omega_m includes one neutrino of 0.06 eV.
PLANCK18 = Cosmology(omega_m=0.3111, omega_b=0.0490, H0=67.66, sigma8=0.8102, ns=0.9665)
NAMED = {"planck18": PLANCK18, "coco": COCO, "multidark": MULTIDARK, "symphony": SYMPHONY, "cozmic": SYMPHONY}
STANDARD_NEUTRINOS = 3.046
_SPELLINGS = {"Om0": "omega_m", "Ob0": "omega_b", "n_s": "ns", "sigma_8": "sigma8"}
_SAMPLED_REDSHIFTS = np.array([0.0, 0.5, 1.0, 2.0, 5.0])


class _Departure(NamedTuple):
    """A way in which a cosmology may differ from flat ΛCDM with massless neutrinos."""

    text: str
    size: float
    negligible: float


def as_cosmology(given: Any, default: Callable[[], Cosmology] = lambda: PLANCK18) -> Cosmology:
    """None is the default, and a mapping holds changes to it. What cannot be modelled is refused or warned of."""
    packages = {kind.__module__.partition(".")[0] for kind in type(given).__mro__}
    if isinstance(given, Cosmology):
        if doubt := doubt_of_linearity(given):
            warn(doubt)
        return given
    if isinstance(given, str):
        return _named(given)
    if given is None or isinstance(given, Mapping):
        return _changed(default(), given or {})
    if "astropy" in packages and hasattr(given, "Ode0"):
        return _from_astropy(given)
    if "colossus" in packages and hasattr(given, "Ode0"):
        return _from_colossus(given)
    raise InputError(
        f"cosmology is of the type {type(given).__name__}. Give a name such as 'planck18', a mapping such as "
        "{'sigma8': 0.83}, or a cosmology of astropy, colossus or halocal."
    )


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
    if not changes:
        return cosmology
    settings = {}
    for given, value in changes.items():
        key = _SPELLINGS.get(given, given)
        if key == "flat":  # as colossus's dictionaries have it
            if not value:
                raise InputError("The cosmology is not flat, and only flat ΛCDM is modelled. Give a flat one.")
            continue
        if f"target.cosmology.{key}" in settings:
            raise InputError(f"The cosmology gives {key} twice, once as {given}. Give it once.")
        if hasattr(value, "unit"):
            value = one_number(given, value, "km / (s Mpc)" if key == "H0" else "")
        settings[f"target.cosmology.{key}"] = value
    return alter_cosmology(cosmology, load_config(settings=settings).target.cosmology)


def _from_astropy(given: Any) -> Cosmology:
    """Massive neutrinos are counted as matter. astropy keeps σ8 and ns, if at all, in `meta`."""
    name = f"astropy's cosmology {given.name or type(given).__name__}"
    neutrino_mass = 0.0 if given.m_nu is None else float(given.m_nu.to_value("eV").sum())
    omega_neutrino = neutrino_mass / 93.14 / given.h**2
    _check(name, given.Ok0, given.w(_SAMPLED_REDSHIFTS), neutrino_mass, given.Tcmb0.to_value("K"), given.Neff)
    meta = given.meta
    values = {
        "omega_m": given.Om0 + omega_neutrino,
        "omega_b": given.Ob0 or None,
        "H0": given.H0,
        "sigma8": meta.get("sigma8", meta.get("sigma_8")),
        "ns": meta.get("n", meta.get("ns", meta.get("n_s"))),
    }
    if missing := [key for key, value in values.items() if value is None]:
        raise InputError(
            f"{name} does not give {' or '.join(missing)}, which the power spectrum needs. "
            "Make it with Ob0=0.049, meta={'sigma8': 0.81, 'n': 0.965}, or your own values."
        )
    return _changed(PLANCK18, values)


def _from_colossus(given: Any) -> Cosmology:
    name = f"colossus's cosmology {given.name}"
    if given.power_law:
        raise InputError(f"{name} has a power-law spectrum, which is not modelled. Give a ΛCDM one.")
    _check(name, given.Ok0, given.wz(_SAMPLED_REDSHIFTS), 0.0, given.Tcmb0, given.Neff)
    return _changed(PLANCK18, {key: getattr(given, key) for key in ("Om0", "Ob0", "H0", "sigma8", "ns")})


def _check(name: str, curvature: float, w: Any, neutrino_mass: float, temperature: float, neutrinos: float) -> None:
    """A CMB temperature of zero is how astropy says that radiation is left out, as it is here."""
    furthest_w = np.ravel(w)[np.abs(np.add(w, 1)).argmax()]
    departures = [
        _Departure(f"curvature (Ok0 = {curvature:.3g})", curvature, 0.002),
        _Departure(f"dark energy with w = {furthest_w:.4g}", furthest_w + 1, 0.01),
        _Departure(f"massive neutrinos ({neutrino_mass:.3g} eV)", neutrino_mass, 0.125),
    ]
    if temperature > 0:
        departures += [
            _Departure(
                f"a CMB temperature of {temperature:.4g} K", _beyond(temperature - CMB_TEMPERATURE, 0.003), 0.03
            ),
            _Departure(f"Neff = {neutrinos:.4g}", _beyond(neutrinos - STANDARD_NEUTRINOS, 0.05), 0.2),
        ]
    if refused := [departure.text for departure in departures if not abs(departure.size) <= departure.negligible]:
        raise InputError(
            f"{name} has {' and '.join(refused)}, and only flat ΛCDM with standard, light neutrinos is modelled. "
            "Give such a cosmology. A spectrum of your own may be given as its power_spectrum."
        )
    if ignored := [departure.text for departure in departures if abs(departure.size) > 1e-9]:
        warn(
            f"{name} has {' and '.join(ignored)}, which halocal does not model. The effect is negligible, so flat "
            "ΛCDM with the same total matter density and sigma8 is used."
        )


def _beyond(difference: float, rounding: float) -> float:
    """Zero where sources differ only in how they round a standard value."""
    return 0.0 if abs(difference) <= rounding else difference


def nearest_named(cosmology: Cosmology) -> Cosmology:
    """The named cosmology that this is, if their parameters agree to 0.1%, as astropy's Planck18 and ours do."""
    keys = "omega_m", "omega_b", "H0", "sigma8", "ns"
    for named in NAMED.values():
        if all(abs(getattr(cosmology, key) / getattr(named, key) - 1) < 1e-3 for key in keys):
            return replace(cosmology, **{key: getattr(named, key) for key in keys})
    return cosmology
