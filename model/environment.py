"""The large-scale environment of a tree, and the mass function there (Benson, Ludlow & Cole 2019)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .cosmology import Cosmology
from .kernels import Array
from .parameters import Parameter, Values, complete

RADIUS = 7.102  # comoving Mpc
UNCONDITIONAL = {"A": 0.302, "a": 0.791, "p": 0.218}
CELLS = 64

# Centres from Benson, Ludlow & Cole (2019). The widths are assumed.
MASS_FUNCTION_PARAMETERS = (
    Parameter("A", 0.310, "A", sd=0.003, limits=(0.01, 1.0)),
    Parameter("a", 0.852, "a", sd=0.01, limits=(0.3, 2.0)),
    Parameter("p", 0.126, "p", sd=0.01, limits=(-0.4, 0.49)),
)
WEIGHT_NAMES = tuple(parameter.name for parameter in MASS_FUNCTION_PARAMETERS)


@dataclass(frozen=True)
class Environment:
    """Halos at one redshift, in spheres of linear overdensity δ (extrapolated to today)."""

    cosmology: Cosmology
    redshift: float
    enabled: bool = True

    @cached_property
    def mass(self) -> float:
        """Halos of this mass or more have no environment."""
        return self.cosmology.lagrangian_mass(RADIUS) if self.enabled else 0.0

    @cached_property
    def variance(self) -> float:
        return float(self.cosmology.sigma(self.cosmology.lagrangian_mass(RADIUS)) ** 2)

    @cached_property
    def barrier(self) -> float:
        return float(self.cosmology.collapse_threshold(self.redshift) / self.cosmology.growth(self.redshift))

    def log_abundance(self, mass: Array, overdensity: Array, values: Values) -> Array:
        """ln of the number of halos per Mpc³, per ln M and, where there is an environment, per δ."""
        inside = mass < self.mass
        amplitude, a, p = (np.where(inside, values[name], plain) for name, plain in UNCONDITIONAL.items())
        variance = self.cosmology.sigma(mass) ** 2
        remaining = np.maximum(variance - inside * self.variance, 1e-12)
        gap = self.barrier - overdensity
        height = a * gap**2 / remaining  # ν'²
        multiplicity = np.sqrt(2 / np.pi * height) * amplitude * (1 + height**-p)  # Sheth & Tormen
        density = self.cosmology.matter_density(0.0) / mass * self.cosmology.sigma_slope(mass)
        # A normal distribution, less the regions that have already collapsed on a larger scale.
        uncollapsed = -np.expm1(-2 * self.barrier * gap / self.variance) / np.sqrt(2 * np.pi * self.variance)
        log_chance = np.log(uncollapsed) - overdensity**2 / (2 * self.variance)
        return np.log(multiplicity * density * variance / remaining) - height / 2 + inside * log_chance

    def _cells(self, mass: Array) -> tuple[Array, Array, Array]:
        """For each mass, cells that cover its likely δ: their centres, width, and fiducial ln abundance."""
        values = complete(MASS_FUNCTION_PARAMETERS)
        remaining = np.maximum(self.cosmology.sigma(mass) ** 2 - self.variance, 1e-12)
        spread = (1 / self.variance + values["a"] / remaining) ** -0.5
        peak = self.barrier * (1 - spread**2 / self.variance)
        low, high = peak - 6.5 * spread, np.minimum(peak + 6.5 * spread, self.barrier)
        inside = mass < self.mass
        width = np.where(inside, high - low, 1.0) / CELLS
        centres = inside[:, None] * (low[:, None] + width[:, None] * (np.arange(CELLS) + 0.5))
        return centres, width, self.log_abundance(mass[:, None], centres, values)

    def log_mass_function(self, mass: Array) -> Array:
        """ln dn/dlnM over all environments, at the fiducial parameters."""
        _, width, log_abundance = self._cells(mass)
        return np.logaddexp.reduce(log_abundance, axis=1) + np.log(width)

    def draw(self, mass: Array, deviate: Array) -> tuple[Array, Array]:
        """δ for halos of these masses, and ln of the density that it was drawn from."""
        centres, width, log_abundance = self._cells(mass)
        chance = np.exp(log_abundance - log_abundance.max(axis=1, keepdims=True))
        chance /= chance.sum(axis=1, keepdims=True)
        total = chance.cumsum(axis=1)
        chosen = np.arange(mass.size), np.minimum((total < deviate[:, None]).sum(axis=1), CELLS - 1)
        within = np.clip((deviate - total[chosen]) / chance[chosen] + 0.5, -0.499999, 0.499999)
        overdensity = (mass < self.mass) * (centres[chosen] + within * width)
        return overdensity, np.log(chance[chosen] / width)
