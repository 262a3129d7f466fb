"""Finding the subhalos in a catalogue that gives positions but no parents.

The halos are sorted on disk into slabs, which are searched one at a time, so memory does not grow with their number.
"""

import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..errors import DataError

SLAB_HALOS = 250_000
_MAX_BATCH = 8192
_MAX_SHARE = 0.8
_HALO = np.dtype([("row", np.int64), ("position", np.float32, 3), ("radius", np.float32)])


def find_subhalos(spheres: Iterable[np.ndarray], box: float | None) -> np.ndarray | None:
    """A bit for each halo, lowest first, that is set if its centre lies inside a larger halo.

    `spheres` are chunks of rows x, y, z and radius, in the units of the periodic `box`. Returns None if most
    halos prove to be subhalos, which is so of no real catalogue.
    """
    box = box if box and 0 < box < 1e9 else None
    try:
        with tempfile.TemporaryDirectory(prefix="halocal-") as folder:
            count, slabs = _sort_into_slabs(spheres, box, Path(folder))
            bits = np.zeros(count // 8 + 1, np.uint8)
            for slab in slabs:
                halos = np.fromfile(slab, _HALO)
                positions = halos["position"].astype(float)
                if box:
                    positions[positions >= box] = 0.0
                if (is_subhalo := _inside_larger(positions, halos["radius"].astype(float), box)) is None:
                    return None
                rows = halos["row"][is_subhalo]
                np.bitwise_or.at(bits, rows // 8, (1 << rows % 8).astype(np.uint8))
    except OSError as error:
        raise DataError(
            f"Cannot sort the halos in {tempfile.gettempdir()}: {error.strerror or error}. That takes 50 bytes for "
            "each. Set TMPDIR to a folder with room, or run Rockstar's find_parents on the catalogue."
        ) from None
    return bits


def _sample_of_x(path: Path) -> np.ndarray:
    """The first coordinate of some halos from throughout the file."""
    count = path.stat().st_size // _HALO.itemsize
    sample = np.zeros(max(count // 1000, 1))
    with path.open("rb") as file:
        for index, row in enumerate(np.linspace(0, count, min(len(sample), count), endpoint=False, dtype=int)):
            file.seek(row * _HALO.itemsize)
            sample[index] = np.frombuffer(file.read(_HALO.itemsize), _HALO)["position"][0, 0]
    return sample


def _sort_into_slabs(spheres: Iterable[np.ndarray], box: float | None, folder: Path) -> tuple[int, list[Path]]:
    """The number of halos, and files of those that reach into each slab. Halos with no radius are in none."""
    count = 0
    with (folder / "all").open("wb") as file:
        for chunk in spheres:
            halos = np.empty(len(chunk), _HALO)
            halos["row"] = np.arange(count, count := count + len(chunk))
            halos["position"], halos["radius"] = chunk[:, :3] % box if box else chunk[:, :3], chunk[:, 3]
            halos[halos["radius"] > 0].tofile(file)
    slabs = -(-count // SLAB_HALOS)
    edges = np.quantile(_sample_of_x(folder / "all"), np.arange(1, slabs) / slabs)
    # The box is repeated on both sides, so that a slab's number is its place among these edges, modulo `slabs`.
    edges = np.concatenate([np.append(edges, box) + shift for shift in (-box, 0, box)])[:-1] if box else edges
    with (folder / "all").open("rb") as file:
        while (halos := np.fromfile(file, _HALO, SLAB_HALOS)).size:
            first, last = (
                np.searchsorted(edges, halos["position"][:, 0] + side * halos["radius"]) for side in (-1.01, 1.01)
            )
            spanned = np.minimum(last - first + 1, slabs)
            for step in range(spanned.max()):
                reaching = np.flatnonzero(spanned > step)
                slab = (first[reaching] + step) % slabs
                order = np.argsort(slab)
                numbers, starts = np.unique(slab[order], return_index=True)
                for number, members in zip(numbers, np.split(reaching[order], starts[1:]), strict=True):
                    with (folder / f"slab-{number}").open("ab") as part:
                        halos[members].tofile(part)
    return count, sorted(folder.glob("slab-*"))


def _inside_larger(positions: np.ndarray, radii: np.ndarray, box: float | None) -> np.ndarray | None:
    """Whether each halo's centre lies inside a larger halo, in a periodic box if its size is given.

    Returns None as soon as most halos prove to be subhalos, which is so of no real catalogue.
    """
    from scipy.spatial import cKDTree

    tree = cKDTree(positions, leafsize=32, balanced_tree=False, compact_nodes=False, boxsize=box or None)
    is_subhalo = np.zeros(len(radii), bool)
    largest_first = np.argsort(-radii)
    start = 0
    while start < len(radii):
        # Batches start small because the largest halos hold the most.
        batch = largest_first[start : start + min(start + 1, _MAX_BATCH)]
        inside = tree.query_ball_point(positions[batch], radii[batch], return_sorted=False)
        sizes = np.fromiter(map(len, inside), int)
        if (crowded := sizes > 1).any():
            members = np.concatenate(inside[crowded])
            is_subhalo[members[radii[members] < np.repeat(radii[batch[crowded]], sizes[crowded])]] = True
        if is_subhalo.sum() > _MAX_SHARE * len(radii):
            return None
        start += len(batch)
    return is_subhalo
