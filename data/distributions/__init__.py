"""Targets of progenitor masses and of spins: the published histograms, or those of a user's trees and catalogues."""

from .progenitors import ProgenitorTarget, load_progenitors
from .spins import SpinTarget, load_spins

__all__ = ["ProgenitorTarget", "SpinTarget", "load_progenitors", "load_spins"]
