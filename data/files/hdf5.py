"""Opening HDF5 files, and reading their attributes and numbers."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DataError
from .text import opened

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MAX_VALUES = 10_000_000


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
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise DataError(
            f"{path}: the HDF5 file is cut off, damaged or laid out in an unknown way ({error}). "
            "Copy it again, or compare it with the layouts in docs/targets.md."
        ) from None


def attributes(node: Any) -> dict[str, str]:
    """A group's or dataset's single-valued attributes, as text."""
    found = {}
    for name in node.attrs:
        value = np.asarray(node.attrs[name])
        if value.size == 1:
            item = value.item()
            found[name] = item.decode(errors="replace") if isinstance(item, bytes) else str(item)
    return found


def read_array(group: Any, name: str, signed: bool = False) -> np.ndarray:
    """A small dataset of finite numbers. None may be negative, unless it is `signed`."""
    where = f"{group.file.filename}: dataset {group.name.rstrip('/')}/{name}"
    if name not in group:
        raise DataError(f"{where} is missing. See docs/targets.md for the layouts.")
    if not 0 < group[name].size <= _MAX_VALUES:
        raise DataError(f"{where} holds {group[name].size} values; the limit is 1 to {_MAX_VALUES}.")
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
