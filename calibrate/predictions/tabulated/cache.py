"""Finding a table: among those shipped, in the user's cache, or else by building it.

A table's file is named by a hash of all that it depends on, so one that is out of date is simply never found.
"""

import hashlib
import io
import json
import threading
from dataclasses import astuple
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import halocal.model
from halocal.chains.files import write_atomically
from halocal.data.published.cache import cache_folder

from ..growing import Grower
from ..warning import warn
from .building import build_band, build_distribution
from .surface import EXPANSIONS, MASSES, Grid

FORMAT = 1
SHIPPED = Path(__file__).parent / "shipped"
BUILDERS = {"distribution": build_distribution, "band": build_band}

_building = threading.Lock()  # so that threads which want one table do not each build it


def content_key(grower: Grower, kind: str, relaxed: bool) -> str:
    """A hash of the cosmology, the model, its parameters and its trees."""
    calibration = grower.calibration
    content = {
        "format": [FORMAT, kind, relaxed],
        "cosmology": astuple(grower.cosmology)[: None if grower.cosmology.expansion.is_flat_lambda is False else 7],
        "model": [calibration.model_identity, calibration.model.profile.name],
        "trees": [calibration.seed, calibration.resolution, calibration.environment],
        "points": calibration.points,
    }
    return hashlib.sha256(json.dumps(_rounded(content), sort_keys=True).encode()).hexdigest()[:24]


def _rounded(content: Any) -> Any:
    """Without the last digits, in which processors differ."""
    if isinstance(content, dict):
        return {key: _rounded(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_rounded(value) for value in content]
    return f"{content:.9g}" if isinstance(content, int | float) and abs(content) < 1e9 else content


@cache
def _code_version() -> str:
    """A hash of the source that tables come from, which changes with a new release and with any edit."""
    folders = Path(halocal.model.__file__).parent, Path(__file__).parents[1]
    sources = [path.read_bytes() for folder in folders for path in sorted(folder.rglob("*.py"))]
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]


def find_grid(grower: Grower, kind: str, relaxed: bool, progress: bool) -> Grid:
    """`kind` is "distribution" or "band"."""
    key = content_key(grower, kind, relaxed)
    if grid := read_grid(SHIPPED / f"{key}.npz", key):
        return grid
    path = cache_folder() / "tables" / f"{key}-{_code_version()}.npz"
    with _building:
        if grid := read_grid(path, key):
            return grid
        grid = BUILDERS[kind](grower, relaxed, progress)
        try:
            write_grid(path, key, grid)
        except OSError as error:
            warn(
                f"The table cannot be kept in {path.parent} ({error.strerror}), so the next program will build it "
                "again. Set HALOCAL_CACHE to a folder that you can write to."
            )
        return grid


def read_grid(path: Path, key: str) -> Grid | None:
    """None if the file is missing, damaged or of another table. The archive has a checksum for each array."""
    try:
        with np.load(io.BytesIO(path.read_bytes())) as file:
            low, high = file["ends"].tolist()
            grid, found = Grid((low, high), file["layers"]), str(file["key"])
    except Exception:  # damage shows as any of a dozen errors, from zipfile, zlib and NumPy
        return None
    is_whole = grid.layers.shape[1:] == (MASSES, EXPANSIONS.size) and np.isfinite(grid.layers).all()
    return grid if found == key and is_whole else None


def write_grid(path: Path, key: str, grid: Grid) -> None:
    """Whole or not at all, so other processes may read and write the same table meanwhile."""
    content = io.BytesIO()
    np.savez_compressed(content, key=key, ends=grid.ends, layers=grid.layers)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, content.getvalue())
