"""The halo tables of halotools (Hearin et al. 2017): its cached HDF5 files, or the same columns saved as text.

Conventions are from its sim_manager/rockstar_hlist_reader.py. The halos are usually Rockstar's, with radii in Mpc/h.
"""

from typing import ClassVar

from ...files.columns import Column
from ...files.definitions import definition_in
from ...files.tables import Table
from ..finder import OVERDENSITY, Finder, HostRule, Units
from ..hosts import own_id_rule


class Halotools(Finder):
    name = "halotools"
    roles: ClassVar[dict[str, str]] = {
        "mass": f"halom{OVERDENSITY}",
        "radius": f"halor{OVERDENSITY}",
        "concentration": "halonfwconc",
        "scale_radius": "halors",
        "vmax": "halovmax",
        "id": "haloid",
        "parent": "halou?pid",
        "scale": "haloscalefactor",
        "phantom": "halophantom",
        "half_mass_scale": "halohalfmassscale(?:factor)?",
        "spin": "halospin",
        "half_virial_ratio": "halotbyu",
    }
    noise = "rockstar"
    lists_subhalos = False

    def recognises(self, table: Table) -> bool:
        return bool(table.named("halomvir") and self.matching(table, "halo(?:nfwconc|hostid|upid)"))

    def definition(self, column: Column) -> str | None:
        return definition_in(column.key) or "vir"

    def stated(self, table: Table) -> list[tuple[str, str]]:
        described = table.attributes()
        masses = [
            ("particle_mass", f"{described[key]} Msun/h") for key in ("particle_mass", "ptcl_mass") if key in described
        ]
        return masses + [(name, text) for name, text in table.stated if not (masses and name == "particle_mass")]

    def units(self, table: Table) -> Units:
        return Units(mass=1.0, per_h=True, comoving=True)

    def host_rule(self, table: Table) -> HostRule | None:
        host, halo = table.named("halohostid"), table.find("id")
        return own_id_rule(table, host, halo) if host and halo and not table.find("parent") else None


FINDER = Halotools()
