"""Opening HDF5 files, and reading their attributes and numbers."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DataError
from .text import opened

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MAX_VALUES = 10_000_000
_MAX_CHUNK_BYTES = 1 << 28
_MAX_ROW_BYTES = 1 << 14


def is_hdf5(path: Path) -> bool:
    with opened(path) as file:
        start = file.read(4096 + len(_SIGNATURE))
    return any(start.startswith(_SIGNATURE, offset) for offset in (0, 512, 1024, 2048, 4096))


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """The open file. h5py reports damage and odd contents by many exceptions; all become DataError."""
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except (
        OSError,
        LookupError,
        ValueError,
        TypeError,
        RuntimeError,
        AttributeError,
        ArithmeticError,
        MemoryError,
    ) as error:
        raise DataError(
            f"{path}: the HDF5 file is cut off, damaged or laid out in an unknown way ({error}). "
            "Copy it again, or compare it with the layouts in docs/data.md."
        ) from None


def attributes(node: Any, wanted: Callable[[str], Any] = bool) -> dict[str, str]:
    """A group's or dataset's single-valued attributes, as text: all, or those whose names are `wanted`."""
    found = {}
    for name in filter(wanted, map(str, node.attrs)):
        value = np.asarray(node.attrs[name])
        if value.size == 1:
            item = value.item()
            found[name] = item.decode(errors="replace") if isinstance(item, bytes) else str(item)
    return found


def check_affordable(dataset: Any) -> None:
    """Refuse a dataset that declares far more than its file can hold, before any of it is unpacked."""
    path = Path(dataset.file.filename)
    holders = {path.parent / source.file_name for source in dataset.virtual_sources()} if dataset.is_virtual else set()
    size = sum(holder.stat().st_size for holder in {path, *holders} if holder.is_file())
    # No compression keeps a halo in under a byte.
    if dataset.size > max(_MAX_VALUES, 3 * size):
        raise DataError(
            f"{path}: dataset {dataset.name} declares {dataset.size} values, more than a file of {size} bytes "
            "can hold. It was not written to the end, or is damaged. Write or copy it again."
        )
    if (
        dataset.dtype.itemsize > _MAX_ROW_BYTES
        or math.prod(dataset.chunks or [1]) * dataset.dtype.itemsize > _MAX_CHUNK_BYTES
    ):
        raise DataError(
            f"{path}: dataset {dataset.name} has rows of over {_MAX_ROW_BYTES >> 10} kB or chunks of over "
            f"{_MAX_CHUNK_BYTES >> 20} MB. Store it in smaller ones, for instance with h5repack."
        )


def read_array(group: Any, name: str, signed: bool = False) -> np.ndarray:
    """A small dataset of finite numbers. None may be negative, unless it is `signed`."""
    where = f"{group.file.filename}: dataset {group.name.rstrip('/')}/{name}"
    if name not in group:
        raise DataError(f"{where} is missing. See docs/data.md for the layouts.")
    if not 0 < group[name].size <= _MAX_VALUES:
        raise DataError(f"{where} holds {group[name].size} values; the limit is 1 to {_MAX_VALUES}.")
    if group[name].dtype.kind not in "iuf":
        raise DataError(f"{where} does not hold plain numbers. See docs/data.md for the layouts.")
    check_affordable(group[name])
    values = np.atleast_1d(np.asarray(group[name][()], dtype=float))
    bad = ~np.isfinite(values)
    if not signed:
        bad |= values < 0
    for index in np.argwhere(bad)[:1]:
        raise DataError(
            f"{where} holds {values[tuple(index)]:g} at {index.tolist()}. "
            "Its values must be finite, and neither negative nor NaN."
        )
    return values
