"""Remake the tables that ship with the package: `python -m halocal.calibrate.predictions.tabulated`."""

from .shipping import remake

remake()
