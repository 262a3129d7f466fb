"""Our own trees, written as consistent-trees would write a simulation's."""

import os
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from halocal.model import Trees
from halocal.model.cosmology import BACKGROUND_KEYS, Cosmology
from halocal.model.trees.snapshots import at_snapshots

from ..errors import DataError

SNAPSHOTS, FIRST_REDSHIFT = 100, 30.0
_COLUMNS = {
    "scale": ("%.8f", "Scale factor"),
    "id": ("%d", "Unique in this file"),
    "desc_scale": ("%.8f", "Scale factor of the descendant, or 0"),
    "desc_id": ("%d", "Its id, or -1"),
    "num_prog": ("%d", "Number of progenitors"),
    "pid": ("%d", "Always -1, since a halo merges as it falls in"),
    "upid": ("%d", "The same"),
    "Mvir": ("%.7e", "Virial mass (Msun/h)"),
    "Rvir": ("%.6g", "Virial radius (kpc/h comoving)"),
    "mmp?": ("%d", "1 on the main branch of the descendant"),
    "Tree_root_ID": ("%d", "The id of the last halo of the tree"),
    "Snap_idx": ("%d", "Number of the snapshot, from the earliest"),
}
_COUNT_WIDTH = 12


def write_trees(
    path: str | Path,
    trees: Trees | Iterable[Trees],
    redshifts: ArrayLike | None = None,
    description: Mapping[str, object] | None = None,
) -> Path:
    """Write trees, or blocks of them, to a .dat file that `halocal walk` and ytree read.

    A halo has a row at each of `redshifts` at which it is above the resolution. The roots' own redshift is always one
    of them. By default there are 100, even in ln a, back to z = 30. `description` goes into the header.
    """
    path, blocks = Path(path), iter([trees] if isinstance(trees, Trees) else trees)
    if path.suffix != ".dat":
        raise DataError(f"{path}: trees are written as consistent-trees text. End the name in .dat, as ytree needs.")
    first = next(blocks)
    grid = _snapshots(first, redshifts)
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with temporary.open("w", encoding="ascii", errors="backslashreplace", newline="\n") as file:
            file.writelines(f"#{line}\n" for line in _header(first.cosmology, description or {}))
            count_at, count, rows = file.tell(), 0, 0
            file.write(" " * _COUNT_WIDTH + "\n")
            for block in chain([first], blocks):
                for text, size in _tree_texts(block, grid, rows):
                    file.write(text)
                    count, rows = count + 1, rows + size
            file.seek(count_at)
            file.write(str(count))
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        temporary.unlink(missing_ok=True)
    return path


def _snapshots(trees: Trees, redshifts: ArrayLike | None) -> np.ndarray:
    last = float(trees.forest.roots.redshift)
    if redshifts is None:
        return np.geomspace(1 + last, max(1 + FIRST_REDSHIFT, 3 * (1 + last)), SNAPSHOTS) - 1
    grid = np.unique(np.asarray(redshifts, float))
    earlier = grid[grid > last + 1e-6]
    if not (earlier.size and grid[0] > last - 1e-6 and grid[-1] <= 1000):
        raise DataError(f"Trees that end at z = {last:g} need snapshots between that redshift and 1000. Give some.")
    return np.append(last, earlier)


def _header(cosmology: Cosmology, description: Mapping[str, object]) -> Iterator[str]:
    yield " ".join(f"{name}({number})" for number, name in enumerate(_COLUMNS))
    dark_energy = 1 - cosmology.omega_m - cosmology.omega_k
    yield f"Omega_M = {cosmology.omega_m:.10g}; Omega_L = {dark_energy:.10g}; h0 = {cosmology.h:.10g}"
    values = cosmology.to_dict()
    further = [key for key in ("omega_b", "sigma8", "ns", "wdm_mass", *BACKGROUND_KEYS) if values.get(key) is not None]
    yield "; ".join(f"{key} = {values[key]:.10g}" for key in further)
    yield "Full box size = 1.000000 Mpc/h"
    yield "These are Monte Carlo trees from halocal. They have no positions, and the box is only a placeholder."
    for key, value in description.items():
        if key not in values or value == "tabulated":
            yield f"{key} = {value}".encode("unicode_escape").decode().replace(":", r"\x3a").replace(";", r"\x3b")
    yield from (f"{name}: {meaning}." for name, (_, meaning) in _COLUMNS.items())
    yield "Consistent Trees format"


def _tree_texts(trees: Trees, redshifts: np.ndarray, first_id: int) -> Iterator[tuple[str, int]]:
    """The text of each tree and its number of rows, which run depth first."""
    rows = at_snapshots(trees, redshifts)
    mass, redshift, descendant = rows["mass"], rows["redshift"], rows["descendant"]
    row, is_root, scale, h = np.arange(mass.size), descendant < 0, 1 / (1 + redshift), trees.cosmology.h
    roots, none = np.flatnonzero(is_root), np.full(mass.size, -1)
    columns = (
        scale,
        first_id + row,
        np.where(is_root, 0, scale[descendant]),
        np.where(is_root, -1, first_id + descendant),
        np.bincount(descendant[~is_root], minlength=mass.size),
        none,
        none,
        mass * h,
        1000 * h * trees.cosmology.halo_radius(mass, redshift) / scale,
        is_root | (descendant == row - 1),
        first_id + roots[np.cumsum(is_root) - 1],
        redshifts.size - 1 - np.searchsorted(redshifts, redshift),
    )
    line = " ".join(form for form, _ in _COLUMNS.values()) + "\n"
    for start, stop in zip(roots, [*roots[1:], mass.size], strict=True):
        lines = (line % values for values in zip(*(column[start:stop].tolist() for column in columns), strict=True))
        yield f"#tree {first_id + start}\n" + "".join(lines), int(stop - start)
