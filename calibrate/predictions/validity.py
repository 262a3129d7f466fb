"""Saying where a prediction should not be trusted."""

import numpy as np
from numpy.typing import ArrayLike

from halocal.model import Cosmology
from halocal.model.arrays import Array

from .calibrated import range_warning
from .calibration import Calibration
from .selection import RAREST
from .warning import warn


def warn_of_range(calibration: Calibration, cosmology: Cosmology, virial_mass: Array, redshift: ArrayLike) -> None:
    """Of halos that are too light to exist, or outside the range that a posterior was fitted to. Masses are in Msun."""
    if not virial_mass.size:
        return
    if virial_mass.min() < cosmology.lightest_halo_mass():
        reach = f"Masses here reach down to {virial_mass.min():.2g}, and such halos' values mean nothing."
        warn(f"{too_light(cosmology)} {reach}", "too light")
    if message := extrapolation(calibration, cosmology, virial_mass, redshift):
        warn(message, "range")


def warn_of_rarity(is_rare: Array, mass: ArrayLike, redshift: ArrayLike) -> None:
    if message := rarity(is_rare, mass, redshift):
        warn(message, "rarity")


def too_light(cosmology: Cosmology) -> str:
    return (
        f"Halos under {cosmology.lightest_halo_mass():.2g} Msun are too light to exist in this spectrum, whose cut-off "
        "leaves nothing to make them from."
    )


def extrapolation(
    calibration: Calibration, cosmology: Cosmology, virial_mass: Array, redshift: ArrayLike
) -> str | None:
    """How these halos leave the range that a posterior was fitted to, if they do."""
    if not calibration.has_posterior:
        return None
    return range_warning(cosmology, virial_mass, redshift, calibration.bounds(), calibration.name)


def rarity(is_rare: Array, mass: ArrayLike, redshift: ArrayLike) -> str | None:
    """Where too few halos are relaxed to be sampled, if anywhere."""
    if not is_rare.any():
        return None
    first = np.unravel_index(is_rare.argmax(), is_rare.shape)
    at_mass, at_redshift = (np.broadcast_to(values, is_rare.shape)[first] for values in (mass, redshift))
    return (
        f"Under 1 in {1 / RAREST:.0f} halos are relaxed at some of these masses and redshifts, as at "
        f"{at_mass:.2g} Msun and z = {at_redshift:.3g}. There the 1 in {1 / RAREST:.0f} that formed first stand "
        "in for them. For typical halos, leave out the selection."
    )
