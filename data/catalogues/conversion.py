"""From a catalogue's chosen columns to masses in Msun and concentrations, in the target's definition."""

import math
from typing import NamedTuple

import numpy as np

from halocal.model import MassDefinition, ModelError
from halocal.model.cosmology import G
from halocal.model.profiles import convert_nfw

from ..facts import Facts, is_plausible
from ..files.columns import Column, simplify
from ..files.definitions import is_named, is_usual, is_vague, may_be_same
from ..files.tables import Table
from .finder import Finder, Units, Values
from .measures import Measure, stand_ins
from .radii import misfits, possible_densities

PEAK = 2.16258
"""An NFW profile's circular velocity peaks at this many scale radii."""
_SAME_RADIUS = 0.01
"""The fraction within which a measured overdensity is taken for a named one."""
_NEAR_RADIUS = 0.04
"""The fraction by which radii may miss their definition, as they do where masses leave out unbound particles."""
_OF_CLUSTERS = ("500c", "2500c")
_SPEED_RATIOS = (0.9, 2.5)
"""The range of a catalogue's median Vmax, over the circular velocity at the edge."""
_SAME_MEASURE = 0.15
"""Dex. The median concentrations from Vmax, from its radius and from the profile are closer than this."""


def concentration_from_vmax(speed_ratio: np.ndarray) -> np.ndarray:
    """The NFW concentration at which Vmax is this multiple of the circular velocity at the edge; NaN under 1."""
    concentration = np.geomspace(PEAK, 1e5, 4000)
    squared_speed = (np.log1p(concentration) - concentration / (1 + concentration)) / concentration
    # Near the peak, ln(ratio) is quadratic in ln c, so its root is interpolated.
    known = np.sqrt(np.log(squared_speed[0] / squared_speed).clip(0))
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.exp(np.interp(np.sqrt(2 * np.log(speed_ratio)), known, np.log(concentration)))


class Converted(NamedTuple):
    log10_mass: np.ndarray
    concentration: np.ndarray
    """NaN where there is none."""
    filled: Values
    """By the name of each column that stood in, the rows for which it did."""


