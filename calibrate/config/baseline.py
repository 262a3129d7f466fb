"""What a release means by a key that is left out, so that a later release can tell its own changes from a user's.

A baseline is {"defaults": values, "presets": {name: values}}. A run keeps that of the release that began it.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from .keys import Config
from .loading import PRESETS, read_preset
from .space import Space

ABSENT = "absent"
Baseline = dict[str, Any]


def current_baseline(model: str) -> Baseline:
    """Today's, with the default priors of the model of this name."""
    defaults = Space(Config.model_validate({"model": {"name": model}})).resolved_config().to_dict()
    defaults["model"] = Config.model_validate({}).to_dict()["model"]
    return {"defaults": defaults, "presets": {name: read_preset(name) for name in sorted(PRESETS)}}


def changes(then: Baseline, now: Baseline) -> list[tuple[str, Any, Any]]:
    """Each dotted key whose value has changed, by default or in some preset, with its values then and now."""
    found = []
    for name in ("", *then["presets"].keys() & now["presets"].keys()):
        old, new = (flatten(side["defaults"]) | flatten(side["presets"].get(name, {})) for side in (then, now))
        found += differences(old, new)
    return found


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[tuple[str, Any, Any]]:
    """The keys of two flat mappings whose values differ, with both values."""
    pairs = ((key, old.get(key, ABSENT), new.get(key, ABSENT)) for key in {**old, **new})
    return [(key, before, after) for key, before, after in pairs if before != after]


def flatten(values: Mapping[str, Any]) -> dict[str, Any]:
    """Values by dotted key. A prior is one value, and `[[targets]]` entries are numbered from 1."""
    return dict(_leaves(values, ""))


def _leaves(values: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if prefix + key == "targets":
            value = {str(number): entry for number, entry in enumerate(value, 1)}
        if isinstance(value, dict) and prefix != "parameters.":
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
