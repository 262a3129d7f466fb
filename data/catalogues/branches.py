"""Masses and scale radii along the main branches of N-body trees."""

from dataclasses import dataclass

import numpy as np

from .catalogue import Catalogue
from .trees import follow_main_branches


@dataclass(frozen=True, eq=False)
class MainBranches:
    """One row for each host, and NaN where its branch has no measured halo."""

    scale_factors: np.ndarray
    """(S,), ascending."""
    mass: np.ndarray
    """(H, S) virial masses in Msun."""
    scale_radius: np.ndarray
    """(H, S) in physical Mpc."""


def main_branches(catalogue: Catalogue) -> MainBranches:
    table, facts = catalogue.table, catalogue.facts
    scale_radius, phantom = table.find("scale_radius"), table.find("phantom")
    if not catalogue.snapshot.has_trees or catalogue.measure.mass.definition != "vir" or scale_radius is None:
        raise facts.error("it holds no merger trees with Mvir and Rs. Name a tree_*.dat from consistent-trees.")
    if scale_radius.unit.lower() not in ("", "kpc/h comoving"):
        raise facts.error(f"'{scale_radius.name}' is in {scale_radius.unit}, not in kpc/h comoving.")
    facts.require("H0", *facts.mass_keys())
    roots = np.concatenate([chunk["place"] for chunk in catalogue.halos(places=True)])
    columns = {"mass": catalogue.measure.mass, "scale_radius": scale_radius}
    if phantom:
        columns["phantom"] = phantom
    chunks = list(follow_main_branches(table, columns, catalogue.snapshot.scale or 1.0, roots))
    rows = {key: np.concatenate([chunk.pop(key) for chunk in chunks]) for key in list(chunks[0])}
    scales, snapshot = np.unique(rows["scale"], return_inverse=True)
    measured = (rows["mass"] > 0) & (rows["scale_radius"] > 0) & (rows.get("phantom", 0) == 0)
    cells = np.searchsorted(roots, rows["root"][measured]), snapshot[measured]
    mass, radius = np.full((2, len(roots), len(scales)), np.nan)
    mass[cells] = 10 ** facts.log10_mass(rows["mass"][measured], columns["mass"].log)
    radius[cells] = (rows["scale_radius"] * rows["scale"])[measured] / 1000 / (facts.get("H0") / 100)
    return MainBranches(scales, mass, radius)
