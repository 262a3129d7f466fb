"""Targets of single halos: N-body trees or main branches, with the concentrations that were measured of them."""

from .load import load_halos, read_histories
from .target import HaloTarget

__all__ = ["HaloTarget", "load_halos", "read_histories"]
