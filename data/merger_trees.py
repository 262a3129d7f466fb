"""Whole merger trees, from consistent-trees' `tree_*.dat` and from the Millennium database's CSV."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .errors import DataError
from .files.columns import Column, simplify
from .files.tables import Chunk, Table, open_table
from .files.units import parse_mass_unit

# Springel et al. (2005). The database's files do not state it.
MILLENNIUM = {"omega_m": 0.25, "omega_b": 0.045, "H0": 73.0, "sigma8": 0.9, "ns": 1.0}
LARGEST_ID = 2.0**53  # the last whole number that a double holds exactly

_CONSISTENT_TREES = {"id": "id", "descendant": "descid", "scale": "scale", "mass": "mvir"}
_MILLENNIUM = {"id": "haloid", "descendant": "descendantid", "host": "firsthaloinfofgroupid"}
_MILLENNIUM |= {"redshift": "redshift", "mass": "mtophat"}


@dataclass(frozen=True, eq=False)
class MergerTrees:
    """An entry for each halo at each snapshot, in the order of the file. -1 stands for no row."""

    id: np.ndarray
    """The file's own."""
    mass: np.ndarray
    """Virial, in Msun. It is 0 for a subhalo that has none, or whose host is not in the file."""
    redshift: np.ndarray
    descendant: np.ndarray
    """The index of a row."""
    host: np.ndarray
    """For a subhalo, the index of the row that it lies in."""
    concentration: np.ndarray | None
    """Rvir/Rs, if the file has them, and NaN where they were not measured."""
    cosmology: dict[str, float]
    """What the file says of it, under the keys of `[target.cosmology]`."""
    notes: list[str] = field(default_factory=list)


def read_merger_trees(path: str | Path, H0: float | None = None) -> MergerTrees:
    """Read a consistent-trees or Millennium file whole. `H0`, in km/s/Mpc, is used in place of the file's."""
    table = open_table(Path(path).expanduser())
    named = {simplify(column.short_name): column for column in reversed(table.columns)}
    if "haloid" in named and "descendantid" in named:
        return _read_millennium(table, named, H0)
    if "descid" in named and "scale" in named:
        return _read_consistent_trees(table, named, H0)
    raise DataError(
        f"{table.path} holds no merger trees: it has neither the columns scale, id and desc_id of consistent-trees, "
        "nor haloId and descendantId of the Millennium database. Give other trees to Predictor.walk as arrays."
    )


def _read_consistent_trees(table: Table, named: dict[str, Column], H0: float | None) -> MergerTrees:
    optional = {"host": "upid" if "upid" in named else "pid", "phantom": "phantom", "rvir": "rvir", "rs": "rs"}
    columns = _columns(table, named, _CONSISTENT_TREES, optional)
    rows = _read(table, columns)
    values, cosmology = rows.values, _stated_cosmology(table) | ({"H0": H0} if H0 else {})
    scale = values["scale"]
    table.refuse(rows, (scale < 1e-3) | (scale > 1.01), columns["scale"], scale, "Give a scale factor, up to 1.")
    if (found := np.count_nonzero(values["descendant"] == -1)) < (table.tree_count or 0):
        raise DataError(f"{table.path} holds {found} of the {table.tree_count} trees it announces: it is cut off.")

    stated = next((text for name, text in table.stated if simplify(name) == "massunits"), "Msun/h")
    unit = parse_mass_unit(columns["mass"].unit or stated)
    if unit is None or unit.log:
        raise DataError(f"{table.path}: the mass unit '{columns['mass'].unit or stated}' is not Msun/h or the like.")
    if unit.per_h and "H0" not in cosmology:
        raise DataError(f"{table.path} has masses in Msun/h, and does not give h0. Give H0, as in --cosmology H0=70.")
    mass = values["mass"] * 10**unit.power / (cosmology["H0"] / 100 if unit.per_h else 1)

    concentration = None
    if "rvir" in values and "rs" in values:
        measured = (values["rvir"] > 0) & (values["rs"] > 0) & (values.get("phantom", 0) == 0)
        concentration = np.divide(values["rvir"], values["rs"], out=np.full(mass.size, np.nan), where=measured)
    return _linked(table, rows, columns, mass, 1 / scale - 1, concentration, cosmology, [])


