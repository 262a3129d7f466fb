"""A target: binned concentrations, and all that the model needs to imitate them."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from halocal.model.cosmology import BACKGROUND_KEYS, Cosmology

from .histogram import Histogram


@dataclass(frozen=True, eq=False)
class Target:
    """Counts of halos by mass and concentration. Masses are in Msun, with no h."""

    name: str
    label: str
    is_summary: bool
    checksum: str
    mass_bins: np.ndarray
    """(n, 2) lower and upper log10(M/Msun), ascending; there may be gaps."""
    concentration_edges: np.ndarray
    """(m + 1,) in log10 c."""
    counts: np.ndarray
    """(n, m)."""
    mass_definition: str
    redshift: float
    cosmology: Cosmology
    particle_mass: float
    """0 if it is unknown, which needs `noise_amplitude` to be None."""
    relaxation_time: float
    """Gyr. Halos that doubled their mass within it are not counted."""
    noise_amplitude: float | None
    error_floor: float
    notes: tuple[str, ...] = ()
    """How the source was read."""
    warnings: tuple[str, ...] = ()
    """What may make a fit to it wrong."""
    family: str = ""
    """One of "MultiDark", "Symphony" or "COZMIC"; empty for other data."""
    suite: str = ""
    """The box or zoom suite within that family, such as "VSMDPL" or "Symphony-MilkyWay-X8"."""
    matter: str = ""
    """The dark matter as that family names it, such as "CDM" or "WDM:3keV"."""
    concentration_kind: str = ""
    """How concentrations were measured: from the "profile", "vmax" or "rmax"; empty if that is not known."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Target) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(self.checksum)

    def to_dict(self) -> dict[str, Any]:
        """Values that JSON can hold, from which `from_dict` gives this target back exactly."""
        values = asdict(self)
        values.update({key: values[key].tolist() for key in _ARRAYS}, notes=list(self.notes))
        values["warnings"] = list(self.warnings)
        # What is not set is left out, so that a record equals one made before the field existed.
        values = {key: value for key, value in values.items() if value or key not in _OPTIONAL}
        return values | {"cosmology": self.cosmology.to_dict()}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """The target that `to_dict` described, in this or any earlier version."""
        arrays = {key: np.array(values[key], dtype=float) for key in _ARRAYS}
        remarks = {key: tuple(values.get(key, ())) for key in ("notes", "warnings")}
        restored = {**values, **arrays, **remarks, "cosmology": Cosmology.from_dict(values["cosmology"])}
        return cls(**restored)

    def describe(self) -> str:
        """What was understood, with the bins."""
        values = {**vars(self), **vars(self.cosmology)}
        values["concentration_kind"] = self.concentration_kind or None
        values["particle_mass"] = self.particle_mass or None
        values["noise_amplitude"] = "no noise" if self.noise_amplitude is None else self.noise_amplitude
        histogram = Histogram(self.mass_bins, self.concentration_edges, self.counts)
        return describe(self.label, values, self.notes, self.warnings, histogram)


_ARRAYS = ("mass_bins", "concentration_edges", "counts")
_OPTIONAL = ("warnings", "family", "suite", "matter", "concentration_kind")
_SHOWN = {
    "mass_definition": "",
    "redshift": "",
    "omega_m": "",
    "omega_b": "",
    "H0": " km/s/Mpc",
    "sigma8": "",
    "ns": "",
    **dict.fromkeys(BACKGROUND_KEYS, ""),
    **{"neutrino_mass": " eV", "cmb_temperature": " K"},
    "particle_mass": " Msun",
    "relaxation_time": " Gyr",
    "noise_amplitude": "",
    "error_floor": "",
    "concentration_kind": "",
}


def describe(
    title: str, values: Mapping[str, Any], notes: Iterable[str], warnings: Iterable[str], histogram: Histogram | None
) -> str:
    """The layout of `halocal data show`, for a whole target or as much of one as is known."""
    lines = [title]
    for key, unit in _SHOWN.items():
        value = values.get(key)
        if key in BACKGROUND_KEYS and value in (None, getattr(Cosmology, key)):
            continue
        text = "not known" if value is None else value if isinstance(value, str) else f"{value:.6g}{unit}"
        lines.append(f"  {key:<20}{text}")
    lines += ["", *(f"- {note}" for note in notes), *(f"- Warning: {text}" for text in warnings)]
    if histogram is not None:
        lines += ["", histogram.describe()]
    return "\n".join(lines)
