"""halocal's own tables of halos, from `catalogue`, `histories` and `walk`.

What describes a table is in further columns of a CSV file, and in the attributes of an HDF5 file.
"""

from dataclasses import replace
from typing import ClassVar

from halocal.model.cosmology import BACKGROUND_KEYS

from ...facts import COSMOLOGY_KEYS, TABULATED, Facts
from ...files.tables import Table
from ..finder import Finder, HostRule, Units, host_marked

_DESCRIPTION = (
    *(*COSMOLOGY_KEYS, *BACKGROUND_KEYS, *TABULATED, "wdm_mass"),
    *("mass_definition", "concentration_from", "particle_mass", "noise", "relaxation_time"),
)


class Halocal(Finder):
    name = "halocal"
    roles: ClassVar[dict[str, str]] = {"mass": "mass", "concentration": "concentration", "spin": "spin"}
    noise = "none"
    is_complete = False
    lists_subhalos = False

    def recognises(self, table: Table) -> bool:
        keys = {column.key for column in table.columns}
        if not {"mass", "concentration", "scaleradius", "redshift"} <= keys:
            return False
        is_signed = "halocalversion" in keys or "halocal_version" in table.attributes()
        return is_signed or {"halo", "formationtime", "formationredshift"} <= keys

    def prepare(self, table: Table) -> Table:
        attributes = [(name, text) for name, text in table.attributes().items() if name in _DESCRIPTION]
        table.stated = attributes + table.distinct(_DESCRIPTION)
        table = super().prepare(table)
        if ("concentration_from", "vmax") in table.stated:
            table.columns = [
                replace(each, role="vmax_concentration") if each.role == "concentration" else each
                for each in table.columns
            ]
        return table

    def stated(self, table: Table) -> list[tuple[str, str]]:
        return [(name, f"{text} Msun" if name == "particle_mass" else text) for name, text in table.stated]

    def check(self, table: Table, facts: Facts) -> None:
        names = [name for name, _ in table.stated]
        for name in names:
            if names.count(name) > 1:
                raise facts.error(f"its rows differ in {name}, but a target has one. Save them in separate files.")
            if name in TABULATED[1:]:
                raise facts.error(
                    f"it was made with its own {name}, which it does not hold. In Python, give its columns and "
                    "the Cosmology to target_from_arrays."
                )
        if "spectrum" in names:
            facts.advice = "Its halos were made with a tabulated spectrum, which it does not hold."
            facts.spectrum_keys += ("power_spectrum",)

    def units(self, table: Table) -> Units:
        return Units(mass=1.0, per_h=False)

    def host_rule(self, table: Table) -> HostRule:
        if column := table.named("ishost"):
            return host_marked(column, 1)
        return HostRule.every_row("a row in the table")


FINDER = Halocal()
