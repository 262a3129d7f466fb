"""Choosing one snapshot from a catalogue that holds several."""

from itertools import islice

import numpy as np

from ..errors import DataError
from ..facts import Facts
from ..files.columns import Column
from ..files.tables import Chunk, Table
from ..metadata import to_redshift
from .finder import Finder

_SAME_SNAPSHOT = 0.01
"""The fraction by which the scale factor of target.redshift may miss that of a snapshot."""
_MAX_SNAPSHOTS = 2000


def _time_column(table: Table, finder: Finder) -> tuple[Column | None, str]:
    """The column that dates the rows, and whether it is a "scale", a "redshift" or a "snapshot" number."""
    found = {role: table.find(role) for role in ("scale", "redshift")}
    if not finder.name:
        # z is a position beside x or y, and a is an axis beside b.
        found["redshift"] = found["redshift"] or (None if table.find("x") or table.find("y") else table.find("z"))
        found["scale"] = found["scale"] or (None if table.named("b") or found["redshift"] else table.named("a"))
    found["snapshot"] = table.find("snapshot")
    return next(((column, kind) for kind, column in found.items() if column), (None, ""))


class Snapshot:
    """The snapshot at target.redshift. Without that key, a file must hold one, or be of trees: then the latest."""

    def __init__(self, table: Table, finder: Finder, mass: Column, facts: Facts) -> None:
        self.table, self.facts = table, facts
        self.column, self._kind = _time_column(table, finder)
        self.scale: float | None = None
        self.has_trees = False
        self._is_linked = all(table.find(role) for role in ("id", "descendant", "main"))
        if self.column is None:
            return
        redshift = None if self._kind == "snapshot" else facts.given("redshift")
        times = self._times_in(mass, chunks=1)
        if not times.size or (redshift is not None and np.abs(times * (1 + redshift) - 1).min() > 1e-3):
            times = self._times_in(mass, chunks=None)
        if not times.size:
            raise facts.error(f"'{self.column.name}' holds no {self._kind} for any halo. Correct or rename it.")
        self._chosen = float(times[-1 if redshift is None else np.abs(times * (1 + redshift) - 1).argmin()])
        if len(times) > 1:
            if redshift is None and not self._is_linked:
                raise self._several(times)
            if redshift is not None and abs(self._chosen * (1 + redshift) - 1) > _SAME_SNAPSHOT:
                raise facts.error(
                    f"it has no snapshot at target.redshift = {redshift:g}. "
                    f"The nearest is at {to_redshift(self._chosen):.4f}."
                )
            self.has_trees = self._is_linked
            facts.note(
                f"Of several snapshots in '{self.column.name}', that at scale factor {self._chosen:.5g} is used."
            )
        if self._kind != "snapshot":
            self.scale = self._chosen
            facts.offer("redshift", to_redshift(self.scale))

    def _times_in(self, mass: Column, chunks: int | None) -> np.ndarray:
        """The distinct times of the rows that have a mass, ascending."""
        assert self.column is not None
        found, halos = np.empty(0), 0
        for chunk in islice(self.table.chunks({"time": self.column, "mass": mass}, lenient=True), chunks):
            times = self._times(chunk)
            times = times[(chunk.values["mass"] > 0) & np.isfinite(times)]
            found, halos = np.union1d(found, times), halos + len(times)
            if len(found) > _MAX_SNAPSHOTS or (len(found) > max(10, halos / 2) and not self._is_linked):
                raise self.facts.error(
                    f"'{self.column.name}' differs from halo to halo, as on a light cone, but a target is at one "
                    "redshift. Save a thin slice without that column, and set target.redshift."
                )
        return found

    def _times(self, chunk: Chunk) -> np.ndarray:
        """Scale factors, or snapshot numbers; NaN where the value is neither."""
        values = chunk.values["time"]
        if self._kind == "redshift":
            return 1 / (1 + np.where(values > -0.5, values, np.nan))
        return np.where(values > 0, values, np.nan) if self._kind == "scale" else values

    def _several(self, times: np.ndarray) -> DataError:
        assert self.column is not None
        if self._kind == "snapshot":
            return self.facts.error(
                f"'{self.column.name}' shows several snapshots, and no column gives their redshifts. Save each in a "
                "file of its own, or add a column named redshift."
            )
        redshifts = ", ".join(f"{to_redshift(scale):.4g}" for scale in times[::-1][:8])
        return self.facts.error(
            f"'{self.column.name}' shows several snapshots, at z = {redshifts}. Choose one with target.redshift."
        )

    def at_other_times(self, chunk: Chunk) -> np.ndarray:
        """Which rows are of other snapshots. A row with no time is not among them."""
        times = self._times(chunk)
        other = np.isfinite(times) & (times != self._chosen)
        if self._kind == "snapshot" or self.facts.given("redshift") is None:
            unforeseen = other & (chunk.values["mass"] > 0) & ((times > self._chosen) | (not self._is_linked))
            if unforeseen.any():
                raise self._several(np.union1d(times[unforeseen], self._chosen))
        return other

    def undated(self, chunk: Chunk) -> np.ndarray:
        return ~np.isfinite(self._times(chunk))
