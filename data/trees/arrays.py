"""Checking the arrays in which a user gives merger trees or main branches. Masses are in Msun."""

import numpy as np

from halocal.model.trees.rows import Rows, branch_rows

from ..errors import DataError
from ..settings import OVERSHOOT

MASS_RANGE = 1e3, 1e17
REDSHIFT_RANGE = -OVERSHOOT, 1000.0
SAME_TIME = 0.01  # in ln a


def checked_rows(mass: np.ndarray, redshift: np.ndarray, descendant: np.ndarray, host: np.ndarray | None) -> Rows:
    """Refuse arrays that are not trees, naming the first row at fault."""
    if mass.ndim != 1 or not mass.size:
        raise DataError(
            f"mass has the shape {mass.shape}. Give an entry for each halo, or main branches (halo, snapshot) and no "
            "descendant."
        )
    if redshift.shape != mass.shape:
        raise DataError(f"redshift has the shape {redshift.shape}, and mass {mass.shape}. Give one for each halo.")
    _check_values(mass, redshift, mass == 0, "0 for a subhalo")
    descendants = _indices("descendant", descendant, mass.size)
    backwards = (descendants >= 0) & (redshift[descendants] >= redshift)
    _refuse("descendant", descendants, backwards, "That row is not at a lower redshift, as a descendant must be.")
    given = np.full(mass.size, -1) if host is None else _indices("host", host, mass.size)
    hosts, circular = outermost(given)
    _refuse("host", given, circular, "Following the hosts from there leads in a circle.")
    mend = "That row is at another redshift. Give the index of the row that a subhalo lies in, or -1, and not a flag."
    _refuse("host", given, at_another_time(given, redshift), mend)
    if not np.any((hosts < 0) & (mass > 0)):
        raise DataError("No row is a host halo with a mass. Give -1 as the host of each halo that is not a subhalo.")
    return Rows(mass, redshift, descendants, hosts)


def checked_branches(mass: np.ndarray, redshift: np.ndarray) -> tuple[Rows, np.ndarray]:
    """Main branches (halo, snapshot) as rows, and the row of each entry: -1 where its mass is NaN, 0 or -1."""
    if mass.ndim != 2 or redshift.shape not in (mass.shape[1:], mass.shape):
        raise DataError(
            f"mass has the shape {mass.shape}, and redshift {redshift.shape}. Give main branches as masses "
            "(halo, snapshot), with a redshift for each snapshot or for each mass."
        )
    is_absent = np.isnan(mass) | (mass == 0) | (mass == -1)
    if is_absent.all():
        raise DataError("No halo has a mass at any snapshot. Give masses in Msun.")
    _check_values(mass, np.where(is_absent, 0, redshift) if redshift.ndim == 2 else redshift, is_absent, "NaN for none")
    rows, row = branch_rows(mass, redshift)
    repeated = (rows.descendant >= 0) & (rows.redshift[rows.descendant] == rows.redshift)
    if repeated.any():
        raise DataError(
            f"A branch has two masses at z = {rows.redshift[repeated][0]:g}. Give each snapshot once, and for whole "
            "trees give each row's descendant."
        )
    return rows, row


def outermost(host: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The halo that subhalos of subhalos lie in, and whether there is none. One that names itself is a host."""
    itself = np.arange(host.size)
    is_host = (host < 0) | (host == itself)
    outer = np.where(is_host, itself, host)
    for _ in range(6):  # each pass doubles the depth of nesting that is undone
        outer = outer[outer]
    return np.where(is_host, -1, outer), ~is_host[outer]


def at_another_time(host: np.ndarray, redshift: np.ndarray) -> np.ndarray:
    """Whether each row names a host that is not of its own time."""
    return (host >= 0) & (np.abs(np.log((1 + redshift[host]) / (1 + redshift))) > SAME_TIME)


def _check_values(mass: np.ndarray, redshift: np.ndarray, is_absent: np.ndarray, absence: str) -> None:
    usable = is_absent | ((mass >= MASS_RANGE[0]) & (mass <= MASS_RANGE[1]))
    _refuse("mass", mass, ~usable, f"Give masses from 1e3 to 1e17 Msun, not their logarithms, or {absence}.")
    usable = (redshift >= REDSHIFT_RANGE[0]) & (redshift <= REDSHIFT_RANGE[1])
    _refuse("redshift", redshift, ~usable, "Give redshifts from 0 to 1000.")


def _refuse(name: str, values: np.ndarray, bad: np.ndarray, mend: str) -> None:
    if bad.any():
        index = [int(each) for each in np.unravel_index(bad.argmax(), bad.shape)]
        raise DataError(f"{name}{index} is {values[tuple(index)]:.10g}. {mend}")


def _indices(name: str, values: np.ndarray, rows: int) -> np.ndarray:
    mend = f"Give the index of a row, from 0 to {rows - 1}, or -1 for none"
    if values.dtype == bool:
        raise DataError(f"{name} holds booleans. {mend}. A mass of 0 marks a subhalo whose host is not known.")
    if values.shape != (rows,):
        raise DataError(f"{name} has the shape {values.shape}, and mass {(rows,)}. Give one for each halo.")
    _refuse(name, values, ~((values >= -1) & (values < rows) & (values == np.floor(values))), f"{mend}, and not an ID.")
    return values.astype(np.int64)
