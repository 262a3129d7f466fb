"""What a front end for a format of merger trees must say, and what the front ends share."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from halocal.model.cosmology import BACKGROUND_KEYS

from ..errors import DataError
from ..facts import COSMOLOGY_KEYS, TABULATED, Facts
from ..files.hdf5 import check_affordable, is_hdf5, open_hdf5
from ..files.tables import Table, open_table
from ..files.units import parse_mass_unit
from ..metadata import offer_metadata
from ..settings import TargetSettings
from .merger_trees import Halos
from .snapshots import MEND, Snapshots

ROWS_A_PART = 1 << 17  # a box is read in parts of whole forests, of about this size where the forests allow
COSMOLOGY = (*COSMOLOGY_KEYS, *BACKGROUND_KEYS, "wdm_mass")


class Given(NamedTuple):
    """What the user says of the files. It wins over what they say."""

    H0: float | None = None
    mass_units: str | None = None
    definition: str | None = None
    snapshots: Snapshots | None = None


class Span(NamedTuple):
    """Whole forests in one file."""

    rows: int  # about how many
    where: Any = None  # as the front end needs it. None is the whole file


class Probe:
    """A file that front ends look into, to tell whether it is theirs."""

    def __init__(self, path: Path) -> None:
        self.path, self.is_hdf5 = path, is_hdf5(path)

    @cached_property
    def groups(self) -> set[str]:
        """The names at the top of an HDF5 file."""
        if not self.is_hdf5:
            return set()
        with open_hdf5(self.path) as file:
            return set(file)

    @cached_property
    def table(self) -> Table:
        return open_table(self.path)


class TreeFile(ABC):
    """One file of merger trees. It holds nothing open, so that it can be sent to another rank."""

    name: str  # of the format
    file_names: str | None = None  # a pattern, if its files can be told by their names from others in a folder
    definition = "vir"
    tabulated: tuple[str, ...] = ()

    def __init__(self, probe: Probe, given: Given) -> None:
        self.path, self.given = probe.path, given
        stated = list(self.stated(probe))
        self.cosmology = stated_cosmology(self.path, stated, given.H0)
        self.tabulated = tuple(name for name in TABULATED if (name, "tabulated") in stated)

    @classmethod
    @abstractmethod
    def recognises(cls, probe: Probe) -> bool:
        """Whether the file is of this format."""

    @abstractmethod
    def stated(self, probe: Probe) -> Iterable[tuple[str, str]]:
        """Names and values, among which are those of the cosmology."""

    def spans(self) -> list[Span]:
        """A division of the file that parts no forest. A file of no trees has none."""
        return [Span(ROWS_A_PART)]

    @abstractmethod
    def read(self, where: Any) -> Halos:
        """The halos of one span."""

    @property
    def h(self) -> float:
        if "H0" not in self.cosmology:
            raise DataError(f"{self.path} has units with h, and does not give h0. Give H0, as in --cosmology H0=70.")
        return self.cosmology["H0"] / 100

    def in_msun(self, values: np.ndarray, units: str, log: bool = False) -> np.ndarray:
        """Masses that the file says are in `units`, and are logarithms if `log`."""
        units = self.given.mass_units or units
        if (unit := parse_mass_unit(units)) is None:
            raise DataError(f"{self.path}: the mass unit '{units}' is not Msun/h or the like. Give --mass-units.")
        with np.errstate(over="ignore"):
            mass = np.where(values <= 0, 0.0, 10.0**values) if unit.log or log else values.astype(float)
            return mass * 10.0**unit.power / (self.h if unit.per_h else 1)

    def unit_warnings(self, is_stated: bool) -> list[str]:
        """For formats that have no convention."""
        unstated = "The masses have no stated unit, and are read as Msun. If they are not, give --mass-units."
        return [] if is_stated or self.given.mass_units else [unstated]

    def snapshot_redshifts(self, number: np.ndarray) -> np.ndarray:
        if self.given.snapshots is None:
            raise DataError(f"{self.path} numbers its snapshots, and does not give their redshifts. {MEND}")
        return self.given.snapshots.redshift_of(number)


def read_rows(dataset: Any, rows: slice, field: str | None = None) -> np.ndarray:
    """Part of an HDF5 dataset, or of one of its fields, that has a number for each halo."""
    check_affordable(dataset)
    values = (dataset.fields(field) if field else dataset)[rows]
    if values.shape != (rows.stop - rows.start,) or values.dtype.kind not in "iuf":
        raise DataError(f"{dataset.file.filename}: {dataset.name} does not hold a number for each halo. Is it cut off?")
    return values.astype(float if values.dtype.kind == "f" else np.int64)


def redshift_of(scale: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 1 / scale.astype(float) - 1


def stated_cosmology(path: Path, pairs: Iterable[tuple[str, str]], H0: float | None) -> dict[str, float]:
    """The cosmology among a file's names and values, under our keys, with `H0` in place of its own."""
    facts = Facts(str(path), TargetSettings())
    offer_metadata(pairs, [], facts)
    return {key: facts.found[key] for key in COSMOLOGY if key in facts.found} | ({"H0": H0} if H0 else {})


def packed(sizes: Sequence[int] | np.ndarray, limit: int | None = None) -> list[slice]:
    """Runs of consecutive things of these sizes, each of which ends once it reaches the limit."""
    ends, runs, start = np.cumsum(sizes), [], 0
    while start < len(ends):
        stop = int(np.searchsorted(ends, ends[start] - sizes[start] + (limit or ROWS_A_PART))) + 1
        runs.append(slice(start, min(stop, len(ends))))
        start = stop
    return runs


def indexed_spans(path: Path, first: np.ndarray, count: np.ndarray, total: int) -> list[Span]:
    """Spans from an index of each forest's first row and count of rows. Each holds the edges of its forests."""
    order = np.argsort(first[count > 0])
    first, count = (values[count > 0][order].astype(np.int64) for values in (first, count))
    edges = np.append(0, np.cumsum(count))
    if edges[-1] != total or not np.array_equal(first, edges[:-1]):
        raise DataError(
            f"{path}: the index of its forests, with {edges[-1]} halos, does not match its {total} rows. "
            "The file is cut off or damaged. Copy it again."
        )
    return [Span(int(count[run].sum()), edges[run.start : run.stop + 1]) for run in packed(count)]


def forest_labels(edges: np.ndarray) -> np.ndarray:
    return np.repeat(np.arange(edges.size - 1), np.diff(edges))
