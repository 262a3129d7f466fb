"""Choosing the columns of a halo catalogue that give mass and concentration."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import DataError, suggestion
from ..facts import Facts
from ..files.columns import Column, simplify
from ..files.definitions import UNKNOWN, definition_in, is_named, is_usual, may_be_same
from ..files.tables import Table
from .finder import Finder, first_rows

_KINDS = {
    "concentration": "profile",
    "scale_radius": "profile",
    "vmax_concentration": "vmax",
    "vmax_scale_radius": "vmax",
    "vmax": "vmax",
    "rmax": "rmax",
}
"""The roles from which a concentration follows, with the finder's own values first."""
_LENGTHS = ("scale_radius", "vmax_scale_radius", "rmax")
_ORDER = ("vir", "200c", "200m", "200", None, "500c")
_STAND_INS = ("vmax", "rmax", "scale_radius")


class Measure(NamedTuple):
    """A mass, and the column from which its concentration follows."""

    mass: Column
    shape: Column
    """Its role is a key of `_KINDS`."""
    radius: Column | None = None
    """What a `shape` that is a length divides."""

    @property
    def kind(self) -> str:
        return _KINDS[str(self.shape.role)]

    @property
    def shape_definition(self) -> str | None:
        return self.mass.definition if self.shape.role == "vmax" else (self.radius or self.shape).definition

    @property
    def is_matched(self) -> bool:
        """Whether nothing says that the mass and the concentration differ in their definition."""
        return may_be_same(self.mass.definition, self.shape_definition)

    @property
    def definition(self) -> str | None:
        """That of the mass, with what the concentration's name adds."""
        is_open = not is_named(self.mass.definition) and self.is_matched
        return (self.shape_definition if is_open else None) or self.mass.definition

    def describe(self) -> str:
        if self.radius:
            return f"{'2.163 ' * (self.kind == 'rmax')}{self.radius.name} / {self.shape.name}"
        return f"{self.shape.name}{' and the mass, for an NFW profile' * (self.shape.role == 'vmax')}"


def _listed(table: Table) -> str:
    names = [column.name for column in table.columns]
    if not any(names):
        return f"No line names its {len(names)} columns." if names else "It has no one-dimensional datasets."
    return f"Its columns are {', '.join(names[:30])[:600]}{', ...' * (len(names) > 30)}."


def chosen_column(table: Table, role: str, facts: Facts) -> Column | None:
    """The column that the setting `<role>_column` names."""
    if (name := facts.given(f"{role}_column")) is None:
        return None
    for spelling in (str, str.lower):
        wanted = spelling(name.strip("/"))
        found = [column for column in table.columns if wanted == spelling(column.name)]
        found = found or [column for column in table.columns if wanted == spelling(column.short_name)]
        if len({column.name for column in found}) > 1:
            raise _several(found, role, facts)
        for column in found:
            if re.match(r"ln[_( cm]", column.short_name.lower()):
                raise facts.error(f"'{column.name}' is a natural logarithm. Give values or their log10.")
            return column
    nearest = suggestion(name, [column.name for column in table.columns])
    raise facts.error(f"target.{role}_column = '{name}' is not a column.{nearest} {_listed(table)}")


def _several(columns: list[Column], role: str, facts: Facts) -> DataError:
    names = " and ".join(f"'{column.name}'" for column in columns[:6])
    return facts.error(f"{names} could each be the {role}. Choose with target.{role}_column.")


def _masses(table: Table, finder: Finder, facts: Facts) -> list[Column]:
    masses = [column for column in table.columns if column.role == "mass"]
    definition = facts.given("mass_column_definition")
    if chosen := chosen_column(table, "mass", facts):
        if chosen.role != "mass" and finder.name and not definition:
            raise facts.error(
                f"the overdensity of {finder.name}'s '{chosen.name}' is not known. Set target.mass_column_definition."
            )
        masses = [chosen if chosen.role == "mass" else replace(chosen, definition=definition_in(simplify(chosen.name)))]
    if not masses:
        raise facts.error(
            f"no column of masses is recognised. {_listed(table)} Name one mass, Mvir or M200c, or set "
            "target.mass_column. For a table of bins, see docs/data.md."
        )
    if definition:
        if len(masses) > 1 and not finder.name:
            raise _several(masses, "mass", facts)
        # The radius that goes with the mass is misnamed as the mass is.
        misnamed = masses[0].definition
        table.columns = [
            replace(each, definition=definition) if (each.role, each.definition) == ("radius", misnamed) else each
            for each in table.columns
        ]
        return [replace(masses[0], definition=definition)]
    if all(mass.definition == UNKNOWN for mass in masses):
        raise facts.error(f"the overdensity of '{masses[0].name}' is not known. Set target.mass_column_definition.")
    return [mass for mass in masses if mass.definition != UNKNOWN]


