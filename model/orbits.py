"""Orbits of halos as they cross their host's virial radius (Jiang et al. 2015).

Speeds are in units of the host's virial velocity. There are nine cells, numbered 3 × host + ratio.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import voigt_profile

from .arrays import Array
from .parameters import Parameter, Values
from .simd.compiling import inlined
from .simd.kernels import lookup

HOST_EDGES = 10**12.5, 10**13.5
RATIO_EDGES = 0.005, 0.05
LEVELS = "low", "middle", "high"
CELLS = tuple(f"{host}_{ratio}" for host in LEVELS for ratio in LEVELS)
POINTS = 1025

# For each cell, the published centre and the assumed width of B, γ, σ and μ.
_FITS = (
    ((0.049, 0.055), (0.109, 0.003), (0.077, 0.002), (1.220, 0.001)),
    ((1.044, 0.09), (0.098, 0.005), (0.073, 0.004), (1.181, 0.002)),
    ((2.878, 0.2), (0.071, 0.01), (0.091, 0.007), (1.100, 0.004)),
    ((0.548, 0.1), (0.114, 0.01), (0.094, 0.006), (1.231, 0.002)),
    ((1.535, 0.25), (0.087, 0.013), (0.083, 0.01), (1.201, 0.005)),
    ((3.946, 0.6), (0.030, 0.03), (0.139, 0.02), (1.100, 0.009)),
    ((1.229, 0.3), (0.110, 0.02), (0.072, 0.007), (1.254, 0.01)),
    ((3.396, 1.0), (0.050, 0.023), (0.118, 0.025), (1.236, 0.02)),
    ((2.982, 4.6), (-0.012, 0.035), (0.187, 0.02), (1.084, 0.05)),
)
_KINDS = ("B", "B", math.inf), ("gamma", r"\gamma", 1.0), ("sigma", r"\sigma", 1.0), ("mu", r"\mu", 2.0)


class _LorentzianWidth(Parameter):
    def checked(self, value: float) -> float:
        """One published value is below zero. Such a width is taken as zero."""
        return super().checked(max(value, 0.0))


ORBIT_PARAMETERS = tuple(
    (_LorentzianWidth if kind == "gamma" else Parameter)(
        f"orbit_{kind}_{cell}",
        centre,
        rf"{symbol}_\mathrm{{J}}^\mathrm{{{cell.replace('_', ',')}}}",
        sd=width,
        limits=(0.0, highest),
    )
    for cell, fits in zip(CELLS, _FITS, strict=True)
    for (kind, symbol, highest), (centre, width) in zip(_KINDS, fits, strict=True)
)
# Hosts of every mass take the published orbits of the lightest, so that no mass in Msun is special.
SCALE_FREE_ORBITS = tuple(
    replace(parameter, value=lightest.value, sd=None)
    for parameter, lightest in zip(ORBIT_PARAMETERS, 3 * ORBIT_PARAMETERS[: len(ORBIT_PARAMETERS) // 3], strict=True)
)
_SPEED_NAMES = tuple(f"orbit_{kind}_{cell}" for cell in CELLS for kind in ("mu", "sigma", "gamma"))


class Speeds(NamedTuple):
    """Distributions of speed, one a row, in the form that `bound_speed` reads."""

    lowest: Array
    points_per_speed: Array
    cumulative: Array
    quantile: Array
    mean_square: Array  # over bound and unbound orbits alike
    first: Array  # the rows of cell i are those from first[i] up to first[i + 1]
    row: Array  # (cell, point)


def speed_tables(*points: Values) -> Speeds:
    """Each distinct distribution at these points. For one point, the rows are the cells."""
    return _speed_tables(tuple(tuple(values[name] for name in _SPEED_NAMES) for values in points))


def unused_by_energies(max_mass: float) -> frozenset[str]:
    """Orbit parameters that cannot change the energy of halos up to this mass."""
    reached = CELLS[: 3 * (1 + sum(max_mass > edge for edge in HOST_EDGES))]
    used = _SPEED_NAMES[: 3 * len(reached)]
    return frozenset(parameter.name for parameter in ORBIT_PARAMETERS).difference(used)


@lru_cache(maxsize=128)
def _speed_tables(points: tuple[tuple[float, ...], ...]) -> Speeds:
    wanted = [[(cell, *numbers[3 * cell : 3 * cell + 3]) for numbers in points] for cell in range(len(CELLS))]
    rows = {key: row for row, key in enumerate(dict.fromkeys(key for keys in wanted for key in keys))}
    first = np.searchsorted([key[0] for key in rows], np.arange(len(CELLS) + 1))
    tables = map(np.array, zip(*(_voigt(*key[1:]) for key in rows), strict=True))
    return Speeds._make([*tables, first, np.array([[rows[key] for key in keys] for keys in wanted], np.int32)])


@lru_cache(maxsize=512)
def _voigt(centre: float, sigma: float, gamma: float) -> tuple[float, float, Array, Array, float]:
    """A Voigt profile cut at zero, and at five half-widths (Olivero & Longbothum 1977) either side."""
    sigma, gamma = max(sigma, 1e-6), max(gamma, 0.0)
    half_width = 0.5346 * gamma + math.sqrt(0.2166 * gamma**2 + 2 * math.log(2) * sigma**2)
    speed = np.linspace(max(centre - 5 * half_width, 0.0), centre + 5 * half_width, POINTS)
    density = voigt_profile(speed - centre, sigma, gamma)
    cumulative = cumulative_trapezoid(density, initial=0)
    mean_square = np.trapezoid(density * speed**2) / cumulative[-1]
    cumulative /= cumulative[-1]
    quantile = np.interp(np.linspace(0, 1, POINTS), cumulative, speed)
    return speed[0], 1 / (speed[1] - speed[0]), cumulative, quantile, mean_square


@inlined
def cell_of(host_mass: float, ratio: float) -> int:
    host = int(host_mass > HOST_EDGES[0]) + int(host_mass > HOST_EDGES[1])
    return 3 * host + int(ratio > RATIO_EDGES[0]) + int(ratio > RATIO_EDGES[1])


@inlined
def bound_speed(speeds: Speeds, row: int, ratio: float, deviate: float) -> float:
    """The speed at this quantile of the bound orbits, u² < 2 (1 + μ)."""
    escape = math.sqrt(2 * (1 + ratio))
    bound = lookup(speeds.cumulative[row], (escape - speeds.lowest[row]) * speeds.points_per_speed[row])
    return lookup(speeds.quantile[row], deviate * bound * (POINTS - 1))
