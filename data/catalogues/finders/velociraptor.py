"""VELOCIraptor (Elahi et al. 2019): *.properties, in HDF5 or text, whole or in numbered pieces.

Conventions are from its doc/output.rst, and from WriteProperties and ConverttoComove in its source. Mvir is at an
overdensity of the user's choice, so neither it nor cNFW is used: the virial mass is Mass_BN98.

From substructureproperties.cxx: cNFW_BN98 and its like come from the half-mass radius, and are left at 0 where
Vmax²/V200c² ≤ 1.05 or there are under 100 particles. Omega_m leaves out Omega_nu, and w_of_DE is that of Omega_DE.
"""

from typing import ClassVar

from ...facts import Facts
from ...files.tables import Table
from ..finder import Finder, Units, background, first_rows, number, parameters_in

_DEFINED = "(?:bn98|200crit|200mean)"
_NAMES = {"omega_b": "Omega_b", "h": "h_val", "w0": "w_of_DE"}


class Velociraptor(Finder):
    name = "VELOCIraptor"
    roles: ClassVar[dict[str, str]] = {
        "mass": rf"mass{_DEFINED}|somass\d+rhocrit",
        "radius": rf"r{_DEFINED}|sor\d+rhocrit",
        "concentration": f"cnfw{_DEFINED}",
        "vmax": "vmax",
        "rmax": "rmax",
        "id": "id",
        "parent": "hosthaloid",
    }
    pieces = r".+\.properties\.(\d+)"
    suffixes = r"\.properties(?:\.\d+)?"
    leaves_gaps = True
    least_particles = 100
    particle_count = ("masstot", "npart")

    def recognises(self, table: Table) -> bool:
        return bool(table.named("hosthaloid") and self.matching(table, f"mass{_DEFINED}"))

    def _described(self, table: Table) -> dict[str, str]:
        """The attributes, over what the files .configuration, .siminfo and .units beside the catalogue say."""
        found: dict[str, str] = {}
        for suffix in (".configuration", ".siminfo", ".units"):
            found |= parameters_in(table.path.with_name(table.path.name.partition(".properties")[0] + suffix))
        for group in ("SimulationInfo", "UnitInfo", "/"):
            found |= table.attributes(group)
        return table.attributes("Configuration") | found

    def stated(self, table: Table) -> list[tuple[str, str]]:
        described = self._described(table)
        names = _NAMES | {"a": "ScaleFactor" if "ScaleFactor" in described else "Time"}
        dark = {number(described, name) for name in ("Omega_Lambda", "Omega_DE")} - {None}
        densities = background(
            number(described, "Omega_m"),
            number(described, "Omega_nu"),
            omega_lambda=sum(filter(None, dark)) if dark else None,
        )
        return densities + [(key, described[name]) for key, name in names.items() if name in described]

    def check(self, table: Table, facts: Facts) -> None:
        constant, other, w = (number(self._described(table), name) for name in ("Omega_Lambda", "Omega_DE", "w_of_DE"))
        if constant and other and constant != other and w not in (None, -1) and facts.given("w0") is None:
            raise facts.error(
                f"it has both Omega_Lambda = {constant:g} and Omega_DE = {other:g} with w = {w:g}, and only one kind "
                "of dark energy is modelled. Give target.cosmology.w0 and target.cosmology.wa for the two together."
            )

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
