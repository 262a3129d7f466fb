"""Merger trees as every format gives them, and the step from a file's IDs to the indices of rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from halocal.model.cosmology import Cosmology
from halocal.model.trees.rows import Rows

from ..errors import DataError
from .arrays import MASS_RANGE, REDSHIFT_RANGE, at_another_time, outermost


@dataclass(frozen=True, eq=False)
class MergerTrees:
    """An entry for each halo at each snapshot, in the order of the file. -1 stands for no row."""

    id: np.ndarray
    """The file's own."""
    mass: np.ndarray
    """In Msun. It is 0 for a subhalo that has none, or whose host is not in the file."""
    redshift: np.ndarray
    descendant: np.ndarray
    """The index of a row."""
    host: np.ndarray
    """For a subhalo, the index of the outermost row that it lies in."""
    concentration: np.ndarray | None
    """Those that the file gives, as Rvir/Rs, and NaN where they were not measured."""
    cosmology: dict[str, float]
    """What the file says of it, under the keys of `[target.cosmology]`."""
    notes: list[str] = field(default_factory=list)
    scale_radius: np.ndarray | None = None
    """In physical Mpc, from a file that has these in place of concentrations."""
    definition: str = "vir"
    """Of the masses. Only a plain table or an array has any other."""
    strays: int = 0
    """The number of subhalos whose host is not among the rows."""
    warnings: list[str] = field(default_factory=list)
    """What may have been misread."""

    @property
    def rows(self) -> Rows:
        """As the model links them, for which masses must be virial."""
        if self.definition != "vir":
            raise DataError(f"The masses of these trees are {self.definition}, and must be virial. Give Mvir.")
        return Rows(self.mass, self.redshift, self.descendant, self.host)

    def measured_concentration(self, cosmology: Cosmology) -> np.ndarray | None:
        """`concentration`, or else what `scale_radius` implies. None if the file has neither."""
        if self.concentration is not None or self.scale_radius is None:
            return self.concentration
        radius = cosmology.halo_radius(self.mass, self.redshift.clip(0), self.definition)
        return np.where(radius > 0, radius / self.scale_radius, np.nan)

    @classmethod
    def joined(cls, parts: Sequence["MergerTrees"]) -> "MergerTrees":
        """The rows of several, end to end. A measurement is kept if all have it."""
        if len(parts) == 1:
            return parts[0]
        starts = np.cumsum([0, *(part.id.size for part in parts)])
        columns: dict[str, Any] = {}
        for name in ("id", "mass", "redshift", "descendant", "host", "concentration", "scale_radius"):
            arrays = [getattr(part, name) for part in parts]
            if name in ("descendant", "host"):
                arrays = [np.where(rows < 0, -1, rows + start) for rows, start in zip(arrays, starts, strict=False)]
            columns[name] = None if any(array is None for array in arrays) else np.concatenate(arrays)
        for name in ("notes", "warnings"):
            columns[name] = list(dict.fromkeys(text for part in parts for text in getattr(part, name)))
        first, strays = parts[0], sum(part.strays for part in parts)
        return cls(**columns, cosmology=first.cosmology, definition=first.definition, strays=strays)


class Halos(NamedTuple):
    """What a front end reads: arrays with an entry for each row, in Msun and physical Mpc, linked by IDs."""

    id: np.ndarray
    descendant: np.ndarray  # negative for none
    host: np.ndarray  # negative, or the halo's own ID, for none
    mass: np.ndarray
    redshift: np.ndarray
    concentration: np.ndarray | None = None
    scale_radius: np.ndarray | None = None
    forest: np.ndarray | None = None  # a label, in formats whose IDs may begin again in each forest
    place: Callable[[int], str] | None = None  # names a row's line, for messages
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()


