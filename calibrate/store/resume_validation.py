"""Whether a request is for the fit that a folder holds. Files are judged by their content, wherever they are.

A run keeps its targets and its model, so a file that is not there to be judged is not needed.
"""

import logging
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

from halocal.data import CosmologySettings, DataError, Target, TargetSettings
from halocal.data.spectrum import alter_cosmology
from halocal.model import ModelError
from halocal.model.registry import split_name

from ..config.baseline import ABSENT, changes, current_baseline, differences, flatten
from ..config.keys import Config, SamplerSettings
from ..config.loading import NAMED_TARGETS, contents, target_settings
from ..config.space import Space
from ..config.template import unicode
from ..errors import InputError
from ..observables import Data
from ..observables.loading import load_data
from .folder import FIXED_SAMPLER_KEYS, RunFolder, file_checksum, with_model

log = logging.getLogger("halocal")

PATH_KEYS = ".source", ".power_spectrum"
Difference = tuple[str, Any, Any]  # a dotted key, its value in the run, and its value in the request


def model_to_use(run: RunFolder, asked: str) -> str:
    """The name of a model that can be loaded and that stands for the one asked for. Another model is refused."""
    (original, kind), (file, asked_kind) = split_name(run.settings.model.name), split_name(asked)
    if bool(original) != bool(file) or (kind and asked_kind and kind != asked_kind):
        raise _another_fit(run, [("model.name", run.settings.model.name, asked)])
    if original is None or file is None:
        return asked
    checksum = file_checksum(file)
    if run.kept_model is None:
        if checksum is None:
            raise InputError(
                f"{run.path} keeps no copy of its model, and {file} cannot be read. Say where the file now is: "
                f"halocal resume {run.path} --set model.name=FILE.py"
            )
    elif checksum != run.record["model_sha256"]:
        is_kept_copy = file == run.kept_model.resolve()
        if is_kept_copy or (checksum is None and file.name == original.name):
            return run.config.model.name
        raise _another_fit(run, [("model.name", f"the code of {run.kept_model}", f"{file}, which differs,")])
    return f"{file}:{kind}".removesuffix(":")


def rules_to_use(run: RunFolder, request: Config, overridden: Collection[str], names_files: bool) -> SamplerSettings:
    """The stopping rules that a request asks for. A request for another fit is refused.

    A difference that comes from a default or a preset changed since the run began is none of the user's, unless
    its key is among those `overridden`: the run keeps its value. Without `names_files`, the request's paths are
    only those that the run has on record.
    """
    model = model_to_use(run, request.model.name)
    asked = flatten(Space(with_model(request, model)).resolved_config().to_dict())
    begun = flatten(run.record["config"])
    recorded = begun | flatten({"sampler": run.settings.to_dict()["sampler"]})
    ours = changes(run.record["baseline"], current_baseline(model))
    explicit = tuple(f"{key.lower()}." for key in overridden)

    found, kept, kept_rules = [], [], {}
    if any(
        key.endswith(".source") and recorded.get(key, ABSENT) == old and asked.get(key, ABSENT) == new
        for key, old, new in ours
    ):
        names_files = False  # a preset that names other targets today
    for key, old, new in differences(recorded, asked):
        if key in ("format", "model.name", "prior.posterior") or key.endswith(PATH_KEYS):
            continue
        is_explicit = any(name.startswith(f"{key.lower()}.") for name in explicit)
        is_rule = key.startswith("sampler.") and key.removeprefix("sampler.") not in FIXED_SAMPLER_KEYS
        if (key, old, new) in ours and not is_explicit:
            kept += [f"{key} = {old}"] * (key in begun)
            if is_rule:
                name = key.removeprefix("sampler.")
                kept_rules[name] = getattr(run.settings.sampler, name)
        elif not is_rule and not (key not in begun and flatten(run.settings.to_dict()).get(key) == new):
            found.append((key, old, new))

    of_targets = [difference for difference in found if difference[0].startswith("target")]
    found = [difference for difference in found if difference not in of_targets]
    if found := found + _target_differences(run, request, of_targets, names_files):
        raise _another_fit(run, found)
    if kept:
        log.info("Some defaults have changed since the run began. It keeps %s.", ", ".join(kept))
    return request.sampler.model_copy(update=kept_rules)


