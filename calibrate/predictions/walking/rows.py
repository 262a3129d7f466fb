"""Checking the arrays in which a user gives merger trees."""

import numpy as np
from numpy.typing import ArrayLike

from halocal.model.arrays import Array
from halocal.model.trees.rows import Rows

from ...errors import InputError
from ..quantities import MASS_RANGE, plain_numbers

REDSHIFT_RANGE = -0.01, 1000.0  # a simulation's last snapshot often overshoots a = 1


def checked_rows(mass: Array, redshift: Array, descendant: ArrayLike, host: ArrayLike | None) -> Rows:
    """Refuse arrays that are not trees, naming the first row at fault."""
    if mass.ndim != 1 or not mass.size:
        raise InputError(f"mass has the shape {mass.shape}. Give a one-dimensional array, with an entry for each halo.")
    if redshift.shape != mass.shape:
        raise InputError(f"redshift has the shape {redshift.shape}, and mass {mass.shape}. Give one for each halo.")
    usable = (mass == 0) | ((mass >= MASS_RANGE[0]) & (mass <= MASS_RANGE[1]))
    _refuse("mass", mass, ~usable, "Give masses from 1e3 to 1e17 Msun, not their logarithms, or 0 for a subhalo.")
    usable = (redshift >= REDSHIFT_RANGE[0]) & (redshift <= REDSHIFT_RANGE[1])
    _refuse("redshift", redshift, ~usable, "Give redshifts from 0 to 1000.")

    descendants = _indices("descendant", descendant, mass.size)
    backwards = (descendants >= 0) & (redshift[descendants] >= redshift)
    _refuse("descendant", descendants, backwards, "That row is not at a lower redshift, as a descendant must be.")
    hosts = np.full(mass.size, -1) if host is None else _outermost(_indices("host", host, mass.size))
    if not np.any((hosts < 0) & (mass > 0)):
        raise InputError("No row is a host halo with a mass. Give -1 as the host of each halo that is not a subhalo.")
    return Rows(mass, redshift, descendants, hosts)


def _refuse(name: str, values: Array, bad: Array, mend: str) -> None:
    if bad.any():
        row = int(bad.argmax())
        raise InputError(f"{name}[{row}] is {values[row]:.10g}. {mend}")


def _indices(name: str, given: ArrayLike, rows: int) -> Array:
    values = plain_numbers(name, given)
    if values.shape != (rows,):
        raise InputError(f"{name} has the shape {values.shape}, and mass {(rows,)}. Give one for each halo.")
    usable = (values >= -1) & (values < rows) & (values == np.floor(values))
    _refuse(name, values, ~usable, f"Give the index of a row, from 0 to {rows - 1}, or -1 for none, and not an ID.")
    return values.astype(np.int64)


def _outermost(host: Array) -> Array:
    """Follow subhalos of subhalos outwards. A halo that names itself as its host is a host."""
    itself = np.arange(host.size)
    is_host = (host < 0) | (host == itself)
    outer = np.where(is_host, itself, host)
    for _ in range(6):  # each pass doubles the depth of nesting that is undone
        outer = outer[outer]
    _refuse("host", host, ~is_host[outer], "Following the hosts from there leads in a circle.")
    return np.where(is_host, -1, outer)
