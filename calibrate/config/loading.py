"""Reading a configuration from a preset or a TOML file, and applying overrides to it."""

import hashlib
import json
import os
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from halocal.data import Target, TargetSettings, expand_source, load_target
from halocal.data.histories import HaloTarget
from halocal.model.registry import split_name

from ..errors import InputError, nearest
from .keys import DEFAULT_TARGET, FORMAT, IN_MEMORY, Config
from .names import PRESETS as PRESETS
from .names import QUICK, TARGETS, UNIVERSAL, Builtin, absolute, builtin_or_path, preset_or_file, target_or_path
from .spelling import explain, override, tidy
from .toml_text import parse_assignments as parse_assignments
from .toml_text import read_toml

NAMED_TARGETS = DEFAULT_TARGET, "coco"
Source = str | Path | Config
Sources = str | Path | Target | Sequence[str | Path | Target] | None
Settings = Mapping[str, Any] | None


def load_config(config: Source = QUICK, *, target: Sources = None, settings: Settings = None) -> Config:
    """A preset, a TOML file or a `Config`, with other targets and with dotted keys overridden.

    `target` is a name, a file, a folder or a `halocal.data.Target`, or a list of them. `settings` is like
    {"trees.count": 20000}. A `Target` is taken as it is: the keys of `[target]` only say how to read a file.
    """
    values, origin = _read(config)
    held = config.held_targets() if isinstance(config, Config) else {}
    if not values.keys() & {"target", "targets"}:
        values["target"] = {"source": DEFAULT_TARGET}
    if target:
        sources = list(target) if isinstance(target, Iterable) and not isinstance(target, str) else [target]
        held = {memory_name(source): source for source in sources if _is_in_memory(source)}
        entries: list[dict[str, Any]] = [{"source": _source_name(source)} for source in sources]
        for entry, source in zip(entries, sources, strict=True):
            entry |= {"kinds": ["halos"]} if isinstance(source, HaloTarget) else {}
        values.setdefault("target", {}).pop("source", None)
        values["targets"] = entries
        if len(entries) == 1:
            values["target"] |= values.pop("targets")[0]
    for key, value in (settings or {}).items():
        names_target = key.lower().endswith(".source") and isinstance(value, str)
        override(values, key, target_or_path(value, Path.cwd()) if names_target else value)
    values = tidy(values, Config, origin)
    _anchor(values, Path.cwd(), kept=TARGETS)
    try:
        loaded = Config.model_validate(values).model_copy(update={"format": FORMAT})
    except ValidationError as error:
        raise InputError(explain(error, origin, settings or {})) from None
    if not target:
        loaded = _narrowed(loaded, {key.lower() for key in settings or {}})
    unused = [key for key in settings or {} if key.lower().startswith("target") and key != "target.kinds"]
    if unused and all(entry.source in held for entry in loaded.targets or [loaded.target]):
        raise InputError(f"{unused[0]} says how to read a file, but the target is in memory. Change the Target itself.")
    return loaded.holding(held)


def _narrowed(config: Config, overridden: set[str]) -> Config:
    """An override of target.source or target.kinds also holds against the entries of `[[targets]]` with their own."""
    entries = config.targets
    if "target.source" in overridden:
        entries = [entry for entry in entries if entry.source is None]
    if "target.kinds" in overridden and (wanted := config.target.kinds) and entries:
        kinds = ([kind for kind in entry.kinds or wanted if kind in wanted] for entry in entries)
        entries = [entry.model_copy(update={"kinds": own}) for entry, own in zip(entries, kinds, strict=True) if own]
        if not entries:
            raise InputError(f"target.kinds: no entry of [[targets]] has {' or '.join(wanted)}. Give --target too.")
    return config.model_copy(update={"targets": entries})


def contents(target: Any) -> dict[str, Any]:
    """What the likelihood sees of a target of any kind, wherever its file is and whatever it is called."""
    remarks = "name", "label", "checksum", "notes", "warnings", "family", "suite", "matter", "concentration_kind"
    return {key: value for key, value in target.to_dict().items() if key not in remarks}


def memory_name(target: Any) -> str:
    """What stands for a target made in memory where a configuration would name its file."""
    return IN_MEMORY + hashlib.sha256(json.dumps(target.to_dict(), default=float).encode()).hexdigest()[:16]


def _is_in_memory(source: Any) -> bool:
    return hasattr(source, "checksum")


