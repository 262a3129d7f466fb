"""Keys as the schema spells them: setting one by its dotted name, and saying what is wrong with one."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from halocal.data import TargetSettings
from halocal.model.registry import BUILT_IN

from ..errors import InputError, nearest
from .keys import Config


def override(values: dict[str, Any], key: str, value: Any) -> None:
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


def tidy(values: Any, schema: type[BaseModel], origin: str, prefix: str = "") -> Any:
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
            value = {key: tidy(prior, inner, origin, f"{at}{key}.") for key, prior in value.items()}
        elif inner and isinstance(value, list):
            value = [tidy(entry, inner, origin, f"{at}{n}.") for n, entry in enumerate(value, 1)]
        elif inner:
            value = tidy(value, inner, origin, at)
        elif isinstance(value, str):
            words = BUILT_IN if at == "model.name." else _words(schema.model_fields[name].annotation)
            value = _spelling(value, dict.fromkeys(words))
        result[name] = value
    return result


def explain(error: ValidationError, origin: str, settings: Mapping[str, Any]) -> str:
    first = error.errors()[0]
    key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in first["loc"])
    key = key.removesuffix(".fixed")
    cause = first["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    cause = re.sub(r"dictionary or instance of \w+", "table of keys", cause)
    where = "" if key in settings else f"{origin}: "
    return f"{where}{key} = {first['input']!r} is not allowed: {cause}."
