"""VELOCIraptor (Elahi et al. 2019): *.properties, in HDF5 or text, whole or in numbered pieces.

Conventions are from its doc/output.rst, and from WriteProperties and ConverttoComove in its source. Mvir is at an
overdensity of the user's choice, so neither it nor cNFW is used: the virial mass is Mass_BN98.
"""

import re
from typing import ClassVar

from ...files.tables import Table
from ...files.text import read_text
from ..finder import Finder, Units, first_rows, number

_DEFINED = "(?:bn98|200crit|200mean)"
_NAMES = {"omega_m": "Omega_m", "omega_lambda": "Omega_Lambda", "omega_b": "Omega_b", "h": "h_val"}


class Velociraptor(Finder):
    name = "VELOCIraptor"
    roles: ClassVar[dict[str, str]] = {
        "mass": f"mass{_DEFINED}",
        "radius": f"r{_DEFINED}",
        "concentration": f"cnfw{_DEFINED}",
        "vmax": "vmax",
        "rmax": "rmax",
        "id": "id",
        "parent": "hosthaloid",
    }
    pieces = r".+\.properties\.(\d+)"
    suffixes = r"\.properties(?:\.\d+)?"
    particle_count = ("masstot", "npart")

    def recognises(self, table: Table) -> bool:
        return bool(table.named("hosthaloid") and self.matching(table, f"mass{_DEFINED}"))

    def _described(self, table: Table) -> dict[str, str]:
        """The attributes, over what the files .siminfo and .units beside the catalogue say."""
        found: dict[str, str] = {}
        for suffix in (".siminfo", ".units"):
            beside = table.path.with_name(table.path.name.partition(".properties")[0] + suffix)
            if beside.is_file():
                found.update(re.findall(r"(?m)^(\w+) *[:=] *(\S+)", read_text(beside)))
        return found | table.attributes("SimulationInfo") | table.attributes("UnitInfo") | table.attributes()

    def stated(self, table: Table) -> list[tuple[str, str]]:
        described = self._described(table)
        names = _NAMES | {"a": "ScaleFactor" if "ScaleFactor" in described else "Time"}
        return [(key, described[name]) for key, name in names.items() if name in described]

    def units(self, table: Table) -> Units:
        """Comoving output also carries h. Physical output, the default, does not."""
        described = self._described(table)
        is_comoving = bool(number(described, "Comoving_or_Physical"))
        return Units(
            mass=number(described, "Mass_unit_to_solarmass"),
            length=number(described, "Length_unit_to_kpc"),
            per_h=is_comoving,
            comoving=is_comoving,
            velocity=number(described, "Velocity_unit_to_kms", "Velocity_to_kms") or 1.0,
        )

    def announced_pieces(self, table: Table) -> int | None:
        column = table.named("numoffiles")
        count = first_rows(table.pieces[0], count=column)["count"][0] if column else 0
        return int(count) if 0 < count < 1e9 else None


FINDER = Velociraptor()
