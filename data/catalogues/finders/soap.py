"""SOAP, the halo catalogues of SWIFT: one HDF5 file for each snapshot.

Conventions are from its core/combine_chunks.py and core/swift_units.py. Each overdensity has a group under SO,
which is zero for satellites. Concentration comes from the first moment of the density profile, and is zero for halos
of few particles (core/category_filter.py). Omega_m leaves out the neutrinos (core/swift_cells.py). The names of the
cosmology are from SWIFT's cosmology.c. Older catalogues call BoundSubhalo BoundSubhaloProperties.
"""

from typing import ClassVar

import numpy as np

from ...files.columns import Column, simplify
from ...files.definitions import definition_in
from ...files.tables import Table
from ..finder import Finder, HostRule, Units, background, host_marked, number

_GROUP = r"so(?:bn98|\d{2,4}(?:crit|mean))"
_BOUND = "boundsubhalo(?:properties)?"
_TO_CGS = "Conversion factor to CGS (not including cosmological corrections)"
_TO_PHYSICAL_CGS = "Conversion factor to physical CGS (including cosmological corrections)"
_SOLAR_MASS, _KPC, _KM = 1.98841e33, 3.08567758e21, 1e5  # in g and cm


class Soap(Finder):
    name = "SOAP"
    roles: ClassVar[dict[str, str]] = {
        "mass": f"{_GROUP}/totalmass",
        "radius": f"{_GROUP}/soradius",
        "concentration": f"{_GROUP}/concentration",
        "vmax": f"{_BOUND}/maximumcircularvelocity",
        "parent": ".*vr/hosthaloid",
    }
    leaves_gaps = True
    least_particles = 100
    lists_subhalos = False
    particle_count = (f"{_BOUND}/totalmass", f"{_BOUND}/numberofdarkmatterparticles")

    def recognises(self, table: Table) -> bool:
        return bool(self.matching(table, f"{_GROUP}/totalmass"))

    def definition(self, column: Column) -> str | None:
        return definition_in(simplify(column.folder))

    def stated(self, table: Table) -> list[tuple[str, str]]:
        described = table.attributes("SWIFT/Cosmology") | table.attributes("Header") | table.attributes("Cosmology")
        time = "Redshift" if "Redshift" in described else "Scale-factor"
        names = ("Omega_lambda", "Omega_k", "Omega_b", "h", "w_0", "w_a", time)
        omega_nu = number(described, "Omega_nu_0")
        species = omega_nu and number(described, "deg_nu_tot")
        matter = background(number(described, "Omega_m"), omega_nu, neutrino_species=species or None)
        return matter + [(name, described[name]) for name in names if name in described]

    def units(self, table: Table) -> Units:
        general = table.attributes("SWIFT/Units") | table.attributes("Units")
        mass, radius, speed = (
            table.attributes(column.name) if (column := table.find(role)) else {} for role in ("mass", "radius", "vmax")
        )
        grams = number(mass, _TO_CGS) or number(general, "Unit mass in cgs (U_M)")
        centimetres = number(radius, _TO_CGS) or number(general, "Unit length in cgs (U_L)")
        return Units(
            mass=grams and grams / _SOLAR_MASS,
            length=centimetres and centimetres / _KPC,
            per_h=number(mass, "h-scale exponent") == -1,
            velocity=(number(speed, _TO_PHYSICAL_CGS, _TO_CGS) or _KM) / _KM,
        )

    def host_rule(self, table: Table) -> HostRule | None:
        for column in self.matching(table, "inputhalos/iscentral"):
            return host_marked(column, 1)
        for column in self.matching(table, "soap/hosthaloindex"):
            return HostRule(
                f"{column.name} = -1 or their own index",
                {"parent": column},
                lambda values: np.asarray((values["parent"] == -1) | (values["parent"] == values["row"])),
            )
        return None


FINDER = Soap()