def _read_millennium(table: Table, named: dict[str, Column], H0: float | None) -> MergerTrees:
    """m_tophat is in 1e10 Msun/h. It is zero for subhalos, and for a few small hosts."""
    columns = _columns(table, named, _MILLENNIUM, {"particles": "np"})
    rows = _read(table, columns)
    values, cosmology = rows.values, MILLENNIUM | ({"H0": H0} if H0 else {})
    mass = values["mass"] * 1e10 / (cosmology["H0"] / 100)
    notes = ["Read as an export of the Millennium database, which is taken to have the original run's cosmology."]
    is_host = values["host"] == values["id"]
    weighed = is_host & (mass > 0)
    if (is_host & ~weighed).any() and weighed.any() and "particles" in values:
        particles = values["particles"].clip(1)
        mass = np.where(is_host & (mass == 0), particles * np.median((mass / particles)[weighed]), mass)
        notes.append(f"{np.count_nonzero(is_host & ~weighed)} hosts have no m_tophat, and take their mass from np.")
    return _linked(table, rows, columns, mass, values["redshift"], None, cosmology, notes)


def _columns(
    table: Table, named: dict[str, Column], needed: dict[str, str], optional: dict[str, str]
) -> dict[str, Column]:
    if missing := [name for name in needed.values() if name not in named]:
        raise DataError(f"{table.path} has no column {' or '.join(missing)}, which the trees need. Export it too.")
    return {key: named[name] for key, name in (needed | optional).items() if name in named}


def _read(table: Table, columns: dict[str, Column]) -> Chunk:
    chunks = [
        Chunk(places, {key: column.copy() for key, column in values.items()})
        for places, values in table.chunks(columns)
    ]
    values = {key: np.concatenate([chunk.values.pop(key) for chunk in chunks]) for key in columns}
    rows = Chunk(np.concatenate([chunk.places for chunk in chunks]), values)
    for key in columns.keys() - {"rvir", "rs"}:
        table.refuse(rows, ~np.isfinite(values[key]), columns[key], values[key], "Give a number.")
    table.refuse(rows, values["mass"] < 0, columns["mass"], values["mass"], "Correct the row.")
    table.refuse(rows, values["id"] >= LARGEST_ID, columns["id"], values["id"], "Renumber the halos below 2^53.")
    return rows


def _stated_cosmology(table: Table) -> dict[str, float]:
    numbers = {}
    for name, text in table.stated:
        if simplify(name) in ("omegam", "omegal", "h0"):
            try:
                numbers[simplify(name)] = float(text)
            except ValueError:
                raise DataError(f"{table.path}: {name} = {text} in its header is not a number. Correct it.") from None
    if abs(numbers.get("omegam", np.nan) + numbers.get("omegal", np.nan) - 1) > 0.005:
        raise DataError(f"{table.path}: its Omega_M and Omega_L do not sum to 1, and the model needs flat ΛCDM.")
    found = {"omega_m": numbers.get("omegam"), "H0": round(100 * numbers.get("h0", 0), 10)}
    return {key: value for key, value in found.items() if value}


def _linked(
    table: Table,
    rows: Chunk,
    columns: dict[str, Column],
    mass: np.ndarray,
    redshift: np.ndarray,
    concentration: np.ndarray | None,
    cosmology: dict[str, float],
    notes: list[str],
) -> MergerTrees:
    """Turn IDs into indices."""
    ids = rows.values["id"]
    known, first = np.unique(ids, return_index=True)

    def index_of(wanted: np.ndarray) -> np.ndarray:
        place = np.searchsorted(known, wanted).clip(max=known.size - 1)
        return np.where((known[place] == wanted) & (wanted >= 0), first[place], -1)

    table.refuse(rows, index_of(ids) != np.arange(ids.size), columns["id"], ids, "IDs must be unique, and 0 or more.")
    named = rows.values["descendant"]
    descendant = index_of(named)
    if redshift.min() == redshift.max():
        raise DataError(f"{table.path} holds one snapshot, and no trees. Name a tree_*.dat file, not a halo list.")
    lost = (named >= 0) & (descendant < 0) & (redshift > redshift.min())
    table.refuse(rows, lost, columns["descendant"], named, "No row has that ID. Is the file cut off? Give whole trees.")
    backwards = (descendant >= 0) & (redshift[descendant] >= redshift)
    table.refuse(rows, backwards, columns["descendant"], named, "That halo is not at a later time.")

    around = rows.values.get("host", ids)
    is_subhalo = (around >= 0) & (around != ids)
    host = np.where(is_subhalo, index_of(around), -1)
    mass = np.where(is_subhalo & (host < 0), 0.0, mass)
    return MergerTrees(ids.astype(np.int64), mass, redshift, descendant, host, concentration, cosmology, notes)
