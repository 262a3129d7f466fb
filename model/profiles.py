"""Density profiles: a halo's energy at a given concentration, and its mass in another definition.

A profile is a family with one `shape` a halo, a fractional row of the tables. NFW has a single shape.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_simpson

from .arrays import Array
from .cosmology import Cosmology, MassDefinition
from .errors import ModelError
from .simd.kernels import Table

MIN_CONCENTRATION, MAX_CONCENTRATION = 0.3, 500.0
EINASTO_ALPHAS = np.linspace(0.155, 0.3, 16)


@dataclass(frozen=True, eq=False)
class Profile:
    """Tables of a spherical, isotropic halo in Jeans equilibrium. Get one from `get_profile`."""

    name: str
    _log_mass: Table  # against ln(r/r_s), like the next two
    _potential: Table
    _kinetic: Table
    _radius_at_density: Table  # ln(r/r_s) against minus ln(mean density inside)
    _radius_at_energy: Table  # ln(r/r_s) against ε

    def __reduce__(self) -> tuple[Callable[[str], "Profile"], tuple[str]]:
        return get_profile, (self.name,)

    @property
    def shapes(self) -> Array:
        """Every tabulated shape."""
        return np.arange(float(len(self._log_mass.values)))

    @property
    def energies(self) -> Array:
        """An even grid of ε that covers the tabulated concentrations."""
        table = self._radius_at_energy
        return table.start + table.step * np.arange(table.values.shape[1])

    @property
    def mass_tables(self) -> tuple[Table, Table]:
        """For kernels: ln M against ln(r/r_s), and ln(r/r_s) against minus ln(mean density). This is internal."""
        return self._log_mass, self._radius_at_density

    def shape(self, peak_height: ArrayLike) -> Array:
        """The shape of halos of this peak height. Einasto's α is that of Gao et al. (2008, eq. 5)."""
        alpha = 0.155 + 0.0095 * np.asarray(peak_height) ** 2
        return np.interp(alpha, EINASTO_ALPHAS[[0, -1]], [0, 0 if self.name == "nfw" else self.shapes[-1]])

    def energy(self, concentration: ArrayLike, shape: ArrayLike = 0.0) -> Array:
        """ε = E r / (G M²), for c = r/r_s."""
        log_radius = np.log(np.clip(concentration, MIN_CONCENTRATION, MAX_CONCENTRATION))
        return self._potential(log_radius, shape) + self._kinetic(log_radius, shape)

    def concentration(self, energy: ArrayLike, shape: ArrayLike = 0.0) -> Array:
        """The inverse of `energy`, held at the ends of the tabulated range."""
        return np.exp(self._radius_at_energy(energy, shape))

    def virial_ratio(self, concentration: ArrayLike, shape: ArrayLike = 0.0) -> Array:
        """2T/|W|."""
        log_radius = np.log(concentration)
        return -2 * self._kinetic(log_radius, shape) / self._potential(log_radius, shape)

    def scale_mass_fraction(self, concentration: ArrayLike, shape: ArrayLike = 0.0) -> Array:
        """The share of a halo's mass that lies inside its scale radius."""
        return np.exp(self._log_mass(0.0, shape) - self._log_mass(np.log(concentration), shape))

    def convert(
        self, concentration: ArrayLike, density_ratio: ArrayLike, shape: ArrayLike = 0.0
    ) -> tuple[Array, Array]:
        """Concentration, and new mass over old, where the mean density is `density_ratio` times as high."""
        log_radius = np.log(concentration)
        rarefaction = 3 * log_radius - self._log_mass(log_radius, shape) - np.log(density_ratio)
        converted = np.exp(self._radius_at_density(rarefaction, shape))
        return converted, np.multiply(density_ratio, np.divide(converted, concentration) ** 3)


def _integrate(log_radius: Array, density: Array) -> tuple[Array, Array, Array]:
    """M(r), and W and T in units of G M²/r (Johnson, Benson & Grin 2021, eqs. 2 to 4), with 4πρ_s = 1."""
    radius, step = np.exp(log_radius), log_radius[1] - log_radius[0]

    def outwards(integrand: Array) -> Array:
        return cumulative_simpson(integrand * radius, dx=step, initial=0) + integrand[0] * radius[0] / 2

    mass = outwards(density * radius**2)
    pressure = cumulative_simpson((density * mass / radius)[::-1], dx=step, initial=0)[::-1]
    potential = -0.5 * (outwards(mass**2 / radius**2) + mass**2 / radius)
    kinetic = 0.5 * (radius**3 * pressure + outwards(mass * density * radius))
    return mass, potential * radius / mass**2, kinetic * radius / mass**2


