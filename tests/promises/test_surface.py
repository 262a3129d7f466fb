"""Every name, argument, flag and key of each release is still there. A `surface-*.json` is what `surface()` gave."""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path

import pydantic
import pytest
import typer

from halocal.calibrate import Config
from halocal.calibrate.cli import app

PACKAGES = "model", "data", "chains", "calibrate"
NEVER_PROMISED = "model.Trees.forest", "model.Trees.memo"
MADE_BY_HALOCAL = "model.Trees", "model.Profile", "calibrate.Result"  # their constructors take internal objects


def arguments(function):
    """Each argument's name, whether it can be given by position, and whether it must be given."""
    return [
        [name, argument.kind <= argument.POSITIONAL_OR_KEYWORD, argument.default is argument.empty]
        for name, argument in inspect.signature(function).parameters.items()
        if name not in ("self", "cls") and argument.kind not in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
    ]


def members(kind):
    names = {name for base in kind.__mro__ if base.__module__.startswith("halocal") for name in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    if issubclass(kind, pydantic.BaseModel):
        names = names - set(dir(pydantic.BaseModel)) | set(kind.model_fields)
    return sorted(name for name in names if not name.startswith("_"))


def names():
    found = {}
    for package in PACKAGES:
        module = importlib.import_module(f"halocal.{package}")
        for name in module.__all__:
            item, path = getattr(module, name), f"{package}.{name}"
            is_class = inspect.isclass(item) and not issubclass(item, Exception)
            has_signature = inspect.isfunction(item) or (is_class and path not in MADE_BY_HALOCAL)
            found[path] = arguments(item) if has_signature else None
            for member in members(item) if is_class else ():
                value = getattr(item, member, None)
                found[f"{path}.{member}"] = arguments(value) if callable(value) else None
    return {path: signature for path, signature in found.items() if path not in NEVER_PROMISED}


def flags(command, path="halocal"):
    yield from (f"{path} {flag}" for option in command.params for flag in option.opts if flag.startswith("-"))
    for name, inner in getattr(command, "commands", {}).items():
        yield f"{path} {name}"
        yield from flags(inner, f"{path} {name}")


def keys(schema=Config, prefix=""):
    for name, field in schema.model_fields.items():
        yield prefix + name
        if isinstance(field.default, pydantic.BaseModel):
            yield from keys(type(field.default), f"{prefix}{name}.")


def surface():
    return {"names": names(), "flags": list(flags(typer.main.get_command(getattr(app, "app", app)))), "keys": [*keys()]}


@pytest.fixture(scope="module", params=["0.1.0", "0.2.0"])
def promised(request):
    return json.loads(Path(__file__).with_name(f"surface-{request.param}.json").read_text())


@pytest.mark.parametrize("part", ["names", "flags", "keys"])
def test_nothing_is_gone(promised, part):
    assert set(promised[part]) - set(surface()[part]) == set()


def test_every_call_that_worked_still_binds(promised):
    today, broken = names(), []
    for path, before in promised["names"].items():
        if before is None:
            continue
        after = today[path]
        by_position = [[name for name, positional, _ in signature if positional] for signature in (before, after)]
        required = [{name for name, _, needed in signature if needed} for signature in (before, after)]
        all_there = {name for name, _, _ in before} <= {name for name, _, _ in after}
        same_order = by_position[1][: len(by_position[0])] == by_position[0]
        if not (all_there and same_order and required[1] <= required[0]):
            broken.append(path)
    assert broken == []