def _source_name(source: str | Path | Target) -> str:
    if _is_in_memory(source):
        return memory_name(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A target cannot be a {type(source).__name__}. Give a name, a path or a halocal.data.Target.")
    return target_or_path(source, Path.cwd()) if isinstance(source, str) else absolute(os.fspath(source), Path.cwd())


def target_tables(config: Config) -> list[TargetSettings]:
    """One complete table for each source. Entries of `[[targets]]` inherit from `[target]`."""
    values, result = config.to_dict(), []
    shared = values["target"]
    for entry in values.get("targets", [{}]):
        cosmology = shared.get("cosmology", {}) | entry.get("cosmology", {})
        table = shared | entry | {"cosmology": cosmology}
        if "source" not in table:
            raise InputError("No target is named. Give --target FILE (or a folder of them), or set target.source.")
        try:
            result.append(TargetSettings(**table))
        except ValidationError as error:
            raise InputError(explain(error, f"Target {table['source']}", {})) from None
    return result


def kinds_in(table: TargetSettings) -> list[str]:
    return table.kinds or ["concentrations"]


def target_settings(config: Config) -> list[TargetSettings]:
    """One table for each target of binned concentrations. A folder may hold many."""
    result = []
    for table in target_tables(config):
        held = config.held_targets().get(str(table.source))
        if isinstance(held, Target) or (held is None and "concentrations" in kinds_in(table)):
            result += [table.model_copy(update={"source": each}) for each in expand_source(str(table.source), table)]
    return result


def load_targets(config: Config, tables: list[TargetSettings] | None = None) -> list[Target]:
    """Those of binned concentrations. `tables` saves looking through folders again after `target_settings`."""
    targets = [held_target(config, table) or load_target(table) for table in tables or target_settings(config)]
    refuse_repeats(targets)
    return targets


def refuse_repeats(targets: Sequence[Any]) -> None:
    seen = set()
    for target in targets:
        if (name := memory_name(target)) in seen:
            raise InputError(f"Target {target.name} is given twice, which would count it double. Give it once.")
        seen.add(name)


def held_target(config: Config, table: TargetSettings) -> Any:
    """The one in memory that a table names, or None. It is as a run's folder would give it back to a resume."""
    source, held = str(table.source), config.held_targets()
    if source in held:
        return type(held[source]).from_dict(json.loads(json.dumps(held[source].to_dict(), default=float)))
    if source.startswith(IN_MEMORY):
        raise InputError(f"The target {source} was made in memory, and has no file. Give it again as `target`.")
    return None


def _read(config: Source) -> tuple[dict[str, Any], str]:
    """The values that are given, and what to call their source in a message."""
    if isinstance(config, Config):
        return config.to_dict(), "The configuration"
    if isinstance(config := preset_or_file(config), Builtin):
        return read_preset(config), f"Preset {config}"
    path = Path(config).expanduser()
    if not path.is_file():
        raise InputError(
            f"{config} is neither a file nor a preset. Did you mean {nearest(path.stem, PRESETS)!r}? "
            f"The presets are {', '.join(sorted(PRESETS))}."
        )
    values = read_toml(path)
    if isinstance(values.get("format"), int) and values["format"] > FORMAT:
        raise InputError(f"{path} has format {values['format']}, from a later halocal. Upgrade halocal.")
    values = tidy(values, Config, str(path))
    _anchor(values, path.parent)
    return values, str(path)


def read_preset(name: str) -> dict[str, Any]:
    return tomllib.loads(PRESETS[name].read_text("utf-8"))


def _anchor(values: dict[str, Any], folder: Path, kept: Sequence[str] = ()) -> None:
    """Make paths absolute, so that they mean the same from any working folder. Targets in `kept` are not paths."""
    entries = values["targets"] if isinstance(values.get("targets"), list) else []
    for table in (entry for entry in (values.get("target"), *entries) if isinstance(entry, dict)):
        if isinstance(source := table.get("source"), str) and source not in kept:
            table["source"] = target_or_path(source, folder)
        if isinstance(cosmology := table.get("cosmology"), dict) and isinstance(cosmology.get("power_spectrum"), str):
            cosmology["power_spectrum"] = absolute(cosmology["power_spectrum"], folder)
    prior = values.get("prior")
    if isinstance(prior, dict) and isinstance(prior.get("posterior"), str) and "correlation" not in prior:
        name = builtin_or_path(
            prior["posterior"], [UNIVERSAL], "posterior", lambda at: (at / "run.json").exists(), folder
        )
        prior["posterior"] = name if name == UNIVERSAL else str((folder / Path(name).expanduser()).resolve())
    model = values.get("model")
    if isinstance(model, dict) and isinstance(model.get("name"), str):
        path, wanted = split_name(model["name"])
        if path:
            model["name"] = f"{(folder / path).resolve()}:{wanted}".removesuffix(":")
