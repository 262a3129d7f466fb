"""The large-scale environment of a tree, and the mass function there (Benson, Ludlow & Cole 2019)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..cosmology import Cosmology
from ..parameters import Parameter, Values, complete

RADIUS = 7.102  # comoving Mpc
UNCONDITIONAL = {"A": 0.302, "a": 0.791, "p": 0.218}
CELLS = 64
FADE_START = 0.25  # of the sphere's mass, which is above every halo of COCO
DENSEST = 3.4  # twice the greatest δ that a halo's sphere can have at z = 0
FADE_WIDTH = 1.8  # in ln M

# Centres from Benson, Ludlow & Cole (2019). The widths are assumed.
MASS_FUNCTION_PARAMETERS = (
    Parameter("A", 0.310, "A", sd=0.003, limits=(0.01, 1.0)),
    Parameter("a", 0.852, "a", sd=0.01, limits=(0.3, 2.0)),
    Parameter("p", 0.126, "p", sd=0.01, limits=(-0.4, 0.49)),
)
WEIGHT_NAMES = tuple(parameter.name for parameter in MASS_FUNCTION_PARAMETERS)


@dataclass(frozen=True)
class Environment:
    """Halos at one redshift, in spheres of linear overdensity δ (extrapolated to today).

    A halo that nears its sphere's mass would drive δ to the barrier. So from a quarter of that mass on, the
    sphere grows with the halo: its variance fades, and the mass function goes over into the plain one.
    """

    cosmology: Cosmology
    redshift: float
    enabled: bool = True

    @cached_property
    def mass(self) -> float:
        """The mass within `RADIUS`."""
        return self.cosmology.lagrangian_mass(RADIUS)

    @cached_property
    def variance(self) -> float:
        """σ² within `RADIUS`."""
        return float(self.cosmology.sigma(self.mass) ** 2)

    @cached_property
    def barrier(self) -> float:
        return float(self.cosmology.collapse_threshold(self.redshift) / self.cosmology.cold_growth(self.redshift))

    def strength(self, mass: Array) -> Array:
        """The share of `variance` that the environments of these halos have."""
        if not self.enabled:
            return np.zeros(np.shape(mass))
        excess = np.log(np.maximum(mass / (FADE_START * self.mass), 1.0))
        return np.exp(-(np.minimum(excess / FADE_WIDTH, 4.0) ** 2))

    def in_clock(self, overdensity: Array) -> Array:
        """The δ that sets the pace of time. Rare early halos lie in spheres so dense that it would all but stop."""
        return np.minimum(overdensity, DENSEST)

    def _variances(self, mass: Array) -> tuple[Array, Array, Array]:
        """Whether there is a sphere, its variance, and what is left of the halo's."""
        strength = self.strength(mass)
        inside = strength > 0
        remaining = np.maximum(self.cosmology.sigma(mass) ** 2 - strength * self.variance, 1e-12)
        return inside, np.where(inside, strength, 1.0) * self.variance, remaining

    def _mass_function_parameters(self, mass: Array, values: Values) -> tuple[Array, Array, Array]:
        """A, a and p. Their centres fade into those of the plain mass function."""
        strength, centres = self.strength(mass), complete(MASS_FUNCTION_PARAMETERS)
        amplitude = values["A"] * (UNCONDITIONAL["A"] / centres["A"]) ** (1 - strength)
        a = values["a"] * (UNCONDITIONAL["a"] / centres["a"]) ** (1 - strength)
        p = values["p"] + (UNCONDITIONAL["p"] - centres["p"]) * (1 - strength)
        inside = strength > 0
        amplitude, a = np.where(inside, amplitude, UNCONDITIONAL["A"]), np.where(inside, a, UNCONDITIONAL["a"])
        return amplitude, a, np.where(inside, p, UNCONDITIONAL["p"])

    def log_abundance(self, mass: Array, overdensity: Array, values: Values) -> Array:
        """ln of the number of halos per Mpc³, per ln M and, where there is an environment, per δ."""
        inside, sphere, remaining = self._variances(mass)
        amplitude, a, p = self._mass_function_parameters(mass, values)
        gap = self.barrier - overdensity
        height = a * gap**2 / remaining  # ν'²
        multiplicity = np.sqrt(2 / np.pi * height) * amplitude * (1 + height**-p)  # Sheth & Tormen
        density = self.cosmology.cold_density / mass * self.cosmology.sigma_slope(mass)
        # A normal distribution, less the regions that have already collapsed on a larger scale.
        uncollapsed = -np.expm1(-2 * self.barrier * gap / sphere) / np.sqrt(2 * np.pi * sphere)
        log_chance = np.log(uncollapsed) - overdensity**2 / (2 * sphere)
        stretch = (remaining + inside * sphere) / remaining
        return np.log(multiplicity * density * stretch) - height / 2 + inside * log_chance

    def _cells(self, mass: Array) -> tuple[Array, Array, Array]:
        """For each mass, cells that cover its likely δ: their centres, width, and fiducial ln abundance."""
        values = complete(MASS_FUNCTION_PARAMETERS)
        inside, sphere, remaining = self._variances(mass)
        spread = (1 / sphere + values["a"] / remaining) ** -0.5
        peak = self.barrier * (1 - spread**2 / sphere)
        low, high = peak - 6.5 * spread, np.minimum(peak + 6.5 * spread, self.barrier)
        width = np.where(inside, high - low, 1.0) / CELLS
        centres = inside[:, None] * (low[:, None] + width[:, None] * (np.arange(CELLS) + 0.5))
        return centres, width, self.log_abundance(mass[:, None], centres, values)

    def log_mass_function(self, mass: Array) -> Array:
        """ln dn/dlnM over all environments, at the fiducial parameters."""
        _, width, log_abundance = self._cells(mass)
        return np.logaddexp.reduce(log_abundance, axis=1) + np.log(width)

    def draw(self, mass: Array, deviate: Array) -> tuple[Array, Array]:
        """δ for halos of these masses, and ln of the density that it was drawn from."""
        if not self.enabled:
            return np.zeros(mass.size), np.zeros(mass.size)
        centres, width, log_abundance = self._cells(mass)
        chance = np.exp(log_abundance - log_abundance.max(axis=1, keepdims=True))
        chance /= chance.sum(axis=1, keepdims=True)
        total = chance.cumsum(axis=1)
        chosen = np.arange(mass.size), np.minimum((total < deviate[:, None]).sum(axis=1), CELLS - 1)
        within = np.clip((deviate - total[chosen]) / chance[chosen] + 0.5, -0.499999, 0.499999)
        overdensity = (self.strength(mass) > 0) * (centres[chosen] + within * width)
        return overdensity, np.log(chance[chosen] / width)
