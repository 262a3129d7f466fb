"""From a catalogue's chosen columns to masses in Msun and concentrations, in the target's definition."""

import math

import numpy as np

from halocal.model.cosmology import MASS_DEFINITIONS, G
from halocal.model.profiles import convert_nfw

from ..facts import Facts, is_plausible
from ..files.columns import Column, simplify
from ..files.tables import Table
from .finder import Finder, Units, Values
from .measures import Measure
from .radii import misfits, possible_densities

PEAK = 2.16258
"""An NFW profile's circular velocity peaks at this many scale radii."""
_SAME_RADIUS = 0.01
"""The fraction within which a measured overdensity is taken for a named one."""
_NEAR_RADIUS = 0.04
"""The fraction by which radii may miss their definition, as they do where masses leave out unbound particles."""


def concentration_from_vmax(speed_ratio: np.ndarray) -> np.ndarray:
    """The NFW concentration at which Vmax is this multiple of the circular velocity at the edge; NaN under 1."""
    concentration = np.geomspace(PEAK, 1e5, 4000)
    squared_speed = (np.log1p(concentration) - concentration / (1 + concentration)) / concentration
    # Near the peak, ln(ratio) is quadratic in ln c, so its root is interpolated.
    known = np.sqrt(np.log(squared_speed[0] / squared_speed).clip(0))
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.exp(np.interp(np.sqrt(2 * np.log(speed_ratio)), known, np.log(concentration)))


