"""Merger trees: their roots and environments, growing them, and giving them times."""

from .dated import Timings, Trees, date, date_lanes, peak_height, timing_of

__all__ = ["Timings", "Trees", "date", "date_lanes", "peak_height", "timing_of"]