def linked(halos: Halos, name: str, cosmology: dict[str, float], definition: str = "vir") -> MergerTrees:
    """Turn IDs into indices, and refuse what is not whole trees. `name` is that of their file."""
    ids, mass, redshift = halos.id, halos.mass.astype(float), halos.redshift.astype(float)

    def refuse(bad: np.ndarray, what: str, values: np.ndarray, mend: str) -> None:
        if bad.any():
            row = int(bad.argmax())
            place = halos.place(row) if halos.place else f"{name}, halo {ids[row]}"
            shown = values[row] if values.dtype.kind in "iu" else f"{values[row]:.6g}"
            raise DataError(f"{place}: its {what} is {shown}. {mend}")

    refuse(mass < 0, "mass in Msun", mass, "A mass cannot be negative. Correct the row.")
    usable = (mass == 0) | ((mass >= MASS_RANGE[0]) & (mass <= MASS_RANGE[1]))
    mend = "Masses must lie from 1e3 to 1e17. If they are logarithms or in other units, say so with --mass-units."
    refuse(~usable, "mass in Msun", mass, mend)
    usable = (redshift >= REDSHIFT_RANGE[0]) & (redshift <= REDSHIFT_RANGE[1])
    refuse(~usable, "redshift", redshift, "Give redshifts from 0 to 1000, or scale factors up to 1.")
    if ids.size > 1 and redshift.min() == redshift.max() and halos.descendant.max() >= 0:
        raise one_snapshot(name)

    index_of = _finder(ids, halos.forest)
    refuse(index_of(ids) != np.arange(ids.size), "ID", ids, "IDs must be unique, and 0 or more.")
    descendant = index_of(halos.descendant)
    lost = (halos.descendant >= 0) & (descendant < 0) & (redshift > redshift.min(initial=np.inf))
    refuse(lost, "descendant", halos.descendant, "No row has that ID. Is the file cut off? Give whole trees.")
    backwards = (descendant >= 0) & (redshift[descendant] >= redshift)
    refuse(backwards, "descendant", halos.descendant, "That halo is not at a later time.")

    is_subhalo = (halos.host >= 0) & (halos.host != ids)
    host = np.where(is_subhalo, index_of(halos.host), -1)
    mend = "That halo is at another time. Give the ID of the halo that it lies in, or -1, and not a flag."
    refuse(at_another_time(host, redshift), "host", halos.host, mend)
    stray = is_subhalo & (host < 0)
    host, circular = outermost(host)
    refuse(circular, "host", halos.host, "Following the hosts from there leads in a circle.")
    concentration, scale_radius = (
        None if values is None else np.where(np.isfinite(values) & (values > 0), values, np.nan).astype(float)
        for values in (halos.concentration, halos.scale_radius)
    )
    arrays = ids, np.where(stray, 0.0, mass), redshift, descendant, host, concentration
    return MergerTrees(
        *arrays, cosmology, [*halos.notes], scale_radius, definition, int(stray.sum()), [*halos.warnings]
    )


def one_snapshot(name: object) -> DataError:
    return DataError(f"{name} holds one snapshot, and no trees. Name a file of trees, not a halo list.")


def _finder(ids: np.ndarray, forest: np.ndarray | None) -> Callable[[np.ndarray], np.ndarray]:
    """A function that takes an ID for each row, and gives the row that has it, or -1.

    If IDs repeat, it looks in each row's own forest.
    """
    known, first = np.unique(ids, return_index=True)

    def index_of(wanted: np.ndarray) -> np.ndarray:
        place = np.searchsorted(known, wanted).clip(max=known.size - 1)
        return np.where((known[place] == wanted) & (wanted >= 0), first[place], -1)

    if forest is None or known.size == ids.size:
        return index_of
    start = np.unique(forest, return_inverse=True)[1] * ids.size

    def within_forest(wanted: np.ndarray) -> np.ndarray:
        anywhere = index_of(wanted)
        return np.where(anywhere < 0, -1, start + anywhere)

    by_forest = _finder(within_forest(ids), None)
    return lambda wanted: by_forest(within_forest(wanted))
