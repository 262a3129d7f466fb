"""A target of single halos from trees or main branches in memory."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from halocal.model.cosmology import Cosmology

from ..arrays import facts_of_arrays
from ..errors import DataError
from ..spectrum import make_cosmology, read_spectrum
from ..trees.arrays import checked_branches, checked_rows
from .histories import Histories
from .selection import check_settings, select
from .target import HaloTarget

LARGEST_LOGARITHM = 2.5  # concentrations that are all under this are taken for logarithms


def halos_from_arrays(
    mass: ArrayLike,
    redshift: ArrayLike,
    concentration: ArrayLike,
    descendant: ArrayLike | None = None,
    *,
    host: ArrayLike | None = None,
    cosmology: Cosmology | Mapping[str, Any],
    name: str = "arrays",
    **keys: Any,
) -> HaloTarget:
    """Make a target of single halos, which `run(target=...)` fits and `score(target=...)` scores.

    Main branches are given as virial masses (halo, snapshot), with NaN before a branch begins, and the redshifts of
    the snapshots. Whole trees have an entry for each halo at each snapshot, and a `descendant` and perhaps a `host`, as
    for `Predictor.walk`. Masses are in Msun with no h, unless they carry a unit or `mass_units` is given.

    `concentration` is Rvir/Rs. It has the shape of `mass`, with NaN for halos that are not to be compared, or else one
    value for the end of each main branch. `cosmology` is a `Cosmology`, or the keys of `[target.cosmology]`. `keys`
    are further keys of `[target]`, such as `particle_mass` (Msun), or `concentration_from`, by default "profile".
    """
    facts = facts_of_arrays(name, cosmology, **keys)
    facts.identity.update(name=name, label=name)
    check_settings(facts)
    universe = facts.universe or make_cosmology(read_spectrum(facts), facts)
    facts.offer("mass_units", str(getattr(mass, "unit", None) or getattr(mass, "units", None) or "Msun"))
    try:
        masses, redshifts, measured = map(_numbers, (mass, redshift, concentration))
        present = masses > 0
        masses[present] = 10 ** facts.log10_mass(masses[present])
        if descendant is not None:
            rows = checked_rows(masses, redshifts, np.asarray(descendant), None if host is None else np.asarray(host))
            row = np.arange(masses.size)
        elif host is not None:
            raise DataError("host needs whole trees. Give each row's descendant too.")
        else:
            rows, row = checked_branches(masses, redshifts)
            if measured.shape == masses.shape[:1]:
                row = row[np.arange(len(row)), np.where(row >= 0, redshifts, np.inf).argmin(axis=1)]
    except DataError as error:
        raise facts.error(str(error)) from None
    if measured.shape != row.shape:
        raise facts.error(
            f"concentration has the shape {measured.shape}, and mass {masses.shape}. Give one for each mass, or one "
            "for each main branch."
        )
    if np.any(measured <= 0) or np.nanmax(measured, initial=0) <= LARGEST_LOGARITHM:
        raise facts.error("concentration must hold Rvir/Rs, and not its logarithm. Give NaN where there is none.")
    by_row = np.full(rows.mass.size, np.nan)
    by_row[row[row >= 0]] = measured[row >= 0]
    return select(Histories(rows, by_row, np.isfinite(by_row)), universe, facts)


def _numbers(values: Any) -> np.ndarray:
    """A copy, in which masked entries are NaN."""
    try:
        return np.array(np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values, float)
    except (TypeError, ValueError):
        raise DataError("mass, redshift and concentration must be arrays of numbers.") from None
