"""Warnings about a prediction. They point at the user's own line, and are given once for each such place."""

import inspect
import warnings
from typing import Any

_given: dict[tuple[Any, ...], tuple[Any, ...]] = {}  # the filters under which each kind was last given at each place


def warn(message: str, kind: str | None = None) -> None:
    """Messages of one `kind` count as the same, though their numbers differ, until the warning filters change."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("halocal."):
        frame, level = frame.f_back, level + 1
    place = (kind, frame.f_code.co_filename, frame.f_lineno) if frame else (kind,)
    filters, contents = _given.get(place, (None, None))
    if not (kind and filters is warnings.filters and contents == list(warnings.filters)):
        warnings.warn(message, UserWarning, stacklevel=level)
        _given[place] = warnings.filters, list(warnings.filters)
