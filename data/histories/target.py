"""A target of single halos, each with its history and its measured concentration."""

import base64
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from halocal.model.arrays import Array
from halocal.model.cosmology import Cosmology
from halocal.model.scatter import Measure
from halocal.model.trees.rows import Rows

from ..target import describe

_ARRAYS = {"halos": "<i8", "concentration": "<f8"}
_ROWS = {"mass": "<f8", "redshift": "<f8", "descendant": "<i8", "host": "<i8"}


@dataclass(frozen=True, eq=False)
class HaloTarget:
    """N-body halos to fit or score one by one. Masses are virial and in Msun, with no h."""

    name: str
    label: str
    checksum: str
    cosmology: Cosmology
    rows: Rows
    """Their trees or main branches: the mass, redshift, descendant and host of every halo at every snapshot."""
    halos: Array
    """The rows that are compared with the model."""
    concentration: Array
    """Rvir/Rs of each of those."""
    concentration_kind: Measure
    """How that was measured: from the "profile" or from "vmax"."""
    particle_mass: float
    """0 if it is unknown, which needs `noise_amplitude` to be None."""
    noise_amplitude: float | None
    notes: tuple[str, ...] = ()
    """How the source was read."""
    warnings: tuple[str, ...] = ()
    """What may make a fit to it wrong."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, HaloTarget) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(self.checksum)

    @property
    def mass(self) -> Array:
        """Of each halo that is compared."""
        return self.rows.mass[self.halos]

    @property
    def redshift(self) -> Array:
        """Likewise. A last snapshot that overshoots a = 1 counts as today."""
        return self.rows.redshift[self.halos].clip(0)

    def to_dict(self) -> dict[str, Any]:
        """Values that JSON can hold, from which `from_dict` gives this target back exactly."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        values |= {key: _packed(values[key], kind) for key, kind in _ARRAYS.items()}
        values["rows"] = {key: _packed(getattr(self.rows, key), kind) for key, kind in _ROWS.items()}
        values["cosmology"] = self.cosmology.to_dict()
        return values | {"notes": list(self.notes), "warnings": list(self.warnings)}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """The target that `to_dict` described."""
        restored: dict[str, Any] = dict(values) | {key: _unpacked(values[key], kind) for key, kind in _ARRAYS.items()}
        restored["rows"] = Rows(**{key: _unpacked(values["rows"][key], kind) for key, kind in _ROWS.items()})
        restored["cosmology"] = Cosmology.from_dict(values["cosmology"])
        restored |= {key: tuple(values[key]) for key in ("notes", "warnings")}
        return cls(**restored)

    def describe(self) -> str:
        """What was understood."""
        values = {**vars(self), **vars(self.cosmology), "mass_definition": "vir"}
        values["redshift"] = " to ".join(dict.fromkeys(f"{z:.3g}" for z in np.sort(self.redshift)[[0, -1]]))
        values["particle_mass"] = self.particle_mass or None
        values["noise_amplitude"] = "no noise" if self.noise_amplitude is None else self.noise_amplitude
        values["relaxation_time"] = values["error_floor"] = "-"
        return (
            f"{describe(self.label, values, self.notes, self.warnings, None)}\n\n"
            f"{self.halos.size} halos of {self.mass.min():.3g} to {self.mass.max():.3g} Msun, with a median "
            f"concentration of {np.median(self.concentration):.3g}. Their histories have {self.rows.mass.size} rows."
        )


def _packed(array: Array, kind: str) -> str:
    """Text for a long array. Bytes of like significance go together, which lets them be compressed."""
    planes = np.ascontiguousarray(array, kind).view(np.uint8).reshape(-1, 8).T
    return base64.b64encode(zlib.compress(planes.tobytes())).decode()


def _unpacked(text: str, kind: str) -> Array:
    planes = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8).reshape(8, -1)
    return planes.T.copy().view(kind).ravel()
