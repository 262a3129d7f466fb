"""A configuration as commented TOML, for `halocal init` and for a run's folder."""

from collections.abc import Iterator
from typing import Any

import tomli_w
from pydantic import BaseModel

from .keys import Config
from .loading import Source, load_config
from .names import QUICK
from .space import Space


def config_text(config: Source = QUICK) -> str:
    """A preset, a file or a `Config` as TOML, with every key's meaning. Keys without a value are commented out."""
    return commented(Space(load_config(config)).resolved_config().to_dict())


def commented(values: dict[str, Any]) -> str:
    """The TOML of what `Config.to_dict` gives."""
    lines = list(_table(Config, values, ""))
    for entry in values.get("targets", []):
        lines += ["", "[[targets]]", *(f"{key} = {_inline(value)}" for key, value in entry.items())]
    lines += [
        "",
        "# A number fixes a parameter. A prior is { uniform = [low, high] }, { log_uniform = [low, high] }",
        "# or { normal = [mean, sd] }, which is cut at the parameter's limits.",
        "[parameters]",
        *(tomli_w.dumps({name: 0})[:-2] + _inline(value) for name, value in values["parameters"].items()),
    ]
    return unicode("\n".join(lines) + "\n")


def unicode(text: str) -> str:
    """A file's name may hold bytes that are no letter, and that UTF-8 cannot write. They become question marks."""
    return text.encode(errors="replace").decode()


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_inline(inner)}" for key, inner in value.items()) + " }"
    return str(value) if isinstance(value, list) else tomli_w.dumps({"x": value})[4:-1]


def _table(schema: type[BaseModel], values: dict[str, Any], prefix: str) -> Iterator[str]:
    tables = {}
    for name, field in schema.model_fields.items():
        if isinstance(field.default, BaseModel):
            tables[name] = type(field.default)
        elif field.description:
            default = "" if field.default is None else f" {_inline(field.default)}"
            assignment = f"{name} = {_inline(values[name])}" if name in values else f"# {name} ={default}"
            yield f"{assignment:<30}  # {field.description}"
    for name, inner in tables.items():
        yield from ("", f"[{prefix}{name}]", *_table(inner, values.get(name, {}), f"{prefix}{name}."))
