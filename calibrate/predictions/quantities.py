"""Plain numbers from what users pass: lists, arrays, and astropy's quantities and columns."""

from typing import Any

import numpy as np

from halocal.data.settings import OVERSHOOT
from halocal.model import MassDefinition, ModelError
from halocal.model.arrays import Array
from halocal.model.scatter import MEASURES, Measure

from ..errors import InputError

MASS_RANGE = 1e3, 1e17  # Msun
MAX_REDSHIFT = 30.0


def plain_numbers(name: str, given: Any, unit: str = "", h: float | None = None) -> Array:
    """`given` as floats in `unit`. With `h`, a quantity may hold astropy's `littleh`. Masked entries become NaN."""
    if _has(given, "units"):  # pint, unyt, yt
        raise InputError(f"{name} has units that are not astropy's. Give plain numbers{unit and ' in '}{unit}.")
    if _has(given, "unit"):
        given = _converted(name, given, unit, h)
    try:
        if hasattr(given, "mask") and hasattr(given, "filled"):
            given = given.astype(float).filled(np.nan)
        if np.iscomplexobj(given):
            raise TypeError("it is complex")
        return np.asarray(given, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}.") from None


def one_number(name: str, given: Any, unit: str = "", h: float | None = None) -> float:
    values = plain_numbers(name, given, unit, h)
    if values.size != 1:
        raise InputError(f"{name} holds {values.size} numbers. Give one.")
    return values.item()


def one_count(given: Any) -> int:
    """A count may be written as 1e4."""
    if not (count := one_number("count", given)).is_integer():
        raise InputError(f"count = {count:g} is not a whole number. Give one of 1 or more.")
    return int(count)


def plain_redshifts(name: str, given: Any) -> Array:
    """The same for redshifts, of which those that rounding or a last snapshot has left just under 0 are 0."""
    values = plain_numbers(name, given)
    return np.where((values < 0) & (values > -OVERSHOOT), 0.0, values)


def one_redshift(given: Any) -> float:
    return one_number("redshift", plain_redshifts("redshift", given))


def checked_definition(given: Any) -> str:
    """The name of a mass definition, in its one spelling."""
    try:
        return str(MassDefinition.parse(given))
    except ModelError as error:
        raise InputError(str(error)) from None


def checked_measure(given: Any) -> Measure:
    """The value of an argument `concentration_from`."""
    if given not in MEASURES:
        raise InputError(f"concentration_from = {given!r} is not known. Give {' or '.join(map(repr, MEASURES))}.")
    return given


def check_halos(mass: Array, redshift: Array) -> None:
    """Refuse masses, in Msun, and redshifts for which no trees are grown."""
    if mass.size and not (mass.min() >= MASS_RANGE[0] and mass.max() <= MASS_RANGE[1]):
        bad = mass[~((mass >= MASS_RANGE[0]) & (mass <= MASS_RANGE[1]))]
        raise InputError(
            f"A mass of {bad[0]:g} is out of range. Give masses from 1e3 to 1e17 Msun, not their logarithms."
        )
    if redshift.size and not (redshift.min() >= 0 and redshift.max() <= MAX_REDSHIFT):
        bad = redshift[~((redshift >= 0) & (redshift <= MAX_REDSHIFT))]
        raise InputError(f"A redshift of {bad[0]:g} is out of range. Give one from 0 to {MAX_REDSHIFT:g}.")


def _has(given: Any, attribute: str) -> bool:
    if isinstance(given, list | tuple):
        return any(_has(item, attribute) for item in given if type(item) is not float)
    return getattr(given, attribute, None) is not None


def _converted(name: str, given: Any, unit: str, h: float | None) -> Any:
    from astropy import units
    from astropy.cosmology import units as cosmological

    if isinstance(given, list | tuple):
        return [_converted(name, item, unit, h) for item in given]
    if getattr(given, "unit", None) is None:
        raise InputError(f"{name} mixes quantities with plain numbers. Give one kind.")
    try:
        quantity = given if isinstance(given, units.Quantity) else units.Quantity(given, subok=True)
        quantity = getattr(quantity, "physical", quantity)  # of a logarithmic unit
        powers = dict(zip(quantity.unit.bases, quantity.unit.powers, strict=True))
        if h and (power := powers.get(cosmological.littleh)):
            quantity = quantity * (h / cosmological.littleh) ** power
        values = quantity.to_value(unit, cosmological.dimensionless_redshift())
    except (TypeError, units.UnitsError):
        wanted = f"cannot be converted to {unit}" if unit else "is not a pure number"
        raise InputError(f"{name} is in {given.unit}, which {wanted}. Check its unit.") from None
    return np.where(getattr(given, "mask", False), np.nan, getattr(values, "unmasked", values))