def _invert(rows: Array, log_radius: Array, step: float) -> Table:
    """Tabulate ln r against a quantity that rises with it in every row."""
    grid = np.arange(rows.min(), rows.max() + step, step)
    return Table.on(grid, [np.interp(grid, row, log_radius) for row in rows])


@cache
def get_profile(name: str) -> Profile:
    """The profile called "nfw" or "einasto"."""
    log_radius = np.arange(-14.0, 12.0, 0.002)
    radius = np.exp(log_radius)
    if name == "nfw":
        densities = [1 / (radius * (1 + radius) ** 2)] * 2  # interpolation wants two rows
    elif name == "einasto":
        densities = [np.exp(-2 / alpha * (radius**alpha - 1)) for alpha in EINASTO_ALPHAS]
    else:
        raise ModelError(f"Unknown profile {name!r}. Use 'nfw' or 'einasto'.")
    kept = np.abs(log_radius - 2) < 7
    integrals = np.array([_integrate(log_radius, density) for density in densities])
    mass, potential, kinetic = integrals[..., kept].swapaxes(0, 1)
    log_radius = log_radius[kept]
    covered = (log_radius > np.log(MIN_CONCENTRATION)) & (log_radius < np.log(MAX_CONCENTRATION))
    return Profile(
        name,
        Table.on(log_radius, np.log(mass)),
        Table.on(log_radius, potential),
        Table.on(log_radius, kinetic),
        _invert(3 * log_radius - np.log(mass), log_radius, 0.005),
        _invert((potential + kinetic)[:, covered][:, ::-1], log_radius[covered][::-1], 0.001),
    )


def convert_nfw(concentration: ArrayLike, density_ratio: ArrayLike) -> tuple[Array, Array]:
    """`Profile.convert` for NFW halos."""
    return get_profile("nfw").convert(concentration, density_ratio)


def solve_nfw(concentration: ArrayLike, density_ratio: ArrayLike) -> tuple[Array, Array]:
    """The same by Newton's method, which is exact at any concentration and needs neither tables nor kernels."""

    def rarefaction(log_radius: Array) -> tuple[Array, Array]:
        """Minus ln of the mean density inside r/r_s, and its slope."""
        radius = np.exp(log_radius)
        share = radius / (1 + radius)
        mass = np.log1p(radius) - share
        return 3 * log_radius - np.log(mass), 3 - share * share / mass

    start, log_ratio = np.log(concentration), np.log(density_ratio)
    value, slope = rarefaction(start)
    wanted, log_radius = value - log_ratio, start - log_ratio / slope
    for _ in range(3):
        value, slope = rarefaction(log_radius)
        log_radius = log_radius + (wanted - value) / slope
    return np.exp(log_radius), np.exp(log_ratio + 3 * (log_radius - start))


def convert_definition(
    mass: ArrayLike,
    concentration: ArrayLike,
    redshift: ArrayLike,
    cosmology: Cosmology,
    old: str | MassDefinition,
    new: str | MassDefinition,
) -> tuple[Array, Array]:
    """The mass and concentration that NFW halos, given in the `old` definition, have in the `new` one.

    Definitions are such as "vir", "500c" or "180m". Arrays broadcast, and the mass keeps its units.
    """
    if np.any(np.less_equal(mass, 0)) or np.any(np.less_equal(concentration, 0)):
        raise ModelError("Masses and concentrations must be above 0. Give them, and not their logarithms.")
    if np.any(np.less_equal(redshift, -1)):
        raise ModelError("A redshift must be above -1.")
    ratio = cosmology.halo_density(redshift, new) / cosmology.halo_density(redshift, old)
    converted, growth = solve_nfw(np.asarray(concentration, float), ratio)
    mass = np.multiply(mass, growth)
    return mass, converted * np.ones(np.shape(mass))
