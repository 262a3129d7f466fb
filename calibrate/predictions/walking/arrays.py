"""The walk on arrays: rows with their descendants, or main branches."""

from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from halocal.chains.launcher import fair_threads
from halocal.chains.pool import Pool
from halocal.data import DataError, MergerTrees
from halocal.data.trees.arrays import checked_branches, checked_rows
from halocal.data.trees.formats.arbor import is_arbor
from halocal.model.arrays import Array

from ...errors import InputError
from ..quantities import plain_numbers
from .batches import walk_rows
from .walk import Request


def walk_arrays(
    request: Request, mass: Any, redshift: Any, descendant: Any, host: Any, threads: int | None
) -> dict[str, Any]:
    """The columns of `Predictor.walk`."""
    if isinstance(mass, str | Path | MergerTrees) or is_arbor(mass):
        raise InputError("Predictor.walk takes arrays. Give a file, a folder or an arbor to walk_trees.")
    if redshift is None or (descendant is None and host is not None):
        raise InputError("Give mass, redshift and descendant for whole trees, or only the first two for main branches.")
    mass, redshift = plain_numbers("mass", mass, "Msun", request.cosmology.h), plain_numbers("redshift", redshift)
    try:
        if descendant is None:
            rows, row = checked_branches(mass := np.atleast_2d(mass), redshift)
        else:
            rows = checked_rows(mass, redshift, _links("descendant", descendant), _links("host", host))
    except DataError as error:
        raise InputError(str(error)) from None
    with threadpool_limits(1), closing(Pool(threads or fair_threads())) as pool:
        columns, tally = walk_rows(request, rows, pool)
    tally.warn(request.calibration, request.cosmology)
    if descendant is None:
        halo, snapshot = np.indices(row.shape)
        given = {"halo": halo, "snapshot": snapshot, "mass": np.where(row >= 0, mass, np.nan), "redshift": redshift}
        columns = {
            name: np.append(each, False if each.dtype == bool else np.nan)[row] for name, each in columns.items()
        }
    else:
        given = {"mass": rows.mass, "redshift": rows.redshift, "descendant": rows.descendant}
    return given | {"mass_definition": request.definition} | columns


def _links(name: str, given: Any) -> Any:
    """Booleans stay so, to be refused."""
    if given is None:
        return None
    numbers: Array = plain_numbers(name, given)
    return numbers.astype(bool) if np.asarray(given).dtype == bool else numbers
