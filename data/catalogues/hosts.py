"""Telling a catalogue's hosts from its subhalos."""

import re
from collections.abc import Iterator
from functools import cache

import numpy as np

from ..facts import Facts
from ..files.columns import Column
from ..files.tables import Table
from .finder import Finder, HostRule, Values, host_marked
from .measures import chosen_column
from .subhalos import find_subhalos

_LIKE_A_PARENT = re.compile(
    r".*(?:host|parent|central|satellite|distinct).*|.*u?pid|is(?:sub|cen|sat|main|field).*|(?:halo|structure)?type"
    r"|sub(?:halo)?(?:flag|of|rank|level)?|subgroup(?:number|nr)|iso|level|depth|rank|cen|sat"
)
_EXACT_IDS = 2.0**53


def own_id_rule(table: Table, parent: Column, halo: Column) -> HostRule:
    """The rule that hosts have a parent of -1, or are their own parent."""

    def is_host(values: Values) -> np.ndarray:
        for row in np.flatnonzero(values["id"] >= _EXACT_IDS)[:1]:
            raise table.error(values["place"][row], "IDs over 2^53 cannot be compared. Give hosts a parent of -1.")
        return np.asarray((values["parent"] == -1) | (values["parent"] == values["id"]))

    return HostRule(f"{parent.name} = -1 or {halo.name}", {"parent": parent, "id": halo}, is_host)


def choose_host_rule(table: Table, finder: Finder, box: float | None, facts: Facts) -> HostRule | None:
    """None if every row is a host. `box` is the size of the periodic box in Mpc/h, if that is known."""
    if facts.given("all_hosts"):
        facts.note("Every row is counted as a host, as target.all_hosts is true.")
        return None
    rule = _from_columns(table, finder, facts)
    if rule is None and finder.name and finder.lists_subhalos:
        rule = _from_positions(table, box, facts)
    if rule is None:
        if table.find("descendant"):
            raise facts.error(
                "it has descendants, as a halo finder's list does, but nothing that marks subhalos. Name such a "
                "column with target.parent_column, or set target.all_hosts = true if it holds hosts only."
            )
        for column in table.columns:
            if _LIKE_A_PARENT.fullmatch(column.key):
                raise facts.error(
                    f"'{column.name}' may mark subhalos, which must be left out. If it does, set target.parent_column "
                    f"= '{column.name}', and target.host_value unless hosts have -1 or their own ID there. If every "
                    "row is a host, set target.all_hosts = true."
                )
    facts.note(f"Hosts have {rule.words}." if rule else "Every row is counted as a host, as no column marks subhalos.")
    return rule


def _from_columns(table: Table, finder: Finder, facts: Facts) -> HostRule | None:
    chosen, value = chosen_column(table, "parent", facts), facts.given("host_value")
    parent = chosen or table.find("parent")
    if value is not None:
        if parent is None:
            raise facts.error("target.host_value needs a column to look in. Name it with target.parent_column.")
        return host_marked(parent, value)
    rule = finder.host_rule(table)
    if rule and chosen in (None, rule.columns.get("parent")):
        return rule
    if chosen and (halo := table.find("id")):
        return own_id_rule(table, chosen, halo)
    return host_marked(parent, -1) if parent else None


def _from_positions(table: Table, box: float | None, facts: Facts) -> HostRule:
    """The rule of Rockstar's find_parents. The search is made when the first rows are asked about."""
    columns = {role: column for role in ("x", "y", "z", "radius") if (column := table.find(role))}

    def spheres() -> Iterator[np.ndarray]:
        for chunk in table.chunks(columns, lenient=True):
            *position, radius = chunk.values.values()
            for key, values in zip("xyz", position, strict=True):
                table.refuse(chunk, (radius > 0) & ~(abs(values) < 1e9), columns[key], values, "Correct the row.")
            yield np.nan_to_num(np.column_stack([*position, radius / 1000]), posinf=0, neginf=0).clip(-1e9, 1e9)

    @cache
    def subhalo_bits() -> np.ndarray:
        if (bits := find_subhalos(spheres(), box) if len(columns) == 4 else None) is None:
            raise facts.error(
                "it has no PID column, and its positions do not tell hosts from subhalos. Run Rockstar's "
                "find_parents on it, or set target.all_hosts = true if it holds hosts only."
            )
        return bits

    def is_host(values: Values) -> np.ndarray:
        rows = values["row"]
        return np.asarray((subhalo_bits()[rows // 8] >> (rows % 8)) & 1 == 0)

    return HostRule("their centres outside every larger halo, as there is no PID column", {}, is_host)
