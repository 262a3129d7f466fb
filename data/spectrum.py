"""Linear matter power spectra: the tables of CAMB and CLASS, and transfer functions in HDF5."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from halocal.model.cosmology import BACKGROUND_KEYS, Cosmology

from .errors import DataError
from .facts import COSMOLOGY_KEYS, Facts
from .files.hdf5 import attributes, is_hdf5, open_hdf5, read_array
from .files.tables import TextTable
from .linearity import nonlinear_rise
from .settings import CosmologySettings, TargetSettings
from .turnover import doubt_of_units

_MAX_ROWS = 100_000
_MIN_ROWS = 10
_ASYMPTOTIC = 100.0
"""1/Mpc. A transfer function that reaches this far is continued to the smallest halos."""


class Spectrum(NamedTuple):
    """A file's rows: P(k) with k in the file's units, or T(k) with k in 1/Mpc."""

    path: Path
    wavenumber: np.ndarray
    values: np.ndarray
    is_transfer: bool = False
    made_for: tuple[tuple[str, float], ...] = ()
    """The cosmological parameters that the file states."""


def read_spectrum(facts: Facts) -> Spectrum | None:
    """The file that `cosmology.power_spectrum` names, if it names one."""
    if (name := facts.get("power_spectrum")) is None:
        return None
    path = Path(os.path.expanduser(name))  # noqa: PTH111, since it never raises
    try:
        spectrum = _read_transfer(path) if is_hdf5(path) else _read_power(TextTable(path), facts)
    except DataError as error:
        raise DataError(f"target.cosmology.power_spectrum: {error}") from None
    facts.spectrum_keys = ("ns",) if spectrum.is_transfer else ("k_units",)
    unit = "1/Mpc" if spectrum.is_transfer else facts.get("k_units") or "in units not stated"
    first, last = spectrum.wavenumber[[0, -1]]
    facts.note(f"Power spectrum: {path.name}, k = {first:.3g} to {last:.3g} {unit}.")
    return spectrum


def make_cosmology(spectrum: Spectrum | None, facts: Facts) -> Cosmology:
    """The cosmology of the keys, with this spectrum or else that of Eisenstein & Hu."""
    facts.require("omega_m", "H0", "sigma8", *facts.spectrum_keys)
    values = {key: facts.get(key) for key in COSMOLOGY_KEYS}
    values |= {key: value for key in BACKGROUND_KEYS if (value := facts.get(key)) is not None}
    if values["omega_b"] is not None and values["omega_b"] >= values["omega_m"]:
        raise facts.error(
            f"omega_b = {values['omega_b']:g} must be less than omega_m = {values['omega_m']:g}, "
            "which includes it. Check target.cosmology."
        )
    cosmology = Cosmology(**values) if spectrum is None else _with_table(spectrum, values, facts)
    return _with_warm_matter(cosmology, facts)


def alter_cosmology(cosmology: Cosmology, changes: CosmologySettings) -> Cosmology:
    """A cosmology with the keys that are set in `changes`. A new table or particle mass replaces the old matter."""
    merged = {key: getattr(cosmology, key) for key in (*COSMOLOGY_KEYS, *BACKGROUND_KEYS)}
    merged |= changes.model_dump(exclude_none=True)
    facts = Facts("The cosmology", TargetSettings(cosmology=CosmologySettings(**merged)))
    histories = {key: getattr(cosmology, key) for key in ("expansion_history", "growth_history")}
    altered = replace(make_cosmology(read_spectrum(facts), facts), **histories)
    if changes.power_spectrum is not None:
        return altered
    if changes.wdm_mass is None:
        return replace(altered, spectrum=cosmology.spectrum, wdm_mass=cosmology.wdm_mass)
    is_cold = not replace(cosmology, wdm_mass=None).has_cutoff
    return replace(altered, spectrum=cosmology.spectrum if is_cold else None)


def _with_warm_matter(cosmology: Cosmology, facts: Facts) -> Cosmology:
    if (particle_mass := facts.get("wdm_mass")) is None:
        return cosmology
    if cosmology.has_cutoff:
        raise facts.error(
            "its power spectrum has a cut-off already, and target.cosmology.wdm_mass would add a second. "
            "Give one of the two, or a table for cold dark matter."
        )
    facts.note(f"Dark matter is a thermal relic of {particle_mass:g} keV, by the fit of Vogel & Abazajian (2023).")
    return replace(cosmology, wdm_mass=particle_mass)


def _with_table(spectrum: Spectrum, values: dict[str, float], facts: Facts) -> Cosmology:
    wavenumber, power = spectrum.wavenumber, spectrum.values
    if spectrum.is_transfer:
        power = wavenumber ** values["ns"] * power**2
    elif facts.get("k_units") == "h/Mpc":
        wavenumber = wavenumber * (values["H0"] / 100)
    for key, stated in spectrum.made_for:
        if values[key] is None:
            values[key] = stated
        elif abs(stated / values[key] - 1) > 0.01:
            facts.warn(f"{spectrum.path.name} was made for {key} = {stated:g}, but {values[key]:g} is used.")
    smooth = _smooth_match(wavenumber, power, values, facts)
    if rise := nonlinear_rise(wavenumber, power, smooth):
        cause = f"rises {rise.factor:.0f}-fold above a linear spectrum from k = {rise.start:.2g} h/Mpc on"
        if rise.is_nonlinear and not (spectrum.is_transfer or facts.get("is_linear")):
            raise DataError(
                f"target.cosmology.power_spectrum: {spectrum.path} looks nonlinear: it {cause}. The model needs "
                "the linear spectrum: run CAMB with do_nonlinear = 0, or take CLASS's pk.dat and not pk_nl.dat. "
                "If the rise is primordial, set target.cosmology.is_linear = true."
            )
        if not (spectrum.is_transfer or facts.get("is_linear")):
            facts.warn(
                f"{spectrum.path.name} {cause}. It is taken as linear. If it is, set "
                "target.cosmology.is_linear = true; if not, concentrations will be far too high."
            )
    cosmology = replace(smooth, spectrum=_rows(wavenumber, power))
    if doubt := doubt_of_units(cosmology, f"Check target.cosmology.k_units for {spectrum.path.name}."):
        facts.warn(doubt)
    if spectrum.is_transfer and wavenumber[-1] > _ASYMPTOTIC and not cosmology.has_cutoff:
        return replace(smooth, spectrum=_rows(*_continued(wavenumber, power, smooth)))
    return cosmology


def _rows(wavenumber: np.ndarray, power: np.ndarray) -> tuple[tuple[float, ...], tuple[float, ...]]:
    return tuple(wavenumber.tolist()), tuple(power.tolist())


def _smooth_match(wavenumber: np.ndarray, power: np.ndarray, values: dict[str, Any], facts: Facts) -> Cosmology:
    """The cosmology without its table. If omega_b or ns is not given, it is fitted to the table's large scales."""
    from scipy.optimize import least_squares

    omega_m = values["omega_m"]
    ranges = {"omega_b": (0.03 * omega_m, 0.16 * omega_m, min(0.4 * omega_m, 0.3)), "ns": (0.7, 0.96, 1.3)}
    unknown = [key for key in ranges if values[key] is None]
    if not unknown:
        return Cosmology(**values)
    large = (wavenumber < 0.2) & (power > 0)
    if large.sum() < _MIN_ROWS:
        facts.require(*unknown)

    def trial(guess: np.ndarray) -> Cosmology:
        return Cosmology(**values | dict(zip(unknown, guess.round(12).tolist(), strict=True)))

    def misfit(guess: np.ndarray) -> np.ndarray:
        log_ratio = np.log(power[large] / trial(guess).power(wavenumber[large]))
        return log_ratio - log_ratio.mean()

    low, start, high = np.array([ranges[key] for key in unknown]).T
    # Rounded, so that a run resumed on another processor finds the same values.
    best = trial(least_squares(misfit, start, bounds=(low, high), diff_step=1e-5).x.round(3))
    fitted = " and ".join(f"{key} = {getattr(best, key):g}" for key in unknown)
    facts.note(f"The table is matched by {fitted}. That shapes only halos below the trees' resolution.")
    return best


