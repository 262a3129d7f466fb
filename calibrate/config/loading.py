"""Reading a configuration from a preset or a TOML file, and applying overrides to it."""

import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from halocal.data import Target, TargetSettings, expand_source, load_target, read_text
from halocal.model.registry import BUILT_IN, split_name

from ..errors import InputError, nearest
from .keys import DEFAULT_TARGET, FORMAT, Config

PRESETS = {entry.name.removesuffix(".toml"): entry for entry in files(__package__).joinpath("presets").iterdir()}
NAMED_TARGETS = DEFAULT_TARGET, "coco"
Source = str | Path | Config
Sources = str | Path | Sequence[str | Path] | None
Settings = Mapping[str, Any] | None


def load_config(config: Source = "quick", *, target: Sources = None, settings: Settings = None) -> Config:
    """A preset, a TOML file or a `Config`, with other target files and with dotted keys overridden."""
    values, origin = _read(config)
    if not values.keys() & {"target", "targets"}:
        values["target"] = {"source": DEFAULT_TARGET}
    if target:
        sources = [target] if isinstance(target, str | Path) else target
        entries = [{"source": _absolute(str(source), Path.cwd(), NAMED_TARGETS)} for source in sources]
        values.setdefault("target", {}).pop("source", None)
        values["targets"] = entries
        if len(entries) == 1:
            values["target"] |= values.pop("targets")[0]
    for key, value in (settings or {}).items():
        _override(values, key, value)
    values = _tidy(values, Config, origin)
    _anchor(values, Path.cwd())
    try:
        return Config.model_validate(values)
    except ValidationError as error:
        raise InputError(_explain(error, origin, settings or {})) from None


def target_settings(config: Config) -> list[TargetSettings]:
    """One complete table for each target file. Entries of `[[targets]]` inherit from `[target]`."""
    values, result = config.to_dict(), []
    shared = values["target"]
    for entry in values.get("targets", [{}]):
        cosmology = shared.get("cosmology", {}) | entry.get("cosmology", {})
        table = shared | entry | {"cosmology": cosmology}
        if "source" not in table:
            raise InputError("No target is named. Give --target FILE (or a folder of them), or set target.source.")
        try:
            result += [TargetSettings(**table | {"source": source}) for source in expand_source(table["source"])]
        except ValidationError as error:
            raise InputError(_explain(error, f"Target {table['source']}", {})) from None
    return result


def load_targets(config: Config) -> list[Target]:
    targets = [load_target(settings) for settings in target_settings(config)]
    for index, target in enumerate(targets):
        if target in targets[:index]:
            raise InputError(f"Target {target.name} is given twice, which would count it double. Give it once.")
    return targets


def parse_assignments(flag: str, assignments: Iterable[str]) -> dict[str, Any]:
    """KEY=VALUE pairs from the command line. A value is read as TOML, or else taken as a word."""
    result: dict[str, Any] = {}
    for assignment in assignments:
        key, _, text = (piece.strip() for piece in assignment.partition("="))
        if not (key and text):
            raise InputError(f"{flag} {assignment}: there is no key or no value. Write it as {flag} KEY=VALUE.")
        if key in result:
            raise InputError(f"{flag} {key} is given twice. Give it once.")
        try:
            result[key] = tomllib.loads(_plain_numbers(f"value = {text}"))["value"]
        except tomllib.TOMLDecodeError:
            result[key] = text
    return result


def _read(config: Source) -> tuple[dict[str, Any], str]:
    if isinstance(config, Config):
        return config.to_dict(), "The configuration"
    if isinstance(config, str) and config in PRESETS:
        return tomllib.loads(PRESETS[config].read_text("utf-8")), f"Preset {config}"
    path = Path(config).expanduser()
    if not path.is_file():
        raise InputError(
            f"{config} is neither a file nor a preset. Did you mean {nearest(path.stem, PRESETS)!r}? "
            f"The presets are {', '.join(sorted(PRESETS))}."
        )
    text = _plain_numbers(read_text(path).replace("\N{NO-BREAK SPACE}", " "))
    try:
        values = _tidy(tomllib.loads(text), Config, str(path))
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = (text.splitlines() or [""])[int(found[1]) - 1 if found else -1].strip()[:80]
        if re.search("overwrite|twice|[Dd]uplicate", str(error)):
            raise InputError(f"{path}: {line!r} repeats a key: {error}. Give each key once.") from None
        raise InputError(
            f"{path}: {line!r} is not TOML: {error}. Write key = value, with words in plain quotes, "
            "a decimal point in numbers, and # before a title or comment."
        ) from None
    if isinstance(values.get("format"), int) and values["format"] > FORMAT:
        raise InputError(f"{path} has format {values['format']}, from a later halocal. Upgrade halocal.")
    _anchor(values, path.parent)
    return values, str(path)


def _plain_numbers(text: str) -> str:
    """Fortran exponents, and decimal commas that cannot be thousands separators, as TOML spells them."""
    text = re.sub(r"(?m)^([^#\"'\n]*=)([^#\"'\n]*)", lambda m: m[1] + _FORTRAN.sub(r"\1e\2", m[2]), text)
    return _DECIMAL_COMMA.sub(r"\1.\2", text)