class Conversion:
    """`columns` are those that it needs. `settle` must see some hosts before `apply` converts any."""

    def __init__(self, table: Table, measure: Measure, finder: Finder, units: Units, facts: Facts) -> None:
        self.measure, self.finder, self.units, self.facts = measure, finder, units, facts
        self.is_settled = self._is_log = False
        self._measured_density: float | None = None
        self._check_for_doubt(table)
        self._mass_definition = measure.definition if is_named(measure.definition) else None
        self._offer_definition(table)
        self._stand_ins = {f"{each.shape.role}_": each for each in stand_ins(table, measure, finder)}
        self.columns = {"mass": measure.mass}
        for prefix, each in {"": measure, **self._stand_ins}.items():
            self.columns[f"{prefix}shape"] = each.shape
            if each.radius:
                self.columns[f"{prefix}radius"] = each.radius
        if finder.least_particles and finder.particle_count:
            self.columns.update(("particles", each) for each in finder.matching(table, finder.particle_count[1])[:1])
        for column in reversed(table.columns):
            # A bare r may be any distance.
            is_edge = column.role == "radius" and column.key != "r"
            is_its_own = is_usual(column.definition) or may_be_same(column.definition, self._mass_definition or "vir")
            if is_edge and is_its_own and Measure(measure.mass, column).is_matched:
                self.columns["checked_radius"] = column
            is_wanted = column.definition == facts.get("mass_definition") != self._mass_definition
            if column.role == "mass" and is_wanted and finder.name and column.definition:
                self.columns["new_mass"] = column

    def _check_for_doubt(self, table: Table) -> None:
        """Refuse names that leave it open which overdensity a column has."""
        mass, shape, facts = self.measure.mass, self.measure.radius or self.measure.shape, self.facts
        definitions = {column.definition for column in table.columns if column.role == "mass"}
        is_open = self.measure.shape_definition is None and len(definitions) > 1 and not facts.given("mass_column")
        mend = 'Set target.{}_column_definition, such as "vir", "200c" or "200m", and it will be converted.'
        if is_open or (is_vague(self.measure.shape_definition) and not self.measure.is_matched):
            raise facts.error(
                f"'{shape.name}' does not say its overdensity in full, and may not be that of '{mass.name}'. "
                + mend.format("concentration")
            )
        named = self.measure.definition
        if is_vague(named) and not (self.measure.is_matched and may_be_same(named, facts.given("mass_definition"))):
            raise facts.error(
                f"'{mass.name}' may be at {named} times the critical or the mean density. " + mend.format("mass")
            )

    def _offer_definition(self, table: Table) -> None:
        """Halos are converted to another definition, not relabelled, so the file's own is kept apart."""
        facts = self.facts
        if not self.finder.names_definition and self._mass_definition is None:
            facts.promised.add("mass_definition")
            return
        declared = next((text.lower() for name, text in table.stated if simplify(name) == "massdefinition"), None)
        if named := self._mass_definition or declared or facts.given("mass_definition"):
            try:
                self._mass_definition = str(MassDefinition.parse(named))
            except ModelError as error:
                raise facts.error(f"{error} Correct the file, or set target.mass_column_definition.") from None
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
        if self.measure.shape.role == "vmax":
            self._check_speeds(self.measure.shape, hosts["mass"], hosts["shape"])
        self._check_rmax(hosts)
        if self._density_ratio() != 1:
            how = (
                f"with the masses in {self.columns['new_mass'].name}, or along NFW profiles where those are 0"
                if "new_mass" in self.columns
                else "along NFW profiles"
            )
            old = self._mass_definition or "the file's overdensity"
            self.facts.note(f"Halos are converted from {old} to {self.facts.get('mass_definition')} {how}.")
        if not self.measure.is_matched:
            definitions = f"{self.measure.shape_definition} to {self._mass_definition}"
            self.facts.note(f"Concentrations are converted from {definitions} along NFW profiles.")

    def _check_speeds(self, column: Column, mass: np.ndarray, vmax: np.ndarray) -> None:
        if not (known := (vmax > 0) & (mass > 0)).any():
            return
        ratio = np.median(self._speed_ratio(self.log10_mass(mass[known]), vmax[known], column))
        if not _SPEED_RATIOS[0] < ratio < _SPEED_RATIOS[1]:
            raise self.facts.error(
                f"'{column.name}' is typically {ratio:.2g} times the halos' circular velocity, not 1 to 2 times. "
                "Check that it is in physical km/s, and check target.mass_units and target.redshift."
            )
        if self._density() > 2 * self.facts.halo_density("200c"):
            self.facts.warn(
                f"{column.name} cannot give a concentration under {PEAK:.3g}, which many halos have in this mass "
                "definition. Take concentrations from another column, or masses at a lower overdensity."
            )

    def _check_rmax(self, hosts: Values) -> None:
        """Codes differ in the unit of the radius of Vmax, so it is trusted only if another measure bears it out."""
        is_own = self.measure.kind == "rmax"
        prefix = "vmax_" if is_own else "rmax_"
        if prefix not in self._stand_ins or any(self.facts.get(key) is None for key in ("omega_m", "H0", "redshift")):
            return
        other, mass = self._stand_ins[prefix], self.log10_mass(hosts["mass"])
        with np.errstate(all="ignore"):
            ratio = self._concentration(self.measure, mass, hosts) / self._concentration(other, mass, hosts, prefix)
        if np.isnan(ratio).all() or abs(np.log10(factor := np.nanmedian(ratio))) < _SAME_MEASURE:
            return
        del self._stand_ins[prefix]
        if is_own:
            self.facts.warn(
                f"{self.measure.shape.name} gives concentrations {factor:.2g} times those from {other.shape.name}. "
                "It may be physical where the halos' radii are comoving, or the reverse. Check it, or set "
                "target.concentration_from = vmax."
            )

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
        expected = self._mass_definition or facts.given("mass_definition")
        missed = misfits(densities, [expected] if expected else _OF_CLUSTERS, facts)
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

    def _speed_ratio(self, log10_mass: np.ndarray, vmax: np.ndarray, column: Column) -> np.ndarray:
        mass = 10**log10_mass
        radius = np.cbrt(mass / (4 / 3 * np.pi * self._density()))
        return (10**vmax if column.log else vmax) * self.units.velocity / np.sqrt(G * mass / radius)

    def _concentration(self, measure: Measure, mass: np.ndarray, values: Values, prefix: str = "") -> np.ndarray:
        """In the measure's own definition. `prefix` is that of its keys in `values`."""
        shape = values[f"{prefix}shape"]
        if measure.radius:
            ratio = values[f"{prefix}radius"].clip(0) / shape
            return _usable(ratio * PEAK / self.units.rmax if measure.kind == "rmax" else ratio)
        if measure.shape.role != "vmax":
            return _usable(10**shape if self._is_log else shape)
        return _usable(concentration_from_vmax(self._speed_ratio(mass, shape, measure.shape)))

    def _trusted(self, measure: Measure, mass: np.ndarray, values: Values, prefix: str = "") -> np.ndarray:
        """The same, but a Vmax that lies outside its halo gives none: it would pass for one that lies inside."""
        concentration = self._concentration(measure, mass, values, prefix)
        if measure.shape.role == "vmax" and "rmax_" in self._stand_ins:
            concentration[self._concentration(self._stand_ins["rmax_"], mass, values, "rmax_") < PEAK] = np.nan
        return concentration

    def is_unresolved(self, values: Values) -> np.ndarray:
        """Which halos have too few particles for the finder to give a concentration."""
        return values.get("particles", np.full(len(values["mass"]), np.inf)) < self.finder.least_particles

    def _fill_gaps(self, concentration: np.ndarray, mass: np.ndarray, values: Values, hosts: np.ndarray) -> Values:
        filled = {}
        for prefix, measure in self._stand_ins.items():
            if not (gaps := hosts & np.isnan(concentration) & np.isfinite(mass) & ~self.is_unresolved(values)).any():
                break
            if measure.shape.role == "vmax":
                self._check_speeds(measure.shape, values["mass"][hosts], values[f"{prefix}shape"][hosts])
            concentration[gaps] = self._trusted(measure, mass, values, prefix)[gaps]
            filled[measure.shape.name] = gaps & np.isfinite(concentration)
        return filled

    def apply(self, values: Values, hosts: np.ndarray) -> Converted:
        """Every row, though only among `hosts` does another measure stand in for a concentration that is missing."""
        with np.errstate(all="ignore"):
            mass = self.log10_mass(values["mass"])
            concentration = self._trusted(self.measure, mass, values)
            if not self.measure.is_matched:
                ratio = self._density() / self.facts.halo_density(str(self.measure.shape_definition))
                concentration = convert_nfw(concentration, ratio)[0]
            filled = self._fill_gaps(concentration, mass, values, hosts)
            if (ratio := self._density_ratio()) != 1:
                along_nfw, growth = convert_nfw(concentration, ratio)
                if "new_mass" in values:  # it is 0 for halos that never reach its density: the least concentrated
                    measured = 10 ** (self.log10_mass(values["new_mass"], self.columns["new_mass"]) - mass)
                    is_measured = values["new_mass"] != 0
                    growth = np.where(is_measured, measured, growth)
                    concentration = np.where(is_measured, concentration * np.cbrt(growth / ratio), along_nfw)
                else:
                    concentration = along_nfw
                converted = mass + np.log10(growth)
                concentration = np.where(is_plausible(converted), concentration, np.nan)
                mass = np.where(is_plausible(converted), converted, mass)
            return Converted(mass, _usable(concentration), filled)


def _usable(concentration: np.ndarray) -> np.ndarray:
    return np.where((concentration > 0) & (concentration < np.inf), concentration, np.nan)
