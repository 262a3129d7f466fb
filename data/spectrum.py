"""Linear matter power spectra, as CAMB and CLASS write them."""

import os
import re
from pathlib import Path

import numpy as np

from .errors import DataError
from .facts import Facts
from .files.tables import TextTable

_MAX_ROWS = 100_000
_MIN_ROWS = 10


def read_spectrum(facts: Facts) -> np.ndarray | None:
    """The rows k and P of `target.cosmology.power_spectrum`, in its own units, if it is given."""
    if (name := facts.given("power_spectrum")) is None:
        return None
    try:
        table = TextTable(path := Path(os.path.expanduser(name)))  # noqa: PTH111, since it never raises
        k, power = _read(table)
    except DataError as error:
        raise DataError(f"target.cosmology.power_spectrum: {error}") from None
    column = table.find("wavenumber") or table.columns[0]
    label = re.sub(r"[\s^*{}]", "", f"{column.name} {column.unit}".lower())
    if re.search(r"h/mpc|hmpc-1|^k[/_]?h\b(?!z)", label):
        facts.offer("k_units", "h/Mpc")
    elif re.search(r"[(\[](1/mpc|mpc-1)[)\]]", label):
        facts.offer("k_units", "1/Mpc")
    unit = facts.get("k_units") or "in units not stated"
    facts.note(f"Power spectrum: {path.name}, k = {k[0]:.3g} to {k[-1]:.3g} {unit}.")
    return np.array([k, power])


def _read(table: TextTable) -> tuple[np.ndarray, np.ndarray]:
    k_column, power_column = table.find("wavenumber"), table.find("power")
    if len(table.columns) == 2:
        k_column = k_column or table.columns[power_column is table.columns[0]]
        power_column = table.columns[1 - k_column.index]
    if k_column is None or power_column is None:
        raise DataError(
            f"{table.path} has {len(table.columns)} columns, and no two are named k and P. Give CAMB's "
            "matterpower.dat or CLASS's pk.dat, not transfer functions."
        )
    columns = {"k": k_column, "power": power_column}
    rows = table.read(columns, _MAX_ROWS, "Thin it out.")
    for key, values in rows.values.items():
        if columns[key].log:
            values[:] = 10 ** values.clip(-300, 300)
        table.refuse(rows, values <= 0, columns[key], values, "Give k and P themselves, not logarithms.")
    k, power = rows.values["k"], rows.values["power"]
    order = slice(None, None, 1 if k[0] < k[-1] else -1)
    unsorted = np.append(False, np.diff(k) * order.step <= 0)
    table.refuse(rows, unsorted, k_column, k, "k must be in order, with one redshift in the file.")
    k, power = k[order], power[order]
    promised = re.search(r"number of wavenumbers equal to (\d{1,9})", " ".join(table.header.preamble))
    if len(k) < max(_MIN_ROWS, int(promised[1]) if promised else 0):
        raise DataError(f"{table.path} is too short or cut off: it has only {len(k)} rows.")
    if not 0 < power.argmax() < len(k) - 1 and k[0] < 0.005 and k[-1] > 0.1:
        raise DataError(
            f"{table.path}: P does not peak between the first and last k, as a matter power spectrum does. "
            "Give P(k), not k³P(k) or a transfer function."
        )
    return k, power
