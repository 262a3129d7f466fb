"""Halo catalogues: one snapshot's hosts, cut and put in Msun, a chunk at a time."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from halocal.model.profiles import convert_nfw

from ..facts import Facts, is_plausible
from ..files.columns import simplify
from ..files.tables import Chunk, Table
from ..metadata import offer_metadata
from .roles import choose_columns, definition_of, halo_finder
from .selection import Selection

_ROUNDING = 1e-12


class Catalogue:
    """Making one reads the header and the first rows; `halos` reads the rest."""

    def __init__(self, table: Table, facts: Facts) -> None:
        self.table, self.facts, self.settings = table, facts, facts.settings
        self.columns = choose_columns(table, facts)
        self.finder = halo_finder(table)
        names = " / ".join(column.name for key, column in self.columns.items() if key != "mass")
        facts.note(
            f"Read as a {self.finder or 'halo'} catalogue, with mass from {self.columns['mass'].name} and "
            f"concentration from {names}."
        )
        # Halos are converted to another definition, not relabelled, so the file's own is kept apart.
        stated = [pair for pair in table.stated if simplify(pair[0]) != "massdefinition"]
        declared = next((text.lower() for name, text in table.stated if simplify(name) == "massdefinition"), None)
        self.definition = definition_of(self.columns) or declared or self.settings.mass_definition
        if self.definition not in (None, "vir", "200c", "200m"):
            raise facts.error(f"its mass definition, {self.definition}, is none of vir, 200c and 200m.")
        if self.definition and self.settings.mass_definition is None:
            facts.offer("mass_definition", self.definition)
        box = offer_metadata(stated, [self.columns["mass"]], facts)
        if self.finder:
            facts.found.setdefault("noise", "rockstar")
            if not self.columns["mass"].unit:
                facts.found.setdefault("mass_units", "Msun/h")
        facts.found.setdefault("relaxation_time", 0.0)
        self.selection = Selection(table, self.columns, box, facts)
        self._log_concentration: bool | None = None

    def _density_ratio(self) -> float | None:
        """The density of target.mass_definition over that of the file's, if they differ."""
        wanted = self.settings.mass_definition
        if wanted is None or self.definition in (None, wanted):
            return None
        self.facts.require("omega_m", "H0", "redshift")
        masses = [each for each in self.table.columns if (each.role, each.definition) == ("mass", wanted)]
        if masses and self.finder:
            self.columns["new_mass"] = masses[0]
        how = f"with the masses in {masses[0].name}" if "new_mass" in self.columns else "along NFW profiles"
        self.facts.note(f"Halos are converted from {self.definition} to {wanted} {how}.")
        new, old = (
            self.facts.expansion().halo_density(self.facts.get("redshift"), str(definition))
            for definition in (wanted, self.definition)
        )
        return float(new / old)

    def mass_limits(self) -> tuple[float, float]:
        """The range of log10(M/Msun) that the settings allow."""
        lowest = self.settings.log10_mass_min or -math.inf
        if self.settings.min_particles:
            self.facts.require("particle_mass", *self.facts.mass_keys())
            lowest = max(lowest, math.log10(self.settings.min_particles * self.facts.get("particle_mass")))
        return lowest, self.settings.log10_mass_max or math.inf

    def _measure(self, chunk: Chunk, density_ratio: float | None) -> tuple[np.ndarray, np.ndarray]:
        """log10(M/Msun) and concentration. The latter is NaN where a value of 0 or less marks a failure."""
        values = chunk.values
        for key in (
            "mass",
            "new_mass",
            "concentration",
            "radius",
            "scale_radius",
            "parent",
            "half_mass_scale",
        ):
            if key in values:
                bad = ~np.isfinite(values[key])
                self.table.refuse(chunk, bad, self.columns[key], values[key], "Correct or remove the row.")
        mass = self.facts.log10_mass(values["mass"], self.columns["mass"].log)
        for row in np.flatnonzero(~is_plausible(mass) & (values["mass"] != 0))[:1]:
            raise self.facts.implausible_mass(values["mass"][row], f"{self.table.place} {chunk.places[row]}")
        with np.errstate(all="ignore"):
            if "concentration" in values:
                concentration = values["concentration"]
                if self._log_concentration is None:
                    largest = np.abs(np.quantile(concentration, [0.5, 0.99])).max()
                    self._log_concentration = self.facts.concentration_is_log(self.columns["concentration"], largest)
                concentration = 10**concentration if self._log_concentration else concentration
            else:
                concentration = values["radius"] / values["scale_radius"]
            if density_ratio is not None:
                if "new_mass" in values:
                    growth = values["new_mass"] / values["mass"]
                    concentration = concentration * np.cbrt(growth / density_ratio)
                else:
                    usable = (concentration > 0) & (concentration < np.inf)
                    concentration, growth = convert_nfw(np.where(usable, concentration, np.nan), density_ratio)
                mass = mass + np.log10(growth)
            usable = (concentration > 0) & (concentration < np.inf) & is_plausible(mass) & (values["mass"] != 0)
        return mass, np.where(usable, concentration, np.nan)

    def halos(self, extras: bool = False, places: bool = False) -> Iterator[dict[str, np.ndarray]]:
        """log10_mass and concentration of the halos that pass; with `extras`, spin and virial_ratio too."""
        # A large catalogue takes long to read, so all that a fit needs is asked for first.
        self.facts.require(*self.facts.mass_keys(), *(self.facts.missing_for_fit() if self.facts.for_fit else ()))
        lowest, highest = self.mass_limits()
        density_ratio, cuts = self._density_ratio(), self.selection.cuts()
        spins = extras and self.selection.use("spin")
        ratios = extras and (self.selection.use("virial_ratio") or self.selection.use("half_virial_ratio"))
        counts_trees = self.table.tree_count is not None and self.selection.use("descendant")
        dropped: Counter[str] = Counter()
        rows = trees = 0
        for chunk in self.table.chunks(self.columns):
            mass, concentration = self._measure(chunk, density_ratio)
            failures = {reason: cut(chunk) for reason, cut in cuts.items()}
            failures["with a mass, radius or concentration of 0 or less"] = np.isnan(concentration)
            failures[f"under log10(M/Msun) = {lowest:.4g}"] = mass < lowest - _ROUNDING
            failures[f"over log10(M/Msun) = {highest:.4g}"] = mass >= highest - _ROUNDING
            kept = np.ones(len(mass), bool)
            for reason, failed in failures.items():
                dropped[reason] += int(np.count_nonzero(kept & failed))
                kept &= ~failed
            rows += len(kept)
            trees += counts_trees and int(np.count_nonzero(chunk.values["descendant"] == -1))
            halos = {"log10_mass": mass, "concentration": concentration}
            if spins:
                halos["spin"] = chunk.values["spin"]
            if ratios:
                halos["virial_ratio"] = self.selection.virial_ratio(chunk)
            if places:
                halos["place"] = chunk.places
            yield {key: values[kept] for key, values in halos.items()}
        if counts_trees and trees < (self.table.tree_count or 0):
            raise self.facts.error(
                f"it holds {trees} of the {self.table.tree_count} trees it announces: it is cut off."
            )
        self._report(rows, +dropped)

    def _report(self, rows: int, dropped: Counter[str]) -> None:
        reasons = "; ".join(f"{count} {reason}" for reason, count in dropped.items())
        if dropped.total() == rows:
            hint = " Hosts have a parent of -1." if dropped["subhalos"] == rows else ""
            raise self.facts.error(f"none of its {rows} halos is left. Dropped: {reasons}.{hint} Check the cuts.")
        self.facts.note(f"Kept {rows - dropped.total()} of {rows} halos." + (reasons and f" Dropped: {reasons}."))
