"""Writes reference.md from the docstrings and the keys' descriptions: `python docs/reference.py`."""

import dataclasses
import importlib
import inspect
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import pydantic

from halocal.calibrate import Config

PAGE = Path(__file__).with_suffix(".md")
PACKAGES = "calibrate", "data", "model", "chains"
INTERNAL = "forest", "memo", "in_lanes", "stored", "floors", "scatter_names"  # members that no docstring marks
OPENING = """# Reference

This page is generated from the code, and `help(NAME)` gives each name in full. Most programs need only
`halocal.calibrate`. These names, the commands, their flags, the keys and the keys of `summary.json` keep working in
later releases, though a result that is found to be wrong is corrected. Submodules are internal.

Masses are in Msun, radii in physical Mpc and wavenumbers in comoving 1/Mpc, all with no h. Times are in Gyr, speeds
in km/s, energies in Msun (km/s)² and scatters in dex. Under MPI every rank calls a function that fits, and all but
the first get `None`.

## Keys

Those of `[target]` are in [Data](data.md), and `halocal init` prints them all.

| Key | Default | Meaning |
| --- | --- | --- |
"""


def is_code(item: Any) -> bool:
    return callable(item) or isinstance(item, property | cached_property)


def members(kind: type) -> dict[str, Any]:
    """The public ones, by name. Fields are None, and those of settings are left to the tables of keys."""
    found = {field.name: None for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else {}
    for base in kind.__mro__:
        if base.__module__.startswith("halocal"):
            found |= {name: getattr(kind, name) for name in vars(base) if not name.startswith("_")}
    inherited = dir(pydantic.BaseModel) if issubclass(kind, pydantic.BaseModel) else ()
    return {
        name: value
        for name, value in found.items()
        if not name.startswith("_") and name not in (*INTERNAL, *inherited)
        if not (is_code(value) and "internal" in (inspect.getdoc(value) or ""))
    }


def public(package: str) -> dict[str, Any]:
    module = importlib.import_module(f"halocal.{package}")
    return {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}


def _call(name: str, item: Any) -> str:
    takes_arguments = inspect.isfunction(item) or inspect.ismethod(item) or "__init__" in getattr(item, "__dict__", {})
    if not takes_arguments or dataclasses.is_dataclass(item):
        return f"`{name}`"
    return f"`{name}({', '.join(each for each in inspect.signature(item).parameters if each != 'self')})`"


def _sentence(item: Any) -> str:
    paragraph = " ".join((inspect.getdoc(item) or "").split("\n\n")[0].split())
    ends = (
        at + 1 for at in range(len(paragraph) - 2) if paragraph[at : at + 2] == ". " and paragraph[at + 2].isupper()
    )
    return paragraph[: next(ends, None)]


def _names(package: str) -> Iterator[str]:
    yield f"\n## halocal.{package}\n"
    for name, item in public(package).items():
        if not callable(item):
            yield f"- `{name}`"
            continue
        inner = members(item) if inspect.isclass(item) and not issubclass(item, Exception) else {}
        described = {key: value for key, value in inner.items() if package == "calibrate" and callable(value)}
        listed = ", ".join(f"`.{key}`" for key in inner if key not in described)
        yield f"- {_call(name, item)}: {_sentence(item)} {listed}".rstrip()
        yield from (f"  - {_call('.' + key, value)}: {_sentence(value)}" for key, value in described.items())


def _keys(table: type[pydantic.BaseModel], prefix: str = "") -> Iterator[str]:
    for name, field in table.model_fields.items():
        if field.description:
            yield f"| `{prefix}{name}` | {'' if field.default is None else field.default} | {field.description} |"
        elif name != "target" and isinstance(field.default, pydantic.BaseModel):
            yield from _keys(type(field.default), f"{name}.")


def page() -> str:
    return OPENING + "\n".join([*_keys(Config), *(line for package in PACKAGES for line in _names(package))]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
