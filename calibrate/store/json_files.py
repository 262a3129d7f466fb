"""Strict JSON, written so that a kill leaves the old file or the new."""

import json
import math
from pathlib import Path
from typing import Any

from halocal.chains.files import write_atomically


def write_json(path: Path, values: Any) -> None:
    write_atomically(path, (to_json(values) + "\n").encode())


def to_json(values: Any) -> str:
    """What is not a finite number becomes null."""
    return json.dumps(_finite(values), indent=1)


def _finite(item: Any) -> Any:
    if isinstance(item, dict):
        return {key: _finite(inner) for key, inner in item.items()}
    if isinstance(item, list | tuple):
        return [_finite(inner) for inner in item]
    return None if isinstance(item, float) and not math.isfinite(item) else item


def read_json(path: Path) -> dict[str, Any]:
    """A file that a run can do without: empty if it is missing or damaged."""
    try:
        values = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return values if isinstance(values, dict) else {}