def _target_differences(run: RunFolder, request: Config, keys: list[Difference], names_files: bool) -> list[Difference]:
    """The same files under the same keys are the same targets, even if they would be binned otherwise today."""
    if not keys and not names_files:
        _warn_of_changed_files(run, request)
        return []
    if not keys and _same_names(run, request) and not any(map(_is_present, _paths(request).values())):
        return []
    try:
        tables = target_settings(request)
        if (
            not keys
            and len(run.targets) == len(run.data)
            and _same_files(tables, run.targets, if_absent=_same_names(run, request))
        ):
            return []
        targets = load_data(request)
    except DataError:
        if keys:
            return keys
        raise
    found = differences(_by_key(run.data), _by_key(targets))
    return (keys or found) if found else []


def _same_names(run: RunFolder, request: Config) -> bool:
    ours, theirs = ([Path(path).name for path in _paths(config).values()] for config in (run.settings, request))
    return ours == theirs


def _is_present(path: str) -> bool:
    """A name such as "coco" is no path, and stands for the same data anywhere."""
    return Path(path).is_absolute() and os.path.exists(path)  # noqa: PTH110, since it never raises


def _same_files(tables: list[TargetSettings], targets: list[Target], if_absent: bool) -> bool:
    return len(tables) == len(targets) and all(
        _same_file(table, target, if_absent) and _same_spectrum(table, target, if_absent)
        for table, target in zip(tables, targets, strict=True)
    )


def _same_file(table: TargetSettings, target: Target, if_absent: bool) -> bool:
    files = str(table.source).split(" + ")  # several, for a suite of zoom simulations
    if table.source in NAMED_TARGETS or not any(map(os.path.exists, [str(table.source), *files])):
        return if_absent
    return file_checksum(Path(str(table.source))) == target.checksum


def _same_spectrum(table: TargetSettings, target: Target, if_absent: bool) -> bool:
    given, spectrum = table.cosmology, target.cosmology.spectrum
    if given.power_spectrum is None:
        return if_absent or spectrum is None
    if not Path(given.power_spectrum).exists():
        return if_absent
    try:
        keys = CosmologySettings(power_spectrum=given.power_spectrum, k_units=given.k_units)
        return alter_cosmology(target.cosmology, keys).spectrum == spectrum
    except (DataError, ModelError):
        return False


def _warn_of_changed_files(run: RunFolder, request: Config) -> None:
    known = {None, *(target.checksum for target in run.data)}
    for key, path in _paths(request).items():
        if key.endswith(".source") and Path(path).is_absolute() and file_checksum(Path(path)) not in known:
            log.warning("%s has changed since the run began. The run goes on with the target that it keeps.", path)


def names_other_files(run: RunFolder, request: Config) -> bool:
    """Paths are compared as `config.toml` can spell them."""
    ours, theirs = ({key: unicode(path) for key, path in _paths(config).items()} for config in (run.settings, request))
    return ours != theirs


def _paths(config: Config) -> dict[str, str]:
    return {key: value for key, value in flatten(config.to_dict()).items() if key.endswith(PATH_KEYS)}


def _by_key(targets: list[Data]) -> dict[str, Any]:
    if len(targets) == 1:
        return flatten({"target": contents(targets[0])})
    return flatten({"targets": [contents(target) for target in targets]})


def _another_fit(run: RunFolder, found: list[Difference]) -> InputError:
    lines = [
        f"  {key}: " + ("changed" if isinstance(old, list) or isinstance(new, list) else f"{old} in the run, {new} now")
        for key, old, new in found[:12]
    ]
    return InputError(
        f"{run.path} cannot be resumed, because this is another fit:\n" + "\n".join(lines) + "\n"
        "Only the stopping rules in [sampler] may change. Undo the change, or start a run with another --out."
    )