def _shapes(table: Table, finder: Finder, facts: Facts) -> list[Column]:
    """The columns from which a concentration may follow, best first."""
    if chosen := chosen_column(table, "concentration", facts):
        if chosen.role in ("radius", "mass"):
            raise facts.error(f"'{chosen.name}' is a {chosen.role}. Name a concentration, a scale radius or Vmax.")
        if chosen.role not in _KINDS:
            is_length = re.match("(?:halo)?(?:rs|rscale|scaleradius)", chosen.key) or "pc" in chosen.unit.lower()
            role = "scale_radius" if is_length else "concentration"
            chosen = replace(chosen, role=role, definition=definition_in(simplify(chosen.name)))
        shapes = [chosen]
    else:
        kind = facts.given("concentration_from")
        kinds = [kind] if kind else finder.concentration_from if finder.name else ["profile"]
        roles = [role for kind in kinds for role in _KINDS if _KINDS[role] == kind]
        shapes = [column for role in roles for column in table.columns if column.role == role]
    definition = facts.given("concentration_column_definition")
    return [replace(shape, definition=definition or shape.definition) for shape in shapes]


def _options(table: Table, masses: list[Column], shapes: list[Column]) -> Iterator[Measure]:
    radii = [column for column in table.columns if column.role == "radius"]
    for shape in shapes:
        for mass in masses:
            for radius in radii if shape.role in _LENGTHS else [None]:
                if (measure := Measure(mass, shape, radius)).shape_definition != UNKNOWN:
                    yield measure


def choose_measure(table: Table, finder: Finder, facts: Facts) -> Measure:
    masses = _masses(table, finder, facts)
    options = list(_options(table, masses, _shapes(table, finder, facts)))
    if not options:
        kind = facts.given("concentration_from")
        hint = ", or set target.concentration_from = vmax" if table.find("vmax") and kind != "vmax" else ""
        raise facts.error(
            f"nothing is recognised that gives a concentration{f' from {kind}' if kind else ''}, such as cvir, c200c, "
            f"or a radius with Rs. {_listed(table)} Name one with target.concentration_column{hint}."
        )
    best = _best(options, finder, facts)
    if best.shape.role == "vmax" and not _rises_with_mass(table, best):
        fault = f"{best.shape.name} does not rise with {best.mass.name}, as it does in every simulation"
        others = [option for option in options if option.kind == "rmax"]
        if not others:
            raise facts.error(f"{fault}. Check the columns, or take concentrations from another.")
        if is_named(best.definition) and facts.given("mass_definition") is None:
            facts.offer("mass_definition", best.definition)
        best = _best(others, finder, facts)
        facts.warn(f"{fault}, so it is not used. Concentrations come from {best.shape.name}.")
    return best


def _best(options: list[Measure], finder: Finder, facts: Facts) -> Measure:
    """Of the first kind of concentration, the option that needs least converting. Only a finder settles a tie."""
    wanted = facts.given("mass_definition")
    options = [option for option in options if option.kind == options[0].kind]
    for is_better in (
        lambda option: option.is_matched,
        lambda option: option.shape.role != "vmax",
        lambda option: option.shape.role != "vmax" or is_usual(option.definition),  # Vmax must lie inside the halo
        lambda option: wanted and option.definition == wanted,
        lambda option: is_usual(option.definition) and is_usual(option.shape_definition),
        lambda option: option.mass.definition == option.shape_definition,
    ):
        options = list(filter(is_better, options)) or options
    options = [option for option in options if option.shape.role == options[0].shape.role]
    best = min(options, key=lambda option: (*_ORDER, option.definition).index(option.definition))
    for role, columns in (
        ("mass", [each.mass for each in options]),
        ("concentration", [each.shape for each in options]),
    ):
        if len(distinct := list(dict.fromkeys(columns))) > 1 and not finder.name:
            raise _several(distinct, role, facts)
    if best.radius:
        units = [re.sub(r"\s|comoving|[()]", "", column.unit.lower()) for column in (best.radius, best.shape)]
        if best.radius.log or best.shape.log or (all(units) and units[0] != units[1]):
            raise facts.error(
                f"'{best.radius.name}' and '{best.shape.name}' must be lengths in one unit. "
                "Convert them, or add a column of concentrations."
            )
    return best


def stand_ins(table: Table, measure: Measure, finder: Finder) -> list[Measure]:
    """Other measures of the same halos, best first, for those that `measure` gives no concentration.

    Such halos are mostly the least concentrated, so a target without them would be biased.
    """
    if not (finder.leaves_gaps or (finder.name and measure.shape.role in ("vmax", "rmax"))):
        return []
    found = []
    for role in _STAND_INS:
        shapes = [column for column in table.columns if column.role == role != measure.shape.role]
        found += [option for option in _options(table, [measure.mass], shapes) if option.is_matched][:1]
    return [option for option in found if option.shape.role != "vmax" or _rises_with_mass(table, option)]


def _rises_with_mass(table: Table, measure: Measure) -> bool:
    """Vmax goes as M^(1/3). False if the first rows rule that out."""
    rows = first_rows(table, mass=measure.mass, vmax=measure.shape)
    with np.errstate(all="ignore"):
        mass = rows["mass"] if measure.mass.log else np.log10(rows["mass"])
        speed = rows["vmax"] if measure.shape.log else np.log10(rows["vmax"])
    usable = (np.abs(mass) < 100) & (np.abs(speed) < 100)
    if usable.sum() < 10 or np.ptp(mass[usable]) < 0.3:
        return True
    (slope, _), covariance = np.polyfit(mass[usable] - mass[usable].mean(), speed[usable], 1, cov=True)
    return bool(slope + 4 * np.sqrt(covariance[0, 0]) > 0.15)
