"""Main branches as they are published with FLORAH (Nguyen et al. 2024), such as those of VSMDPL.

Branch i is the rows from ptr[i] up to ptr[i + 1], latest first. `x` holds log10 Mvir in Msun/h and Rvir/Rs from the
fit of a profile, and `t` the scale factor.
"""

from pathlib import Path

import numpy as np

from halocal.model.cosmology import MULTIDARK
from halocal.model.trees.rows import Rows

from ..facts import COSMOLOGY_KEYS, Facts, is_plausible
from ..files.hdf5 import attributes, is_hdf5, open_hdf5, read_array
from .histories import Histories

FEATURES = ["log_mass", "cvir", "aexp"]
MOST_LOSS = 0.1  # dex. Hosts are not marked, and a branch that ends further under its peak mass is likely a subhalo
HELD_OUT = 3  # of the published file, the branches with tree_id % 10 under this are kept from the shipped fit


def is_florah(path: Path) -> bool:
    if not is_hdf5(path):
        return False
    with open_hdf5(path) as file:
        return all(name in file for name in ("ptr", "x", "t"))


def read_florah(path: Path, facts: Facts, hold_out: bool = False) -> Histories:
    """Only the end of a branch is a candidate. With `hold_out`, three branches in ten are left for tests."""
    with open_hdf5(path) as file:
        starts, features, scale = (read_array(file, name, signed=name == "x") for name in ("ptr", "x", "t"))
        stated = attributes(file)
        named = [str(name) for name in file.attrs.get("node_props", FEATURES)]
        wanted = read_array(file, "tree_id") % 10 >= HELD_OUT if hold_out else np.ones(starts.size - 1, bool)
    starts, scale = starts.astype(np.int64), scale.ravel()
    if named != FEATURES or features.shape != (scale.size, 2):
        raise facts.error(f"x and t must hold {', '.join(FEATURES)}, but hold {', '.join(named)} in {features.shape}.")
    if starts[0] != 0 or starts[-1] != scale.size or (np.diff(starts) <= 0).any():
        raise facts.error(f"ptr must rise from 0 to the number of rows, {scale.size}. Is the file cut off?")
    is_end = np.isin(np.arange(scale.size), starts)
    if not ((scale > 0) & (scale <= 1.01) & (is_end | (np.diff(scale, prepend=2) < 0))).all():
        raise facts.error("t must hold scale factors of up to 1, which fall along each branch.")

    facts.note("Read as main branches in FLORAH's layout.")
    if stated.get("box") == "VSMDPL":
        facts.identity["label"] = "VSMDPL's branches"
        for key in COSMOLOGY_KEYS:
            facts.offer(key, getattr(MULTIDARK, key))
    facts.offer("mass_units", "log10(Msun/h)")
    log10_mass = facts.log10_mass(features[:, 0])
    if not is_plausible(log10_mass).all():
        raise facts.error(facts.implausible_mass(features[is_plausible(log10_mass).argmin(), 0]))
    if "mass_dark" in stated:
        facts.offer("particle_mass", float(stated["mass_dark"]) / (facts.get("H0") / 100))

    lengths = np.diff(starts)
    is_whole = np.repeat(np.maximum.reduceat(log10_mass, starts[:-1]), lengths) - log10_mass <= MOST_LOSS
    facts.note(f"Branches that end over {MOST_LOSS:g} dex under their peak mass are left out, as likely subhalos.")
    kept = np.repeat(wanted, lengths)
    descendant = np.where(is_end[kept], -1, np.arange(kept.sum()) - 1)
    rows = Rows(10 ** log10_mass[kept], 1 / scale[kept] - 1, descendant, np.full(descendant.size, -1))
    return Histories(rows, features[kept, 1], (is_end & is_whole)[kept])
