"""Choosing the columns of a halo catalogue that give mass and concentration."""

import re
from dataclasses import replace

from ..errors import suggestion
from ..facts import Facts
from ..files.columns import Column
from ..files.tables import Table


def halo_finder(table: Table) -> str | None:
    """The program that wrote the table, if its columns give it away."""
    names = [column.name.lower() for column in table.columns]
    if {"scale", "desc_scale", "desc_id", "num_prog", "pid", "upid"} <= set(names):
        return "consistent-trees"
    return "Rockstar" if names[:2] == ["id", "descid"] and table.find("scale_radius") else None


def _listed(table: Table) -> str:
    names = [column.name for column in table.columns]
    if not any(names):
        return f"No line names its {len(names)} columns." if names else "It has no one-dimensional datasets."
    return f"Its columns are {', '.join(names[:30])[:600]}{', ...' * (len(names) > 30)}."


def candidates(table: Table, role: str, facts: Facts) -> list[Column]:
    """The column that the setting `<role>_column` names, or else all that are recognised as `role`."""
    if (name := facts.given(f"{role}_column")) is None:
        return [column for column in table.columns if column.role == role]
    for spelling in (str, str.lower):
        for column in table.columns:
            if spelling(name.strip("/")) in (spelling(column.name), spelling(column.short_name)):
                if re.match(r"ln[_( cm]", column.short_name.lower()):
                    raise facts.error(f"'{column.name}' is a natural logarithm. Give values or their log10.")
                return [replace(column, definition=column.definition or _definition_within(column.name))]
    nearest = suggestion(name, [column.name for column in table.columns])
    raise facts.error(f"target.{role}_column = '{name}' is not a column.{nearest} {_listed(table)}")


def _definition_within(name: str) -> str | None:
    spelled = {"vir": "vir", "200c|crit200": "200c", "200[mb]|mean200": "200m", "500": "other"}
    return next((each for pattern, each in spelled.items() if re.search(pattern, name.lower())), None)


def _only(columns: list[Column], role: str, facts: Facts) -> Column:
    if len(columns) > 1:
        names = " and ".join(f"'{column.name}'" for column in columns)
        raise facts.error(f"{names} could each be the {role}. Choose with target.{role}_column.")
    return columns[0]


def _matching(columns: list[Column], definition: str | None) -> list[Column]:
    """The columns named for `definition`, or failing those, the ones that do not contradict it."""
    exact = [column for column in columns if column.definition == definition]
    return exact or [column for column in columns if None in (column.definition, definition)]


def choose_columns(table: Table, facts: Facts) -> dict[str, Column]:
    """A mass, and either a concentration or a radius and a scale radius, all in one definition."""
    masses, concentrations = (candidates(table, role, facts) for role in ("mass", "concentration"))
    radii = [column for column in table.columns if column.role == "radius"]
    scale_radius, wanted = table.find("scale_radius"), facts.given("mass_definition")
    if not masses:
        raise facts.error(
            f"no column of masses is recognised. {_listed(table)} Name one mass, Mvir or M200c, or set "
            "target.mass_column. For a table of bins, see docs/targets.md."
        )
    options: list[dict[str, Column]] = []
    for mass in masses:
        if matching := _matching(concentrations, mass.definition or wanted):
            options.append({"mass": mass, "concentration": _only(matching, "concentration", facts)})
        elif scale_radius and (matching := _matching(radii, mass.definition or wanted)):
            options.append({"mass": mass, "radius": matching[0], "scale_radius": scale_radius})
    if not options:
        raise facts.error(
            f"no concentration, nor radius and Rs, is recognised in the definition of '{masses[0].name}'. "
            f"{_listed(table)} Name one concentration, cvir or c200c, or set target.concentration_column."
        )
    options = [option for option in options if definition_of(option) != "other"]
    if not options:
        raise facts.error(f"'{masses[0].name}' is in a mass definition other than vir, 200c and 200m.")
    options = [option for option in options if wanted and definition_of(option) == wanted] or options
    if not halo_finder(table):
        _only([option["mass"] for option in options], "mass", facts)
    chosen = options[0]
    if "radius" in chosen:
        units = [re.sub(r"\s", "", chosen[key].unit.lower()) for key in ("radius", "scale_radius")]
        if chosen["radius"].log or chosen["scale_radius"].log or (all(units) and units[0] != units[1]):
            raise facts.error(
                f"'{chosen['radius'].name}' and '{chosen['scale_radius'].name}' must be lengths in one unit. "
                "Convert them, or add a column of concentrations."
            )
    return chosen


def definition_of(columns: dict[str, Column]) -> str | None:
    """The mass definition that the names of chosen columns give."""
    return next((column.definition for column in columns.values() if column.definition), None)
