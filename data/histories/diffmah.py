"""A table of hosts at z = 0, each with a smooth fit to its peak mass in the form of Diffmah (Hearin et al. 2021).

    M = mvir (t/t0)^n,    n = early + (late - early) / (1 + exp(-3.5 (log10 t - log_tc))),    t in Gyr

`mvir` is in Msun/h. `cvir` is from the fit of a profile, and `cvir_klypin` from Vmax.
"""

from pathlib import Path

import numpy as np
from scipy.special import expit

from halocal.model.trees.rows import branch_rows

from ..errors import DataError
from ..facts import Facts, is_plausible
from ..files.columns import Column, simplify
from ..files.hdf5 import is_hdf5
from ..files.tables import Table, open_table
from .histories import Histories

HISTORY = "mvir", "log_tc", "early", "late"
CONCENTRATIONS = {"profile": "cvir", "vmax": "cvir_klypin"}
TRANSITION_SPEED = 3.5
SCALE_FACTORS = np.geomspace(0.05, 1.0, 61)  # at which the histories are evaluated
LEAST_SHARE = 1e-3  # of the final mass; a history begins there
MOST_HALOS = 200_000

# Klypin et al. (2011). The table of its hosts, from Mendoza et al. (2023), does not state it.
BOLSHOI = {"omega_m": 0.27, "omega_b": 0.0469, "H0": 70.0, "sigma8": 0.82, "ns": 0.95, "particle_mass": 1.35e8 / 0.7}


def is_diffmah(path: Path) -> bool:
    try:
        return not is_hdf5(path) and all(simplify(name) in _named(open_table(path)) for name in HISTORY)
    except DataError:
        return False


def read_diffmah(path: Path, facts: Facts) -> Histories:
    """A branch is kept back to where it has a thousandth of its final mass."""
    table = open_table(path)
    named, measured = _named(table), CONCENTRATIONS[facts.get("concentration_from") or "profile"]
    if simplify(measured) not in named:
        raise facts.error(f"it has no column {measured}. Add it, or change target.concentration_from.")
    columns = {name: named[simplify(name)] for name in (*HISTORY, measured)}
    values = table.read(columns, MOST_HALOS, "Give a sample of the halos.").values
    facts.note(f"Read as smooth fits to the histories of hosts at z = 0, with concentrations from {measured}.")
    if path.name.startswith("bolshoi_hosts"):
        facts.note("Taken by its name to be from Bolshoi, whose published values are used.")
        facts.identity["label"] = "Bolshoi's hosts"
        for key, value in BOLSHOI.items():
            facts.offer(key, value)
    facts.offer("mass_units", columns["mvir"].unit or "Msun/h")
    log10_mass = facts.log10_mass(values["mvir"])
    if not is_plausible(log10_mass).all():
        raise facts.error(facts.implausible_mass(values["mvir"][is_plausible(log10_mass).argmin()]))

    redshift = 1 / SCALE_FACTORS - 1
    age = facts.expansion().age(redshift)
    early, late, log_tc = (values[name][:, None] for name in ("early", "late", "log_tc"))
    share = (age / age[-1]) ** (early + (late - early) * expit(TRANSITION_SPEED * (np.log10(age) - log_tc)))
    rows, row = branch_rows(np.where(share >= LEAST_SHARE, 10 ** log10_mass[:, None] * share, 0.0), redshift)
    concentration = np.full(rows.mass.size, np.nan)
    concentration[row[:, -1]] = values[measured]
    return Histories(rows, concentration, np.isfinite(concentration))


def _named(table: Table) -> dict[str, Column]:
    return {simplify(column.short_name): column for column in table.columns}
