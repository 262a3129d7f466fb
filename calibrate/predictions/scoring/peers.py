"""The fitting formulae of colossus, each given a simulation's own cosmology and spectrum."""

import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from halocal.model import Cosmology
from halocal.model.arrays import Array

from .cells import Cell

PEERS = "ludlow16", "ishiyama21", "diemer19"
LOG10_WAVENUMBERS = np.linspace(-5, 5, 1001)  # h/Mpc, of a spectrum that is handed over as a table


def peer_medians(cells: Sequence[Cell]) -> dict[str, Array]:
    """Each peer's median log10 c in each cell, or NaN where it has none."""
    medians = {name: np.empty(len(cells)) for name in PEERS}
    with _private_colossus() as folder:
        for cosmology in dict.fromkeys(cell.target.cosmology for cell in cells):
            spectrum = _make_current(cosmology, folder)
            for index, cell in enumerate(cells):
                if cell.target.cosmology == cosmology:
                    for name in PEERS:
                        medians[name][index] = _median(name, cell, spectrum)
    return medians


@contextmanager
def _private_colossus() -> Iterator[Path]:
    """colossus keeps one cosmology for the whole process, and a cache in the home folder. Both are left as found."""
    from colossus import settings
    from colossus.cosmology import cosmology
    from colossus.halo import concentration

    before = cosmology.current_cosmo, concentration.storageUser, settings.BASE_DIR
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of its integrals' accuracy under a cut-off
        concentration.storageUser, settings.BASE_DIR = None, folder
        try:
            yield Path(folder)
        finally:
            cosmology.current_cosmo, concentration.storageUser, settings.BASE_DIR = before


def _make_current(ours: Cosmology, folder: Path) -> dict[str, Any]:
    """Make this colossus's cosmology. Returns the `ps_args` that select its spectrum."""
    from colossus.cosmology import cosmology

    values = {"Om0": ours.omega_m, "Ob0": ours.omega_b, "H0": ours.H0, "sigma8": ours.sigma8, "ns": ours.ns}
    cosmology.setCurrent(cosmology.Cosmology("halocal", relspecies=False, persistence="r", **values))
    if ours.spectrum is None and ours.wdm_mass is None:
        return {"model": "eisenstein98"}
    path = folder / "spectrum.txt"
    log10_k = _with_safe_ends(LOG10_WAVENUMBERS)
    power = np.maximum(ours.power(10**log10_k * ours.h), 1e-200)
    np.savetxt(path, np.column_stack([log10_k, np.log10(power)]))
    return {"model": "table", "path": str(path)}


def _with_safe_ends(log10_k: Array) -> Array:
    """colossus refuses a table whose ends round differently as powers of an array and of a single number."""
    agreeing = np.flatnonzero(10**log10_k == [10**value for value in log10_k])
    return log10_k[agreeing[0] : agreeing[-1] + 1]


def _median(name: str, cell: Cell, spectrum: dict[str, Any]) -> float:
    from colossus.halo.concentration import concentration

    target, form = cell.target, {}
    if name == "ishiyama21":  # it has a form for each kind of catalogue, though none from Vmax for 200m
        from_vmax = target.concentration_kind == "vmax" and target.mass_definition != "200m"
        form = {"c_type": "vmax" if from_vmax else "fit", "halo_sample": "relaxed" if target.relaxation_time else "all"}
    mass, definition = cell.mass * target.cosmology.h, target.mass_definition
    found = concentration(mass, definition, target.redshift, name, range_warning=False, ps_args=spectrum, **form)
    return float(np.log10(found)) if found > 0 else np.nan