_FORTRAN = re.compile(r"(?<![\w.])(\d+(?:\.\d+)?)[dD]([-+]?\d+)\b")
_DECIMAL_COMMA = re.compile(
    r"(?m)^([\w. \t]+=[ \t]*[-+]?(?![1-9]\d{0,2},\d{3}\b)\d+),(\d+(?:[eE][-+]?\d+)?[ \t]*(?:#.*)?)$"
)


def _override(values: dict[str, Any], key: str, value: Any) -> None:
    names = key.split(".")
    names[0] = names[0].lower()
    if names == ["target"] and isinstance(value, str | Path):
        names = ["target", "source"]
    if names[0] == "parameters" and len(names) == 3:  # one prior replaces another
        names, value = names[:2], {names[2]: value}
    table: Any = values
    for depth, name in enumerate(names):
        place: Any = name if names[0] == "parameters" else _spelling(name, table)
        if isinstance(table, list):
            if not (name.isdigit() and 1 <= int(name) <= len(table)):
                raise InputError(f"{key}: targets are numbered from 1 to {len(table)}. Write targets.1.KEY.")
            place = int(name) - 1
        elif not isinstance(table, dict):
            raise InputError(f"{key}: {'.'.join(names[:depth])} holds a value, not keys. Set it directly.")
        if depth == len(names) - 1:
            table[place] = str(value) if isinstance(value, Path) else value
        else:
            table = table[place] if isinstance(table, list) else table.setdefault(place, {})


def _spelling(name: str, known: Any) -> str:
    """The key as `known` spells it, whatever its letter case."""
    keys = known if isinstance(known, dict) else ()
    return next((key for key in keys if key.lower() == name.lower()), name)


def _table_type(annotation: Any) -> type[BaseModel] | None:
    kinds = (annotation, *get_args(annotation))
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)), None)


def _words(annotation: Any) -> list[str]:
    """The words that a key may be set to, if it takes only some."""
    return [word for kind in (annotation, *get_args(annotation)) for word in get_args(kind) if isinstance(word, str)]


def all_keys(schema: type[BaseModel], prefix: str = "") -> list[str]:
    """The dotted name of every key and table."""
    keys = []
    for name, field in schema.model_fields.items():
        inner = None if name in ("targets", "parameters") else _table_type(field.annotation)
        keys += [prefix + name, *(all_keys(inner, f"{prefix}{name}.") if inner else [])]
    return keys


def _tidy(values: Any, schema: type[BaseModel], origin: str, prefix: str = "") -> Any:
    """Spell keys as the schema does, and refuse those that it does not have."""
    if schema is TargetSettings and isinstance(values, str):
        return {"source": values}
    if not isinstance(values, dict):
        return values
    result: dict[str, Any] = {}
    for given, value in values.items():
        name = _spelling(given, schema.model_fields)
        if name not in schema.model_fields:
            while isinstance(value, dict) and value:
                given, value = f"{given}.{next(iter(value))}", next(iter(value.values()))
            valid = all_keys(schema, prefix)
            elsewhere = [key for key in all_keys(Config) if key.endswith(f".{given}")]
            guess = elsewhere[0] if elsewhere else nearest(prefix + given, valid)
            raise InputError(f"{origin}: unknown key {prefix + given!r}. Did you mean {guess!r}?")
        if name in result:
            raise InputError(f"{origin}: the key {prefix + name!r} is repeated. Give it once.")
        inner, at = _table_type(schema.model_fields[name].annotation), f"{prefix}{name}."
        if inner and name == "parameters" and isinstance(value, dict):
            value = {key: _tidy(prior, inner, origin, f"{at}{key}.") for key, prior in value.items()}
        elif inner and isinstance(value, list):
            value = [_tidy(entry, inner, origin, f"{at}{n}.") for n, entry in enumerate(value, 1)]
        elif inner:
            value = _tidy(value, inner, origin, at)
        elif isinstance(value, str):
            words = BUILT_IN if at == "model.name." else _words(schema.model_fields[name].annotation)
            value = _spelling(value, dict.fromkeys(words))
        result[name] = value
    return result


def _absolute(name: str, folder: Path, kept: Sequence[str] = ()) -> str:
    """A path from `folder`. A bare word that names no file is left, so that a near name can be suggested."""
    path = folder / Path(name).expanduser()
    return name if name in kept or not (path.exists() or path.suffix) else str(path.resolve())


def _anchor(values: dict[str, Any], folder: Path) -> None:
    """Make paths absolute, so that a run can be resumed from anywhere."""
    entries = values["targets"] if isinstance(values.get("targets"), list) else []
    for table in (entry for entry in (values.get("target"), *entries) if isinstance(entry, dict)):
        for holder, key in ((table, "source"), (table.get("cosmology"), "power_spectrum")):
            if isinstance(holder, dict) and isinstance(holder.get(key), str):
                holder[key] = _absolute(holder[key], folder, NAMED_TARGETS)
    model = values.get("model")
    if isinstance(model, dict) and isinstance(model.get("name"), str):
        path, wanted = split_name(model["name"])
        if path:
            model["name"] = f"{(folder / path).resolve()}:{wanted}".removesuffix(":")


def _explain(error: ValidationError, origin: str, settings: Mapping[str, Any]) -> str:
    first = error.errors()[0]
    key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in first["loc"])
    key = key.removesuffix(".fixed")
    cause = first["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    cause = re.sub(r"dictionary or instance of \w+", "table of keys", cause)
    where = "" if key in settings else f"{origin}: "
    return f"{where}{key} = {first['input']!r} is not allowed: {cause}."
