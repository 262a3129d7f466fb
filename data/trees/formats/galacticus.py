"""Galacticus's HDF5 merger trees (Benson 2012).

Conventions are from its manual's "Merger Tree File Format". A halo that is no subhalo is its own host, an ID need be
unique only within a forest, and a unit is a value in SI times powers of h and of the scale factor.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from halocal.model.cosmology import BACKGROUND_KEYS, Cosmology

from ...errors import DataError
from ...files.hdf5 import attributes, open_hdf5
from ..merger_trees import Halos, linked
from ..tree_file import Probe, Span, TreeFile, forest_labels, indexed_spans, read_rows, redshift_of

_GROUPS = {"forestHalos": "forestIndex", "haloTrees": "treeIndex"}  # the halos and their index, now and in version 1
_IN_SI = {"mass": 1.98841e30, "length": 3.0856776e22, "time": 3.15576e16}  # Msun, Mpc and Gyr
_UNKNOWN = "0", "0.0"  # what converters write for a value that they were not given
_ROUNDING = 1e-3  # by which codes differ in those, and in nothing that they mean


class Galacticus(TreeFile):
    name = "Galacticus"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return not probe.groups.isdisjoint(_GROUPS)

    def stated(self, probe: Probe) -> Iterable[tuple[str, str]]:
        with open_hdf5(self.path) as file:
            described = attributes(file["cosmology"]) if "cosmology" in file else {}
        known = {name: text for name, text in described.items() if text not in _UNKNOWN or name == "OmegaLambda"}
        return [("ns" if name == "powerSpectrumIndex" else name, text) for name, text in known.items()]

    def spans(self) -> list[Span]:
        with open_hdf5(self.path) as file:
            group = _halos(file)
            total, index = len(self._dataset(group, "nodeIndex")), file.get(_GROUPS[group.name[1:]])
            if index is None or not _flag(group, "forestsAreSelfContained", "treesAreSelfContained"):
                return indexed_spans(self.path, np.zeros(1), np.array([total]), total)
            return indexed_spans(self.path, index["firstNode"][()], index["numberOfNodes"][()], total)

    def read(self, where: Any) -> Halos:
        with open_hdf5(self.path) as file:
            group, units = _halos(file), attributes(file["units"]) if "units" in file else {}

            def column(*names: str) -> np.ndarray:
                return read_rows(self._dataset(group, *names), slice(where[0], where[-1]))

            if "redshift" in group:
                redshift = column("redshift")
            elif "time" in group and "expansionFactor" not in group:
                redshift = self._redshift_at(column("time") * self._unit(units, "time", np.zeros(1)))
            else:
                redshift = redshift_of(column("expansionFactor"))
            ids, mass = column("nodeIndex"), column("nodeMass")
            halos = Halos(
                ids,
                column("descendantIndex", "descendentIndex"),
                column("hostIndex") if "hostIndex" in group else ids,
                self.in_msun(mass, "") if self.given.mass_units else mass * self._unit(units, "mass", redshift),
                redshift,
                forest=forest_labels(where),
            )
            if "scaleRadius" in group and "lengthUnitsInSI" in units:
                halos = halos._replace(scale_radius=column("scaleRadius") * self._unit(units, "length", redshift))
            return halos if _flag(group, "haloMassesIncludeSubhalos") else self._with_subhalos(halos)

    def _dataset(self, group: Any, *names: str) -> Any:
        for name in names:
            if name in group:
                return group[name]
        raise DataError(f"{self.path} has no dataset {group.name}/{names[0]}, which the trees need.")

    def _unit(self, units: dict[str, str], kind: str, redshift: np.ndarray) -> np.ndarray:
        """The factor to Msun, physical Mpc or Gyr."""
        names = [f"{kind}{end}" for end in ("UnitsInSI", "HubbleExponent", "ScaleFactorExponent")]
        if missing := [name for name in names if name not in units]:
            raise DataError(f"{self.path} has no attribute {missing[0]} in the group units. Add it.")
        in_si, of_h, of_scale = (float(units[name]) for name in names)
        if not 0 < in_si < np.inf:
            raise DataError(f"{self.path}: {names[0]} is {in_si:g}. Correct it.")
        unit = in_si / _IN_SI[kind]
        power_of_ten = 10.0 ** round(np.log10(unit))
        unit = power_of_ten if abs(unit / power_of_ten - 1) < _ROUNDING else unit
        with np.errstate(all="ignore"):
            return unit * (self.h**of_h if of_h else 1.0) * (1 + redshift) ** -of_scale

    def _redshift_at(self, age: np.ndarray) -> np.ndarray:
        if not {"omega_m", "H0"} <= self.cosmology.keys():
            raise DataError(f"{self.path} gives times, but not the cosmology that they need. Add its redshifts.")
        background: Any = {key: value for key, value in self.cosmology.items() if key in BACKGROUND_KEYS}
        omega_m = self.cosmology["omega_m"]  # the spectrum plays no part
        return Cosmology(omega_m, omega_m / 6, self.cosmology["H0"], 0.8, 1.0, **background).redshift_at(age)

    def _with_subhalos(self, halos: Halos) -> Halos:
        host = linked(halos, str(self.path), {}).host
        inside = np.bincount(host[host >= 0], halos.mass[host >= 0], host.size)
        return halos._replace(mass=halos.mass + inside, notes=["Subhalos' masses are added to their hosts'."])


def _halos(file: Any) -> Any:
    return next(file[name] for name in _GROUPS if name in file)


def _flag(group: Any, *names: str) -> bool:
    """True unless the group says otherwise."""
    return all(np.all(group.attrs.get(name, 1)) for name in names)
