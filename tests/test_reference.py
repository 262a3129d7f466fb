"""docs/python.md against the public names. A member whose docstring calls it internal is none."""

import dataclasses
import importlib
import inspect
import re
from functools import cached_property
from pathlib import Path

import pydantic
import pytest

PAGE = (Path(__file__).parents[1] / "docs" / "python.md").read_text()
INTERNAL = "forest", "memo", "in_lanes", "stored"  # members that no docstring marks


def members(kind):
    """By name. Fields are None, and the fields of settings are left to the pages on keys."""
    found = {field.name: None for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else {}
    for base in kind.__mro__:
        if base.__module__.startswith("halocal"):
            found |= {name: getattr(kind, name) for name in vars(base) if not name.startswith("_")}
    if issubclass(kind, pydantic.BaseModel):
        found = {name: value for name, value in found.items() if not hasattr(pydantic.BaseModel, name)}
    return {name: value for name, value in found.items() if not name.startswith("_")}


def is_code(item):
    return callable(item) or isinstance(item, property | cached_property)


def public(package):
    module = importlib.import_module(f"halocal.{package}")
    for name in module.__all__:
        yield name, (item := getattr(module, name))
        for member, value in members(item).items() if inspect.isclass(item) else ():
            is_internal = is_code(value) and "internal" in (inspect.getdoc(value) or "")
            if not is_internal and member not in INTERNAL:
                yield f"{name}.{member}", value


def section(package):
    """The page's part on a package, with its errors, which are listed together."""
    return re.search(rf"## halocal\.{package}\n.*?(?=\n## )", PAGE, re.DOTALL)[0] + re.search("Bad input.*", PAGE)[0]


@pytest.fixture(params=["model", "data", "chains", "calibrate"])
def package(request):
    return request.param


def test_every_public_name_is_on_the_page(package):
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", section(package)))))
    assert [name for name, _ in public(package) if name.rpartition(".")[2] not in words] == []


def test_every_public_function_and_class_has_a_docstring(package):
    assert [name for name, item in public(package) if is_code(item) and not inspect.getdoc(item)] == []


def test_the_page_gives_the_true_arguments(package):
    true = set()
    for name, item in public(package):
        if callable(item) and not (inspect.isclass(item) and issubclass(item, Exception)):
            arguments = [argument for argument in inspect.signature(item).parameters if argument != "self"]
            true.add(f"{name.rpartition('.')[2]}({', '.join(arguments)})")
    written = re.findall(r"`\.?(\w+\([\w, ]*\))`", section(package))
    assert written and [call for call in written if call not in true] == []
