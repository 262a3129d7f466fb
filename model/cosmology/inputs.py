"""What a user gives a `Cosmology`, checked and turned into plain floats and tuples."""

import math
from numbers import Real
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ModelError

Columns = tuple[tuple[float, ...], tuple[float, ...]]

LEAST_REDSHIFT = 10.0  # that a history must reach
_SAMPLED_REDSHIFTS = np.expm1(np.linspace(0.0, math.log(201.0), 266))  # of a history that is given as a function
_LIMITS = {
    "omega_m": (1e-3, 1 - 1e-9, "Give 0 < omega_b < omega_m < 1"),
    "omega_b": (1e-9, 1.0, "Give 0 < omega_b < omega_m < 1"),
    "H0": (10.0, 1000.0, "Give it in km/s/Mpc, such as 70, and not h"),
    "sigma8": (1e-6, 100.0, "Give one above zero, such as 0.81"),
    "ns": (-3.0, 4.0, "Give the primordial index, such as 0.965"),
    "wdm_mass": (0.1, 1000.0, "Give 0.1 to 1000 keV, or None"),
    "omega_k": (-0.5, 0.95, "Give -0.5 to 0.95"),
    "w0": (-3.0, -0.2, "Give -3 to -0.2"),
    "wa": (-5.0, 3.0, "Give -5 to 3"),
    "neutrino_mass": (0.0, 3.0, "Give the sum of the masses, from 0 to 3 eV"),
    "neutrino_species": (1.0, 6.0, "Give 1 to 6"),
    "cmb_temperature": (0.0, 5.0, "Give it in K, or 0 for no radiation"),
    "n_eff": (0.0, 10.0, "Give 0 to 10"),
}


def as_number(name: str, given: Any) -> float:
    """A parameter within its limits."""
    if type(given) is np.ndarray and given.ndim == 0:
        given = given.item()
    if isinstance(given, bool) or not isinstance(given, Real):
        raise ModelError(f"{name} = {given!r} is not a plain number. Give one, without units.")
    low, high, mend = _LIMITS[name]
    if not low <= (number := float(given)) <= high:
        raise ModelError(f"{name} = {number:g} is out of range. {mend}.")
    return number


def as_spectrum(given: Any) -> Columns:
    """(k, P), with k rising."""
    wavenumber, power = _columns("spectrum", "k in 1/Mpc and P", given)
    if wavenumber[0] <= 0 or power.min() < 0 or power[0] == 0:
        raise ModelError("spectrum holds values below or at zero. Give k in 1/Mpc and P, and not their logarithms.")
    return tuple(wavenumber.tolist()), tuple(power.tolist())


def as_history(name: str, given: Any) -> Columns:
    """(z, H) or (z, D), with z rising from 0."""
    if callable(given):
        given = _SAMPLED_REDSHIFTS, [given(redshift) for redshift in _SAMPLED_REDSHIFTS]
    is_growth = name == "growth_history"
    redshift, values = _columns(name, f"z and {'D' if is_growth else 'H'}", given)
    if abs(redshift[0]) > 1e-9 or redshift[-1] < LEAST_REDSHIFT:
        raise ModelError(
            f"{name} spans z = {redshift[0]:.3g} to {redshift[-1]:.3g}, but halos remember more. "
            f"Give redshifts, not scale factors, from 0 to {LEAST_REDSHIFT:g} or more."
        )
    if values.min() <= 0 or (np.any(np.diff(values) >= 0) if is_growth else values[-1] <= values[0]):
        raise ModelError(f"{name} must be above zero, and {'fall' if is_growth else 'rise'} with z. Check its order.")
    return tuple(redshift.tolist()), tuple(values.tolist())


def _columns(name: str, contents: str, given: Any) -> Array:
    """Two rows, the first of which rises, from a pair of arrays or a table of two columns."""
    try:
        table = np.array(given, float)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim == 2 and len(table) != 2:
        table = table.T
    if table.ndim != 2 or len(table) != 2 or table.shape[1] < 2 or not np.isfinite(table).all():
        raise ModelError(f"{name} is not usable. Give a pair of finite arrays of one length: {contents}.")
    if table[0, 0] > table[0, -1]:
        table = table[:, ::-1]
    if np.any(np.diff(table[0]) <= 0):
        raise ModelError(f"{name} is out of order, or repeats a row. Give {contents}, sorted by the first.")
    return table
