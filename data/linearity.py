"""Telling a nonlinear power spectrum from a linear one with a cut-off, a bump or oscillations.

Nonlinear growth lifts P above the linear spectrum from the scale that is collapsing, and never lets it back.
A cut-off lowers P, a bump comes back down, and another cosmology changes its slope only a little.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from halocal.model.cosmology import Cosmology

_STEPS_PER_DECADE = 20
_FIRST_WAVENUMBER = 0.1
"""h/Mpc. Larger scales are linear at every redshift, and differ most between cosmologies."""
_STEEP = 2.5
"""A rise by this factor within a decade of k is more than any other flat ΛCDM cosmology gives."""
_CLUSTERS = 2.0
"""h/Mpc. Surveys exclude such a rise in the linear spectrum at lower k."""
_COLLAPSING = (0.3, 8.0)
"""The range of k³P/2π² at which nonlinear growth has reached `_STEEP`."""


class Rise(NamedTuple):
    """A lasting excess over a linear spectrum, by `factor` at the table's end. It is plain from `start`, in h/Mpc."""

    start: float
    factor: float
    is_nonlinear: bool
    """Whether it starts where the table's structure is collapsing. If not, it may be primordial."""


def doubt_of_linearity(cosmology: Cosmology) -> str | None:
    """A warning for a `Cosmology` that was made in Python with a table that looks nonlinear."""
    if cosmology.spectrum is None:
        return None
    wavenumber, power = np.array(cosmology.spectrum)
    rise = nonlinear_rise(wavenumber, power, replace(cosmology, spectrum=None, wdm_mass=None))
    if rise is None or not rise.is_nonlinear:
        return None
    return (
        f"The power spectrum looks nonlinear: it rises {rise.factor:.0f}-fold above a linear one from "
        f"k = {rise.start:.2g} h/Mpc on. If it is, concentrations will be far too high. Give the linear spectrum."
    )


def nonlinear_rise(wavenumber: np.ndarray, power: np.ndarray, smooth: Cosmology) -> Rise | None:
    """How a table, with k in 1/Mpc, rises above the Eisenstein & Hu spectrum of `smooth`, if it does."""
    first = max(wavenumber[0], _FIRST_WAVENUMBER * smooth.h)
    grid = 10 ** np.arange(np.log10(wavenumber[-1]), np.log10(first), -1 / _STEPS_PER_DECADE)[::-1]
    if grid.size < 2:
        return None
    tabulated = np.exp(np.interp(np.log(grid), np.log(wavenumber), np.log(np.maximum(power, 1e-200))))
    excess = tabulated / smooth.power(grid)
    excess /= excess[0]
    decade_before = excess[np.maximum(np.arange(grid.size) - _STEPS_PER_DECADE, 0)]
    steep = np.flatnonzero((excess > _STEEP * decade_before) & (excess > _STEEP))
    if not steep.size or excess[-1] < max(excess.max() / 4, _STEEP):
        return None
    start = grid[steep[0]] / smooth.h
    # P is in (Mpc/h)³ or in Mpc³.
    variances = np.array([start, grid[steep[0]]]) ** 3 * tabulated[steep[0]] / (2 * np.pi**2)
    is_collapsing = variances.max() > _COLLAPSING[0] and variances.min() < _COLLAPSING[1]
    return Rise(float(start), float(excess[-1]), bool(start < _CLUSTERS or is_collapsing))
