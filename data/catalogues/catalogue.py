"""Halo catalogues: one snapshot's hosts, cut and put in Msun, a chunk at a time."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ..facts import Facts, is_plausible
from ..files.columns import Column, simplify
from ..files.tables import Chunk, Table
from ..files.units import MassUnit, parse_mass_unit
from ..metadata import offer_metadata
from .conversion import Conversion, Converted
from .finder import Finder, first_rows
from .hosts import choose_host_rule
from .measures import choose_measure
from .selection import Selection
from .snapshots import Snapshot

_ROUNDING = 1e-12
_NEEDED = ("mass", "new_mass", "shape", "radius", "parent", "half_mass_scale")
"""The values that must be numbers in every row that is kept."""
_PADDING, _SUBHALOS = "empty (padding, or no mass)", "subhalos"
_UNMEASURED = "for which there is no concentration"
_MANY_UNMEASURED = 0.01
"""Without this share of its least concentrated halos, a target's mean is 0.003 dex too high."""
_FEW = 5
_SAME_MASS, _COMPRESSED = 1e-3, 2.0**-8
"""The spread of one mass that is written in four figures, and in the nine bits of a compressed catalogue."""


class Catalogue:
    """Making one reads the header and the first rows; `halos` reads the rest."""

    def __init__(self, table: Table, finder: Finder, facts: Facts) -> None:
        self.table, self.finder, self.facts = table, finder, facts
        self.measure = measure = choose_measure(table, finder, facts)
        if finder.name or measure.shape.role != "concentration":
            facts.identity["concentration_kind"] = measure.kind
        facts.note(f"Read as a catalogue from {finder.name or 'no known halo finder'}.")
        facts.note(f"Mass is {measure.mass.name}, and concentration is from {measure.describe()}.")
        finder.check(table, facts)
        units = finder.units(table)
        if not all(1e-40 < unit < 1e40 for unit in (units.mass or 1, units.length or 1, units.velocity)):
            raise facts.error("the units that it states are negative, or beyond all reason. Correct the file.")
        stated = [pair for pair in finder.stated(table) if simplify(pair[0]) != "massdefinition"]
        # A finder's masses are in its own unit, unless the column or the header names another.
        masses = [] if units.mass and not parse_mass_unit(measure.mass.unit) else [measure.mass]
        box = offer_metadata(stated, masses, facts)
        if units.mass and "mass_units" not in facts.found:
            facts.offer("mass_units", str(MassUnit(round(math.log10(units.mass)), bool(units.per_h))))
        if finder.name:
            facts.found.setdefault("noise", finder.noise)
        facts.found.setdefault("relaxation_time", 0.0)
        self.snapshot = Snapshot(table, finder, measure.mass, facts)
        self._conversion = Conversion(table, measure, finder, units, facts)
        self._hosts = choose_host_rule(table, finder, box, facts)
        self._offer_particle_mass()

    def _offer_particle_mass(self) -> None:
        """If every halo's mass is the same multiple of its number of particles, that is their mass."""
        found = [self.finder.matching(self.table, pattern) for pattern in self.finder.particle_count or ()]
        if not (found and all(found)) or self.facts.get("particle_mass"):
            return
        rows = first_rows(self.table, mass=found[0][0], count=found[1][0])
        counted = (rows["count"] > 0) & (rows["mass"] > 0) & np.isfinite(rows["mass"] + rows["count"])
        each = rows["mass"][counted] / rows["count"][counted]
        if each.size < 2 or np.ptp(each) > _COMPRESSED * each[0]:
            return
        if any(self.facts.get(key) is None for key in self.facts.mass_keys()):
            self.facts.promised.add("particle_mass")
            return
        self.facts.note(f"The particle mass is {found[0][0].name} / {found[1][0].name}.")
        figures = 5 if np.ptp(each) <= _SAME_MASS * each[0] else 4
        self.facts.offer("particle_mass", float(f"{10 ** self._conversion.log10_mass(np.median(each)):.{figures}g}"))

    def mass_limits(self) -> tuple[float, float]:
        """The range of log10(M/Msun) that the settings allow."""
        settings = self.facts.settings
        lowest = settings.log10_mass_min or -math.inf
        if settings.min_particles:
            self.facts.require(*self.facts.mass_keys(), *{"particle_mass"} - self.facts.promised)
            lowest = max(lowest, math.log10(settings.min_particles * self.facts.get("particle_mass")))
        return lowest, settings.log10_mass_max or math.inf

    def halos(self, extras: bool = False, places: bool = False) -> Iterator[dict[str, np.ndarray]]:
        """log10_mass and concentration of the halos that pass; with `extras`, spin and virial_ratio too."""
        table, facts = self.table, self.facts
        # A large catalogue takes long to read, so all that a fit needs is asked for first.
        facts.require(*self._conversion.keys_needed, *(facts.missing_for_fit() if facts.for_fit else ()))
        selection = Selection(table, self.snapshot, self.measure.mass, facts)
        spins, ratios = extras and selection.use("spin"), extras and selection.use_virial_ratio()
        counts_trees = table.tree_count is not None and selection.use("descendant")
        correct = self.finder.correction(table, facts) if "half_virial_ratio" in selection.columns else None
        columns = self._conversion.columns | selection.columns | dict(self._hosts.columns if self._hosts else {})
        if self.snapshot.column:
            columns["time"] = self.snapshot.column
        dropped: Counter[str] = Counter()
        filled: Counter[str] = Counter()
        rows = trees = faulty = 0
        for chunk in table.chunks(columns, lenient=True):
            if correct:
                correct(chunk.values)
            kept = np.ones(len(chunk.places), bool)
            _drop(kept, self._not_hosts(chunk, rows), dropped)
            mass, concentration, stood_in = self._measure(chunk, kept)
            _drop(kept, self._outside(mass) | {reason: cut(chunk) for reason, cut in selection.cuts.items()}, dropped)
            faulty += self._check(chunk, kept, columns)
            unresolved = np.isnan(concentration) & self._conversion.is_unresolved(chunk.values)
            too_few = f"with no concentration, as they have under {self.finder.least_particles} particles"
            _drop(kept, {too_few: unresolved, _UNMEASURED: np.isnan(concentration)}, dropped)
            filled.update({name: int(np.count_nonzero(kept & some)) for name, some in stood_in.items()})
            rows += len(kept)
            trees += counts_trees and int(np.count_nonzero(chunk.values["descendant"] == -1))
            halos = {"log10_mass": mass, "concentration": concentration}
            if spins:
                halos["spin"] = chunk.values["spin"]
            if ratios:
                halos["virial_ratio"] = selection.virial_ratio(chunk)
            if places:
                halos["place"] = chunk.places
            yield {key: values[kept] for key, values in halos.items()}
        if counts_trees and trees < (table.tree_count or 0):
            raise facts.error(f"it holds {trees} of the {table.tree_count} trees it announces: it is cut off.")
        self._report(rows, +dropped, faulty)
        self._report_gaps(rows - dropped.total(), dropped[_UNMEASURED], +filled)

    def _not_hosts(self, chunk: Chunk, first_row: int) -> dict[str, np.ndarray]:
        """The rows that are no hosts of this snapshot, by reason. A row that does not say is left for `_check`."""
        values = chunk.values
        is_padding = (values["mass"] == 0) | (~(values["mass"] > 0) & ~(values["shape"] > 0))
        # Padding looks like a subhalo in most tables, but some finders give their subhalos no mass.
        reasons = {} if self.finder.name else {_PADDING: is_padding}
        if self.snapshot.column:
            reasons["at other redshifts"] = self.snapshot.at_other_times(chunk)
        if self._hosts:
            where = {"place": chunk.places, "row": first_row + np.arange(len(chunk.places))}
            reasons[_SUBHALOS] = ~self._hosts.is_host(values | where) & ~np.isnan(values.get("parent", 0))
        return reasons | {_PADDING: is_padding}

    def _measure(self, chunk: Chunk, hosts: np.ndarray) -> Converted:
        """Mass and concentration of every row, once there have been hosts to settle their meaning."""
        values = chunk.values
        mass = self._conversion.log10_mass(values["mass"])
        for row in np.flatnonzero(hosts & ~is_plausible(mass) & np.isfinite(values["mass"]))[:1]:
            raise self.table.error(chunk.places[row], self.facts.implausible_mass(values["mass"][row]))
        sound = hosts & np.isfinite(mass) & np.isfinite(values["shape"])
        if not self._conversion.is_settled:
            if not sound.any():
                return Converted(mass, np.full(len(mass), np.nan), {})
            self._conversion.settle({key: column[sound] for key, column in values.items()})
        return self._conversion.apply(values, sound)

    def _outside(self, mass: np.ndarray) -> dict[str, np.ndarray]:
        lowest, highest = self.mass_limits()
        return {
            f"under log10(M/Msun) = {lowest:.4g}": mass < lowest - _ROUNDING,
            f"over log10(M/Msun) = {highest:.4g}": np.isfinite(mass) & (mass >= highest - _ROUNDING),
        }

    def _check(self, chunk: Chunk, kept: np.ndarray, columns: dict[str, Column]) -> int:
        """Refuse a value that is no number in a row that is kept. Returns how many dropped rows have one."""
        faults = {key: ~np.isfinite(chunk.values[key]) for key in _NEEDED if key in columns}
        if self.snapshot.column:
            faults["time"] = self.snapshot.undated(chunk)
        for key, faulty in faults.items():
            self.table.refuse(chunk, kept & faulty, columns[key], chunk.values[key], "Correct or remove the row.")
        return int(np.count_nonzero(np.logical_or.reduce(list(faults.values()))))

    def _report(self, rows: int, dropped: Counter[str], faulty: int) -> None:
        reasons = "; ".join(f"{count} {reason}" for reason, count in dropped.items())
        hint = "Hosts have a parent of -1, unless target.host_value gives another."
        hosts = rows - dropped[_PADDING] - dropped["at other redshifts"] - dropped[_SUBHALOS]
        if dropped.total() == rows:
            mend = hint if dropped[_SUBHALOS] and not hosts else "Check the cuts."
            raise self.facts.error(f"none of its {rows} halos is left. Dropped: {reasons}. {mend}")
        self.facts.note(f"Kept {rows - dropped.total()} of {rows} halos." + (reasons and f" Dropped: {reasons}."))
        if faulty:
            self.facts.note(f"Of the rows dropped, {faulty} had values that are not numbers.")
        if dropped[_SUBHALOS] > 9 * hosts:
            self.facts.warn(f"Only {hosts} halos are hosts, beside {dropped[_SUBHALOS]} subhalos. {hint}")

    def _report_gaps(self, kept: int, unmeasured: int, filled: Counter[str]) -> None:
        name = self.measure.shape.name
        if filled:
            sources = " and ".join(f"{count} from {column}" for column, count in filled.items())
            self.facts.note(f"Halos to which {name} gives no concentration are kept, and take one: {sources}.")
        if unmeasured > max(_FEW, _MANY_UNMEASURED * (kept + unmeasured)):
            self.facts.warn(
                f"{name} gives no concentration for {unmeasured} of {kept + unmeasured} halos, which are left out. If "
                "they are the least concentrated, as is usual, the target is biased high. Fill them in, or choose "
                "another measure with target.concentration_from."
            )


def _drop(kept: np.ndarray, failures: dict[str, np.ndarray], dropped: Counter[str]) -> None:
    """Take the failures out of `kept`, counting each row under the first reason that it has."""
    for reason, failed in failures.items():
        dropped[reason] += int(np.count_nonzero(kept & failed))
        kept &= ~failed
