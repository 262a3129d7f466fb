"""What the two kinds of target share: halos at one redshift in bins of virial mass, and the cuts on those bins."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from halocal.model.arrays import Array
from halocal.model.cosmology import Cosmology

from ..errors import NothingLeft
from ..facts import Facts
from ..histogram import EDGE_TOLERANCE
from ..settings import LOG10_MASS_LIMITS, MAX_MASS_BINS
from ..spectrum import make_cosmology, read_spectrum

MIN_PARTICLES, MIN_HALOS = 1000, 30  # unless the settings or a published suite give others


@dataclass(frozen=True, eq=False, kw_only=True)
class BinnedHalos:
    """Masses are virial and in Msun, with no h."""

    name: str
    label: str
    checksum: str
    cosmology: Cosmology
    redshift: float
    particle_mass: float
    mass_bins: Array
    """(n, 2) lower and upper log10(M/Msun), ascending; there may be gaps."""
    halos: Array
    """(n,) the number in each."""
    family: str = ""
    """One of "MultiDark", "Symphony" or "COZMIC"; empty for other data."""
    suite: str = ""
    """The box or zoom suite within that family."""
    notes: tuple[str, ...] = ()
    """How the source was read."""
    warnings: tuple[str, ...] = ()
    """What may make a fit to it wrong."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(self.checksum)

    def to_dict(self) -> dict[str, Any]:
        """Values that JSON can hold, from which `from_dict` gives this target back exactly."""
        values = {key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in vars(self).items()}
        return values | {"cosmology": self.cosmology.to_dict(), "notes": [*self.notes], "warnings": [*self.warnings]}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """The target that `to_dict` described."""
        arrays = {field.name: np.array(values[field.name], float) for field in fields(cls) if field.type is Array}
        remarks = {key: tuple(values[key]) for key in ("notes", "warnings")}
        restored = {**values, **arrays, **remarks, "cosmology": Cosmology.from_dict(values["cosmology"])}
        return cls(**restored)

    def _describe(self, heading: str, cells: list[str]) -> str:
        """The layout of `halocal data show`, with a cell of text for each mass bin."""
        shown = {"redshift": self.redshift, "particle_mass": self.particle_mass}
        shown |= {key: getattr(self.cosmology, key) for key in ("omega_m", "omega_b", "H0", "sigma8", "ns")}
        lines = [self.label, *(f"  {key:<20}{value:.6g}" for key, value in shown.items()), ""]
        lines += [*(f"- {note}" for note in self.notes), *(f"- Warning: {text}" for text in self.warnings), ""]
        lines.append(f"  {'log10(Mvir/Msun)':<18}{'halos':>10}   {heading}")
        rows = zip(self.mass_bins, self.halos, cells, strict=True)
        return "\n".join(
            lines + [f"  {low:7.4f} to {high:7.4f}{count:10.0f}   {cell}" for (low, high), count, cell in rows]
        )


class MassBinner:
    """Puts a user's halos in bins of `target.mass_bin_width`, a chunk at a time.

    A bin then shrinks to the halos that it holds, since the model must not fill a part that the file leaves out.
    """

    def __init__(self, facts: Facts) -> None:
        facts.found.setdefault("min_particles", MIN_PARTICLES)
        facts.found.setdefault("min_halos", MIN_HALOS)
        facts.require("particle_mass")
        settings = facts.settings
        resolved = math.log10(max(facts.get("min_particles"), 1) * facts.get("particle_mass"))
        self._low = max(settings.log10_mass_min or 0.0, resolved)
        self._high = settings.log10_mass_max or LOG10_MASS_LIMITS[1]
        self._width = settings.mass_bin_width
        self.size = max(math.ceil((self._high - self._low) / self._width), 1)
        self._least, self._greatest = np.full(self.size, np.inf), np.full(self.size, -np.inf)
        facts.note(f"Halos count from {10**self._low:.3g} Msun, by target.min_particles or target.log10_mass_min.")

    def place(self, log10_mass: Array) -> Array:
        """The bin of each halo, or -1."""
        inside = (log10_mass >= self._low) & (log10_mass < self._high)
        bins = np.where(inside, (log10_mass - self._low) // self._width, -1).astype(int)
        np.minimum.at(self._least, bins[inside], log10_mass[inside])
        np.maximum.at(self._greatest, bins[inside], log10_mass[inside])
        return bins

    @property
    def mass_bins(self) -> Array:
        """Empty ones keep their whole width."""
        lows = self._low + self._width * np.arange(self.size)
        whole = np.column_stack([lows, np.minimum(lows + self._width, self._high)])
        filled = np.column_stack([self._least - EDGE_TOLERANCE, self._greatest + EDGE_TOLERANCE])
        return np.where(np.isfinite(filled), filled.clip(whole[:, :1], whole[:, 1:]), whole).round(10)


def kept_bins(mass_bins: Array, halos: Array, facts: Facts) -> Array:
    """Whether the cuts on mass, particles and halos leave each bin."""
    facts.require("particle_mass")
    particles, least = facts.get("min_particles") or 0, facts.get("min_halos") or 0
    low = max(math.log10(max(particles, 1) * facts.get("particle_mass")), facts.settings.log10_mass_min or 0.0)
    high = facts.settings.log10_mass_max or math.inf
    kept = (mass_bins[:, 0] >= low - EDGE_TOLERANCE) & (mass_bins[:, 1] <= high + EDGE_TOLERANCE)
    kept &= halos >= max(least, 2)
    cuts = f"target.min_particles = {particles} and target.min_halos = {least}"
    if not kept.any():
        raise NothingLeft(f"{facts.source}: no mass bin is left by the limits on mass, {cuts}. Loosen them.")
    if kept.sum() > MAX_MASS_BINS:
        raise facts.error(f"{kept.sum()} mass bins are over the limit of {MAX_MASS_BINS}. Use wider bins.")
    facts.note(f"{halos[kept].sum():.0f} of {halos.sum():.0f} halos are in bins that pass {cuts}.")
    return kept


def require_virial(facts: Facts) -> None:
    if facts.given("mass_definition") not in (None, "vir"):
        raise facts.error("progenitors and spins are compared by virial mass. Leave target.mass_definition out.")


def common_fields(facts: Facts, kind: str) -> dict[str, Any]:
    """Those of `BinnedHalos` that do not depend on the bins. Call it last, since it takes the notes as they stand."""
    facts.require("redshift", "particle_mass")
    cosmology = make_cosmology(read_spectrum(facts), facts)
    identity = {key: facts.identity[key] for key in ("checksum", "family", "suite") if key in facts.identity}
    label = f"{facts.identity['label']} {kind}"
    facts.log_warnings(label)
    known = {key: facts.get(key) for key in ("redshift", "particle_mass")}
    remarks = {"notes": tuple(facts.notes), "warnings": tuple(facts.warnings)}
    return {"name": label, "label": label, "cosmology": cosmology} | identity | known | remarks


def medians(edges: Array, counts: Array) -> Array:
    """Of histograms along the last axis, each filled evenly within its bins. NaN for an empty one."""
    below = np.insert(counts.cumsum(axis=-1), 0, 0, axis=-1).reshape(-1, edges.size)
    found = [np.interp(row[-1] / 2, row, edges) if row[-1] else np.nan for row in below]
    return np.reshape(found, counts.shape[:-1])
