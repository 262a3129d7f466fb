"""An arbor of ytree (Smith & Lang 2019), and through it the formats that we leave to ytree."""

import contextlib
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import DataError
from ..merger_trees import Halos
from ..tree_file import Given, Probe, Span, TreeFile, redshift_of, stated_cosmology
from .consistent_trees import measured

_FIELDS = {
    "id": "uid",
    "descendant": "desc_uid",
    "host": "host_id upid pid hostHaloID",
    "mass": "virial_mass Mvir mvir Group_M_TopHat200 mass",
    "redshift": "redshift",
    "scale": "scale_factor",
    "rvir": "virial_radius",
    "rs": "scale_radius",
    "phantom": "phantom",
}
_STATED = "omega_matter", "omega_lambda", "hubble_constant"


def is_arbor(source: Any) -> bool:
    return any(kind.__name__ == "Arbor" and kind.__module__.startswith("ytree") for kind in type(source).__mro__)


def load_arbor(path: Path) -> Any:
    """None if ytree is not installed, or cannot read the file."""
    try:
        import ytree

        with contextlib.redirect_stdout(sys.stderr):
            return ytree.load(str(path))
    except Exception:  # its front ends raise whatever they meet
        return None


class Arbor(TreeFile):
    """It is read whole, since an arbor does not say which of its trees share a host."""

    name = "ytree"

    def __init__(self, arbor: Any, given: Given) -> None:
        self.arbor, self.path, self.given = arbor, Path(arbor.parameter_filename), given
        self.cosmology = stated_cosmology(self.path, self.stated(arbor), given.H0)
        known = {*arbor.field_list, *arbor.derived_field_list, *arbor.analysis_field_list, "uid", "desc_uid"}
        present = {key: [name for name in names.split() if name in known] for key, names in _FIELDS.items()}
        self.fields = {key: names[0] for key, names in present.items() if names}
        if "mass" not in self.fields or self.fields.keys().isdisjoint(("redshift", "scale")):
            raise DataError(
                f"ytree finds no mass or no redshift in {self.path}. Load it in Python, name the field with "
                "arbor.add_alias_field('virial_mass', ...), and give the arbor to walk_trees."
            )
        if self.fields["mass"] == "mass":
            self.definition = given.definition or "vir"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return load_arbor(probe.path) is not None

    def stated(self, probe: Any) -> Iterable[tuple[str, str]]:
        return [(name, str(float(value))) for name in _STATED if (value := getattr(self.arbor, name)) is not None]

    def spans(self) -> list[Span]:
        return [Span(self.arbor.size)] if self.arbor.size else []

    def read(self, where: Any) -> Halos:
        pieces: dict[str, list[np.ndarray]] = {key: [] for key in self.fields}
        for tree in self.arbor:
            for key, name in self.fields.items():
                pieces[key].append(self._plain(key, tree["forest", name]))
            tree.clear_fields()
        values = {key: np.concatenate(arrays) for key, arrays in pieces.items()}
        ids, descendant, host = (values.get(key, values["id"]).astype(np.int64) for key in ("id", "descendant", "host"))
        warnings = []
        if "host" not in values:
            warnings.append("The arbor has no field host_id, so subhalos are known only by the mass that they lose.")
        if self.fields["mass"] == "mass" and not self.given.definition:
            warnings.append("The arbor has no field virial_mass, so its mass is taken to be virial.")
        redshift = values["redshift"] if "scale" not in values else redshift_of(values["scale"])
        forest = np.repeat(np.arange(len(pieces["id"])), [len(each) for each in pieces["id"]])
        return Halos(ids, descendant, host, values["mass"], redshift, measured(values), None, forest, warnings=warnings)

    def _plain(self, key: str, values: Any) -> np.ndarray:
        """Masses in Msun, and both radii in one unit."""
        units = getattr(values, "units", None)
        if key == "mass" and self.given.mass_units:
            return self.in_msun(np.asarray(values), "")
        if key == "mass" and (units is None or units.is_dimensionless):
            raise DataError(f"ytree finds no unit for the masses of {self.path}. Give --mass-units.")
        if key in ("mass", "rvir", "rs") and units is not None and not units.is_dimensionless:
            values = values.astype(float).to("Msun" if key == "mass" else "kpc")
        if key == "mass" and self.given.H0 and self.arbor.hubble_constant:  # as if the file had given that h
            values = values * self.arbor.hubble_constant / self.h
        return np.asarray(values)
