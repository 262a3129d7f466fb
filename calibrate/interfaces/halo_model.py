"""What the halo models of CCL and halomod both need of a concentration-mass relation."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from halocal.model.arrays import Array

from ..errors import InputError, nearest
from ..predictions.concentration import concentration
from ..predictions.warning import warn

OPTIONS = {"relaxed": False, "concentration_from": "vmax", "source": None, "parameters": None, "settings": None}
"""Those of `concentration` that choose a relation. A halo model counts all halos, and not only the relaxed ones."""


def checked_options(given: dict[str, Any]) -> dict[str, Any]:
    for name in given.keys() - OPTIONS.keys():
        raise InputError(f"There is no option {name!r}. Did you mean {nearest(name, OPTIONS)!r}?")
    return {name: value for name, value in (OPTIONS | given).items() if value is not None}


def median(mass: ArrayLike, redshift: float, cosmology: Any, definition: str, options: dict[str, Any]) -> Array:
    """For masses in Msun. One NaN would spoil an integral over mass, so the nearest mass with halos stands in."""
    masses = np.ravel(mass).astype(float)
    found, is_calibrated = concentration(masses, redshift, cosmology, definition, mask=True, **options)
    if not is_calibrated.all():
        warn(
            "Some of these halos are outside the calibrated range, and are extrapolated. "
            "halocal's `concentration` with `mask=True` tells which.",
            "halo model",
        )
    known = np.isfinite(found)
    if known.any() and (missing := ~known & (masses > 0)).any():
        warn("Some masses are too light or too heavy to have a concentration, and take the nearest one's.", "filled")
        order = np.argsort(masses[known])
        found[missing] = np.interp(masses[missing], masses[known][order], found[known][order])
    return found.reshape(np.shape(mass))[()]
