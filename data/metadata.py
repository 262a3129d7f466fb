"""Values that a header or HDF5 attributes state, under the names that simulation codes give them."""

import re
from collections.abc import Iterable, Sequence

from halocal.model.cosmology import BACKGROUND_KEYS

from .facts import Facts
from .files.columns import Column, simplify
from .files.header import NUMBER
from .files.units import parse_mass_unit
from .settings import OVERSHOOT

_NUMBERS = {
    "redshift": "z|redshift",
    "scale": "a|scale|scalefactor",
    "omega_m": "om|om0|omegam|omegam0|omega0|omegamatter",
    "omega_lambda": "ol|ode0|omegal|omegalambda|omegade|omegadarkenergy",
    "omega_k": "ok0|omegak|omegak0|omegacurvature",
    "omega_nu": "onu0|omeganu|omeganu0|omeganeutrino|omeganeutrinos",
    "w0": "w0|wde|wofde",
    "w": "w",
    "wa": "wa",
    "neutrino_mass": "neutrinomass|mnu|summnu",
    "neutrino_species": "neutrinospecies",
    "cmb_temperature": "cmbtemperature",
    "n_eff": "neff",
    "wdm_mass": "wdmmass",
    "omega_b": "ob|ob0|omegab|omegab0|omegabaryon",
    "H0": "h|h0|hubble|hubbleparam|hubbleconstant",
    "sigma8": "sigma8",
    "ns": "ns",
    "particle_mass": "particlemass|massparticle",
    "relaxation_time": "relaxationtime",
    "noise_amplitude": "noiseamplitude",
    "box": "boxsize",
}
_WORDS = {"massdefinition": "mass_definition", "concentrationunits": "concentration_units", "noise": "noise"}
_UNITS = {
    "H0": ("", "km/s/mpc"),
    "relaxation_time": ("", "gyr"),
    "box": ("mpc/h",),
    "neutrino_mass": ("", "ev"),
    "cmb_temperature": ("", "k"),
    "wdm_mass": ("", "kev"),
}


def _key(name: str) -> str | None:
    return next((key for key, names in _NUMBERS.items() if simplify(name) in names.split("|")), None)


def describes_background(name: str) -> bool:
    """Whether a value of this name is one by which a universe may differ from flat ΛCDM."""
    return _key(name) in (*BACKGROUND_KEYS, "omega_nu")


def to_redshift(scale: float) -> float:
    """Last snapshots often overshoot a = 1 slightly."""
    return 0.0 if 1 <= scale < 1 + OVERSHOOT else 1 / scale - 1 if scale > 0 else -1.0


def offer_metadata(pairs: Iterable[tuple[str, str]], masses: list[Column], facts: Facts) -> float | None:
    """Offer the stated values and the units of the columns of `masses`. Returns the box size in Mpc/h."""
    numbers: dict[str, float] = {}
    matter, particle_masses = [], []
    units = [column.unit for column in masses if column.unit not in ("", "dex", "log10")]
    for name, text in pairs:
        name, key = simplify(name), _key(name)
        if name in ("massunit", "massunits"):
            units.append(text)
        elif name in _WORDS:
            facts.offer(_WORDS[name], text.lower())
        elif key is None:
            continue
        elif not (quantity := _quantity(key, text)):
            _refuse_unread(name, text, facts)
        elif key == "particle_mass":
            particle_masses.append(quantity)
        elif key == "omega_m":
            matter.append(quantity[0])
        elif key in ("box", "w", "n_eff", "omega_lambda", "omega_k", "omega_nu"):
            numbers[key] = quantity[0]
        else:
            _offer_number(key, quantity[0], facts)
    _offer_background(matter, numbers, facts)
    _offer_mass_units(units, facts)
    for value, unit in particle_masses:
        _offer_particle_mass(value, unit, facts)
    return numbers.get("box")


def _quantity(key: str, text: str) -> tuple[float, str] | None:
    """A number and its unit, if that is one which `key` may have."""
    if not (found := re.fullmatch(rf"({NUMBER})\s*(.*)", text)):
        return None
    if key != "particle_mass" and found[2].lower().replace(" ", "") not in _UNITS.get(key, ("",)):
        return None
    return float(found[1].lower().translate(str.maketrans(",d−", ".e-"))), found[2]


def _refuse_unread(name: str, text: str, facts: Facts) -> None:
    """Any other value that is not understood is asked for later. These have defaults, and would be lost in silence."""
    key = "neutrino_mass" if _key(name) == "omega_nu" else _key(name)
    if key in (*BACKGROUND_KEYS, "wdm_mass") and key != "n_eff" and facts.given(key) is None:
        raise facts.error(f"its {name} = '{text[:40]}' is not understood. Correct it, or set target.cosmology.{key}.")


def _offer_number(key: str, value: float, facts: Facts) -> None:
    if key == "redshift":
        facts.offer(key, 0.0 if -OVERSHOOT < value < 1e-9 else value)
    elif key == "scale":
        facts.offer("redshift", to_redshift(value))
    elif key == "H0":  # consistent-trees writes h as h0, and no universe has H0 under 2 km/s/Mpc
        facts.offer(key, round(100 * value, 10) if value < 2 else value)
    elif key != "omega_b" or value != 0:  # a run without gas had baryons in its initial spectrum all the same
        facts.offer(key, value)


def _offer_background(matter: Sequence[float | None], numbers: dict[str, float], facts: Facts) -> None:
    """What means something only beside the other values. A bare w or n_eff may be anything."""
    for omega_m in matter or [None]:
        facts.offer_densities(omega_m, numbers.get("omega_lambda"), numbers.get("omega_k"), numbers.get("omega_nu"))
    if numbers.get("w", 0) < 0 and "w0" not in facts.found:
        facts.offer("w0", numbers["w"])
    if "n_eff" in numbers and facts.get("cmb_temperature"):
        facts.offer("n_eff", numbers["n_eff"])


def _offer_mass_units(texts: list[str], facts: Facts) -> None:
    units = []
    for text in texts:
        if (unit := parse_mass_unit(text)) is None:
            facts.note(f"The mass unit '{text}' is not understood.")
            return
        units.append(unit)
    for unit in units:
        facts.offer("mass_units", str(unit._replace(log=any(each.log for each in units))))


def _offer_particle_mass(value: float, text: str, facts: Facts) -> None:
    unit = parse_mass_unit(text or facts.get("mass_units") or "")
    if unit is None or (not text and (unit.per_h or unit.power or value < 20)):
        facts.note(f"The particle mass, {value:g}, is not used: its unit is in doubt.")
    elif unit.per_h and facts.get("H0") is None:
        facts.note(f"The particle mass, {value:g} {unit}, cannot be used without H0.")
    elif not (text and unit.log):
        facts.offer("particle_mass", value * 10**unit.power / (facts.get("H0") / 100 if unit.per_h else 1))