class Conversion:
    """`columns` are those that it needs. `settle` must see some hosts before `apply` converts any."""

    def __init__(self, table: Table, measure: Measure, finder: Finder, units: Units, facts: Facts) -> None:
        self.measure, self.finder, self.units, self.facts = measure, finder, units, facts
        self.is_settled = self._is_log = False
        self._measured_density: float | None = None
        self._check_for_doubt(table)
        self._mass_definition = measure.definition if measure.definition in MASS_DEFINITIONS else None
        self._offer_definition(table)
        self.columns = {"mass": measure.mass, "shape": measure.shape}
        if measure.radius:
            self.columns["radius"] = measure.radius
        for column in reversed(table.columns):
            # A bare r may be any distance.
            is_edge = column.role == "radius" and column.definition != "other" and column.key != "r"
            if is_edge and Measure(measure.mass, column).is_matched:
                self.columns["checked_radius"] = column
            is_wanted = column.definition == facts.get("mass_definition") != self._mass_definition
            if column.role == "mass" and is_wanted and finder.name and column.definition:
                self.columns["new_mass"] = column

    def _check_for_doubt(self, table: Table) -> None:
        """Refuse names that leave it open which overdensity a column has."""
        mass, shape, facts = self.measure.mass, self.measure.radius or self.measure.shape, self.facts
        definitions = {column.definition for column in table.columns if column.role == "mass"}
        is_open = self.measure.shape_definition is None and len(definitions) > 1 and not facts.given("mass_column")
        mend = 'Set target.{}_column_definition to "vir", "200c" or "200m", and it will be converted.'
        if is_open or (self.measure.shape_definition == "200" and not self.measure.is_matched):
            raise facts.error(
                f"'{shape.name}' does not say its overdensity in full, and may not be that of '{mass.name}'. "
                + mend.format("concentration")
            )
        if self.measure.definition == "200" and (
            not self.measure.is_matched or facts.given("mass_definition") == "vir"
        ):
            raise facts.error(
                f"'{mass.name}' may be at 200 times the critical or the mean density. " + mend.format("mass")
            )

    def _offer_definition(self, table: Table) -> None:
        """Halos are converted to another definition, not relabelled, so the file's own is kept apart."""
        facts = self.facts
        if not self.finder.names_definition and self._mass_definition is None:
            facts.promised.add("mass_definition")
            return
        declared = next((text.lower() for name, text in table.stated if simplify(name) == "massdefinition"), None)
        self._mass_definition = self._mass_definition or declared or facts.given("mass_definition")
        if self._mass_definition not in (None, *MASS_DEFINITIONS):
            raise facts.error(f"its mass definition, {self._mass_definition}, is none of vir, 200c and 200m.")
        if self._mass_definition and facts.get("mass_definition") is None:
            facts.offer("mass_definition", self._mass_definition)

    @property
    def keys_needed(self) -> list[str]:
        wanted = self.facts.get("mass_definition")
        is_direct = self.measure.is_matched and self.measure.shape.role != "vmax" and wanted == self._mass_definition
        is_direct &= "mass_definition" not in self.facts.promised
        return [*self.facts.mass_keys(), *([] if is_direct else ["omega_m", "H0", "redshift"])]

    def log10_mass(self, values: np.ndarray, column: Column | None = None) -> np.ndarray:
        """log10(M/Msun). A finder's unit may be other than the power of ten that target.mass_units holds."""
        remainder = math.log10(self.units.mass or 1) - round(math.log10(self.units.mass or 1))
        is_plain = abs(remainder) < 5e-4 or self.facts.given("mass_units")
        return self.facts.log10_mass(values, (column or self.measure.mass).log) + (0 if is_plain else remainder)

    def settle(self, hosts: Values) -> None:
        """Learn from some hosts what the columns' names leave open, and check what they claim."""
        self.is_settled = True
        if self.measure.shape.role in ("concentration", "vmax_concentration"):
            largest = np.abs(np.quantile(hosts["shape"], [0.5, 0.99])).max()
            if not self.finder.name or self.facts.given("concentration_column") or self.measure.shape.log:
                self._is_log = self.facts.concentration_is_log(self.measure.shape, largest)
        self._check_radii(hosts)
        if self.measure.shape.role == "vmax" and (speeds := hosts["shape"] > 0).any():
            ratio = np.median(self._speed_ratio(self.log10_mass(hosts["mass"]), hosts["shape"])[speeds])
            if not 0.9 < ratio < 2.5:
                raise self.facts.error(
                    f"'{self.measure.shape.name}' is typically {ratio:.2g} times the halos' circular velocity, not 1 "
                    "to 2 times. Check that it is in physical km/s, and check target.mass_units and target.redshift."
                )
        if self._density_ratio() != 1:
            how = (
                f"with the masses in {self.columns['new_mass'].name}"
                if "new_mass" in self.columns
                else "along NFW profiles"
            )
            old = self._mass_definition or "the file's overdensity"
            self.facts.note(f"Halos are converted from {old} to {self.facts.get('mass_definition')} {how}.")
        if not self.measure.is_matched:
            definitions = f"{self.measure.shape_definition} to {self._mass_definition}"
            self.facts.note(f"Concentrations are converted from {definitions} along NFW profiles.")

    def _check_radii(self, hosts: Values) -> None:
        facts, column = self.facts, self.columns.get("checked_radius")
        must_measure = "mass_definition" in facts.promised
        radii = hosts.get("checked_radius", np.zeros(len(hosts["mass"])))
        usable = np.isfinite(radii) & (radii != 0 if column and column.log else radii > 0)
        if must_measure and not usable.any():
            facts.require("mass_column_definition")
        is_known = all(facts.get(key) is not None for key in ("omega_m", "H0", "redshift"))
        if not (column and usable.any() and is_known and (must_measure or self._mass_definition)):
            return
        densities = possible_densities(self.log10_mass(hosts["mass"][usable]), radii[usable], column, self.units, facts)
        missed = misfits(densities, facts)
        nearest = next(iter(missed))
        found = f"'{self.measure.mass.name}' and '{column.name}'"
        if must_measure:
            self._adopt_overdensity(nearest if missed[nearest] < _SAME_RADIUS else None, float(densities[0]), found)
        elif missed[str(self._mass_definition)] > _NEAR_RADIUS * (1 + 1 / usable.sum()):
            other = nearest if missed[nearest] < _NEAR_RADIUS / 2 else None
            fault = (
                f"{found} do not agree with the mass definition {self._mass_definition}"
                f"{f', but with {other}' if other else ''}. Check target.mass_units, the redshift and the cosmology."
            )
            if (other or not self.finder.name) and not facts.given("mass_column_definition"):
                raise facts.error(
                    f"{fault} If they are right, say what the masses are with target.mass_column_definition."
                )
            facts.warn(f"The columns {fault}")

    def _adopt_overdensity(self, definition: str | None, density: float, found: str) -> None:
        facts = self.facts
        overdensity = 200 * density / facts.halo_density("200c")
        if not 20 < overdensity < 5000:
            raise facts.error(
                f"{found} give {overdensity:.3g} times the critical density, which no halo has. Check that radii are "
                "in comoving kpc/h, and check target.mass_units and target.redshift."
            )
        named = definition or "no named definition"
        facts.note(f"The columns {found} give {overdensity:.4g} times the critical density: {named}.")
        self._mass_definition, self._measured_density = definition, density
        facts.promised.discard("mass_definition")
        if definition and facts.given("mass_definition") is None:
            facts.offer("mass_definition", definition)
        facts.advice = (
            ""
            if definition
            else f"Its halos are at {overdensity:.4g} times the critical density, and will be converted."
        )
        facts.require("mass_definition")

    def _density(self) -> float:
        """Of the file's halos, in physical Msun/Mpc³."""
        if self._mass_definition is None and self._measured_density:
            return self._measured_density
        self.facts.require("mass_definition")
        return self.facts.halo_density(str(self._mass_definition))

    def _density_ratio(self) -> float:
        """The density of target.mass_definition over that of the file's."""
        wanted = self.facts.get("mass_definition")
        return 1.0 if wanted == self._mass_definition else self.facts.halo_density(wanted) / self._density()

    def _speed_ratio(self, log10_mass: np.ndarray, vmax: np.ndarray) -> np.ndarray:
        mass = 10**log10_mass
        radius = np.cbrt(mass / (4 / 3 * np.pi * self._density()))
        return (10**vmax if self.measure.shape.log else vmax) * self.units.velocity / np.sqrt(G * mass / radius)

    def apply(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """log10(M/Msun) and concentration, which is NaN where the finder failed or a value is not a number."""
        with np.errstate(all="ignore"):
            mass, shape = self.log10_mass(values["mass"]), values["shape"]
            if self.measure.radius:
                concentration = values["radius"].clip(0) / shape * (PEAK if self.measure.kind == "rmax" else 1)
            elif self.measure.shape.role == "vmax":
                concentration = concentration_from_vmax(self._speed_ratio(mass, shape))
            else:
                concentration = 10**shape if self._is_log else shape
            concentration = _usable(concentration)
            if not self.measure.is_matched:
                ratio = self._density() / self.facts.halo_density(str(self.measure.shape_definition))
                concentration = convert_nfw(concentration, ratio)[0]
            if (ratio := self._density_ratio()) != 1:
                if "new_mass" in values:
                    growth = 10 ** (self.log10_mass(values["new_mass"], self.columns["new_mass"]) - mass)
                    concentration = concentration * np.cbrt(growth / ratio)
                else:
                    concentration, growth = convert_nfw(concentration, ratio)
                converted = mass + np.log10(growth)
                concentration = np.where(is_plausible(converted), concentration, np.nan)
                mass = np.where(is_plausible(converted), converted, mass)
            return mass, _usable(concentration)


def _usable(concentration: np.ndarray) -> np.ndarray:
    return np.where((concentration > 0) & (concentration < np.inf), concentration, np.nan)