def _continued(wavenumber: np.ndarray, power: np.ndarray, smooth: Cosmology) -> tuple[np.ndarray, np.ndarray]:
    """A table carried on to 1e6/Mpc. Its ratio to cold dark matter keeps its last slope, if that falls."""
    last = wavenumber >= min(wavenumber[-1] / np.e, wavenumber[-2])
    ratio = np.maximum(power[last] / smooth.power(wavenumber[last]), 1e-200)
    slope = min(np.polyfit(np.log(wavenumber[last]), np.log(ratio), 1)[0].round(3), 0.0)
    factors = 1.25 ** np.arange(1, np.log(1e6 / wavenumber[-1]) / np.log(1.25))
    added = wavenumber[-1] * factors
    return np.append(wavenumber, added), np.append(power, smooth.power(added) * ratio[-1] * factors**slope)


def _read_transfer(path: Path) -> Spectrum:
    """A transfer function in the layout of Galacticus: `wavenumber`, and one dataset in `darkMatter`."""
    with open_hdf5(path) as file:
        if "wavenumber" not in file or len(file.get("darkMatter", ())) != 1:
            raise DataError(
                f"{path} is not a transfer function, which has a dataset 'wavenumber' in 1/Mpc and one "
                "dataset in the group 'darkMatter'. Give one of those, or a text table of k and P."
            )
        wavenumber = read_array(file, "wavenumber")
        transfer = read_array(file["darkMatter"], next(iter(file["darkMatter"])), signed=True)
        stated = attributes(file["parameters"]) if "parameters" in file else {}
        names = {"omega_m": "OmegaMatter", "omega_b": "OmegaBaryon", "H0": "HubbleConstant"}
        made_for = tuple((key, float(stated[name])) for key, name in names.items() if float(stated.get(name, 0)) > 0)
    is_table = wavenumber.ndim == 1 and wavenumber.shape == transfer.shape and _MIN_ROWS <= len(transfer) <= _MAX_ROWS
    if not (is_table and wavenumber[0] > 0 and np.diff(wavenumber).min() > 0 and transfer[0] != 0):
        raise DataError(
            f"{path}: 'wavenumber' must rise from above 0 through {_MIN_ROWS} to {_MAX_ROWS} values, "
            "with one value of T for each."
        )
    return Spectrum(path, wavenumber, transfer, True, made_for)


def _read_power(table: TextTable, facts: Facts) -> Spectrum:
    wavenumber, power = _read(table)
    column = table.find("wavenumber") or table.columns[0]
    label = re.sub(r"[\s^*{}]", "", f"{column.name} {column.unit}".lower())
    if re.search(r"h/mpc|hmpc-1|^k[/_]?h\b(?!z)", label):
        facts.offer("k_units", "h/Mpc")
    elif re.search(r"[(\[](1/mpc|mpc-1)[)\]]", label):
        facts.offer("k_units", "1/Mpc")
    return Spectrum(table.path, wavenumber, power)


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
        # A cut-off may take P to zero.
        bad = values <= 0 if key == "k" else values < 0
        table.refuse(rows, bad, columns[key], values, "Give k and P themselves, not logarithms.")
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
    if not power[k <= max(1.0, k[0])].all():
        raise DataError(f"{table.path}: P is 0 on large scales, where no cut-off reaches. Check the columns.")
    return k, power
