"""Splitting and accretion rates of Parkinson, Cole & Helly (2008), tabulated for the tree kernels.

Both rates carry the factor G0 (ω/σ)^γ2. With the accreted fraction F as the clock that factor drops
out of a tree's shape, which depends on γ1 alone; G0 and γ2 only set its times.

Rows of a table are resolutions, ln M_res = first_row + i ROW_STEP. Columns are ln(M/M_res) = j COLUMN_STEP.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import hyp2f1

from ..arrays import Array
from ..cosmology import Cosmology
from ..parameters import Parameter

# Centres from Benson, Ludlow & Cole (2019). The widths are assumed.
TREE_PARAMETERS = (
    Parameter("G0", 0.591, "G_0", sd=0.005, limits=(0.05, 5.0)),
    Parameter("gamma1", 0.253, r"\gamma_1", sd=0.008, limits=(-0.9, 0.9)),
    Parameter("gamma2", 0.124, r"\gamma_2", sd=0.005, limits=(-0.9, 0.9)),
    Parameter("a_env", 0.077, r"a_\mathrm{env}", limits=(0.0, 0.4)),
    Parameter("pace_scatter", 0.0, r"\sigma_\mathrm{pace}", limits=(0.0, 1.5)),  # the published trees have none
)
TREE_NAMES = tuple(parameter.name for parameter in TREE_PARAMETERS)

ROW_STEP = 0.25
COLUMNS_PER_DOUBLING = 20  # splitting starts at 2 M_res, and that kink falls on a column
COLUMN_STEP = float(np.log(2)) / COLUMNS_PER_DOUBLING


@dataclass(frozen=True)
class RateGrid:
    """The extent of the tables. Its points lie on a fixed lattice, so the extent changes no tree."""

    cosmology: Cosmology
    first_row: float
    rows: int
    columns: int

    @classmethod
    def covering(cls, cosmology: Cosmology, mass: Array, resolution: Array) -> "RateGrid":
        first, last = (int(np.log(bound) // ROW_STEP) for bound in (resolution.min(), resolution.max()))
        columns = int(np.log(mass / resolution).max() / COLUMN_STEP) + 3
        return cls(cosmology, first * ROW_STEP, last - first + 2, columns)


@lru_cache(maxsize=16)
def _quadrature(grid: RateGrid) -> tuple[Array, Array, Array, Array]:
    """What does not depend on γ1: σ, ln u, and the splitting integrand as weight × (σ1/σ2)^γ1."""
    cosmology = grid.cosmology
    resolution = np.exp(grid.first_row + ROW_STEP * np.arange(grid.rows))[:, None]
    depth = COLUMN_STEP * np.arange(grid.columns)
    sigma = cosmology.sigma(resolution * np.exp(depth))
    gap = np.maximum(cosmology.sigma(resolution) ** 2 - sigma**2, 1e-12 * sigma**2)
    abscissae, weights = np.polynomial.legendre.leggauss(16)
    span = np.maximum(depth - np.log(2), 0)[:, None]
    offset = span * (abscissae + 1) / 2  # ln(M1/M_res)
    piece = resolution[..., None] * np.exp(offset)
    variance = cosmology.sigma(piece) ** 2
    excess = np.maximum(variance - sigma[..., None] ** 2, 1e-12)
    integrand = np.exp(depth[:, None] - offset) * cosmology.sigma_slope(piece) * variance / excess**1.5
    log_ratio = np.log(np.sqrt(variance) / sigma[..., None])
    return sigma, np.log(sigma / np.sqrt(gap)), integrand * span * weights / 2, log_ratio


@lru_cache(maxsize=128)
def _rates(grid: RateGrid, gamma1: float) -> tuple[Array, Array]:
    sigma, log_u, weight, log_ratio = _quadrature(grid)
    knots = np.linspace(-8.0, 14.0, 221)
    u, power = np.exp(knots), 1 - gamma1
    integral = u**power / power * hyp2f1(-gamma1 / 2, power / 2, power / 2 + 1, -(u**2))  # J(u)
    accretion = np.exp(CubicSpline(knots, np.log(integral))(log_u)) / sigma
    splitting = (weight * np.exp(gamma1 * log_ratio)).sum(axis=-1)
    return splitting / accretion, np.sqrt(2 / np.pi) * accretion


def splits_per_accretion(grid: RateGrid, gamma1: float) -> Array:
    """R/f: the expected number of splits per unit of accreted fraction."""
    return _rates(grid, gamma1)[0]


@lru_cache(maxsize=128)
def clock_rate(grid: RateGrid, gamma1: float, gamma2: float) -> Array:
    """G0 dω^(1+γ2)/dF."""
    return (1 + gamma2) * _quadrature(grid)[0] ** gamma2 / _rates(grid, gamma1)[1]


@lru_cache(maxsize=128)
def reweighting(grid: RateGrid, grown: float, wanted: float) -> tuple[Array, Array]:
    """From one γ1 to another: the change in R/f, and ln(f/f')."""
    (old_splits, old_accretion), (splits, accretion) = _rates(grid, grown), _rates(grid, wanted)
    return splits - old_splits, np.log(old_accretion / accretion)
