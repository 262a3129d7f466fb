"""Checking a catalogue's radii against its masses: together they give the overdensity, whatever it is called."""

import re
from collections.abc import Iterable
from itertools import product

import numpy as np

from halocal.model.cosmology import MASS_DEFINITIONS

from ..facts import Facts
from ..files.columns import Column
from .finder import Units


def possible_densities(
    log10_mass: np.ndarray, radii: np.ndarray, column: Column, units: Units, facts: Facts
) -> np.ndarray:
    """The halos' median physical density in Msun/Mpc³, for each unit that their radii may be in."""
    facts.require("H0", "redshift")
    log10_radii = (radii if column.log else np.log10(radii)).clip(-30, 30)
    as_written = 10 ** np.median(log10_mass - 3 * log10_radii) / (4 / 3 * np.pi)
    text = column.unit.lower()
    if prefix := re.search("([km])pc", text):
        is_comoving = True if re.search("comoving|c[km]pc", text) else False if "phys" in text else units.comoving
        per_h = bool(re.search(r"(?<![a-z])h\b|littleh", text))
        units = Units(length=1.0 if prefix[1] == "k" else 1000.0, per_h=per_h, comoving=is_comoving)
    choices = product(
        [units.length] if units.length else [1.0, 1000.0],
        [True, False] if units.per_h is None else [units.per_h],
        [True, False] if units.comoving is None else [units.comoving],
    )
    h, scale = facts.get("H0") / 100, 1 / (1 + facts.get("redshift"))
    in_mpc = np.array([kpc / 1000 / h**per_h * scale**is_comoving for kpc, per_h, is_comoving in choices])
    return as_written / in_mpc**3


def misfits(densities: np.ndarray, others: Iterable[str], facts: Facts) -> dict[str, float]:
    """For the usual definitions and `others`, nearest first: the least fraction by which the radii miss each."""
    missed = {
        definition: float(np.abs(np.log(densities / facts.halo_density(definition))).min() / 3)
        for definition in (*MASS_DEFINITIONS, *others)
    }
    return dict(sorted(missed.items(), key=lambda item: item[1]))
