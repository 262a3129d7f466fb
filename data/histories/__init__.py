"""Targets of single halos: N-body trees or main branches, with the concentrations that were measured of them."""

from .arrays import halos_from_arrays
from .load import load_halos
from .target import HaloTarget

__all__ = ["HaloTarget", "halos_from_arrays", "load_halos"]
