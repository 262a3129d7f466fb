"""Telling the name of a preset or a published target from a file or folder that is called the same.

A default is always the built-in one. A name that a user gives is refused if it could be either: `./NAME` is then
the path, and `builtin:NAME` the built-in one.
"""

from collections.abc import Callable, Collection
from importlib.resources import files
from pathlib import Path
from typing import Any

from ..errors import InputError, nearest

PREFIX = "builtin:"
PRESETS = {
    entry.name.removesuffix(".toml"): entry
    for entry in files(__package__).joinpath("presets").iterdir()
    if entry.name.endswith(".toml")
}
TARGETS = "coco-summary", "coco", "suites", "vsmdpl"


class Builtin(str):
    """A name that is never looked for on disk."""


QUICK, UNIVERSAL, SUMMARY = Builtin("quick"), Builtin("universal"), Builtin("coco-summary")


def builtin_or_path(
    given: Any, names: Collection[str], kind: str, is_usable: Callable[[Path], bool], folder: Path = Path()
) -> Any:
    """A `Builtin` if `given` is one of `names`, and otherwise `given` itself.

    `is_usable` says whether what is at a path could be meant instead. `kind` is what to call `names` in a message.
    """
    if isinstance(given, Builtin) or not isinstance(given, str):
        return given
    name = given.removeprefix(PREFIX)
    if name != given and name not in names:
        raise InputError(f"There is no {kind} {name!r}. Did you mean {PREFIX}{nearest(name, names)}?")
    if given in names and (path := folder / name).exists() and is_usable(path):
        thing = "folder" if path.is_dir() else "file"
        raise InputError(
            f"{name} could be the {kind} or the {thing} {path.absolute()}. "
            f"Write {PREFIX}{name} for the {kind}, or ./{name} for the {thing}."
        )
    return Builtin(name) if name in names else given


def preset_or_file(given: Any) -> Any:
    """The same, where a preset or a configuration file is wanted."""
    return builtin_or_path(given, PRESETS, "preset", is_configuration)


def target_or_path(given: str, folder: Path) -> str:
    """The same, for the source of a target. A path from `folder` is made absolute."""
    from halocal.data.sources import has_suites

    if given == "suites" and not has_suites() and (folder / given).is_dir():
        return absolute(given, folder)
    source = builtin_or_path(given, TARGETS, "published target", holds_targets, folder)
    return str(source) if isinstance(source, Builtin) else absolute(source, folder)


def absolute(name: str, folder: Path) -> str:
    """A path from `folder`. A bare word that names no file is left, so that a near name can be suggested."""
    path = folder / Path(name).expanduser()
    return str(path.resolve()) if path.exists() or path.suffix else name


def is_configuration(path: Path) -> bool:
    """Whether this is a file of TOML that sets some key."""
    from halocal.data import DataError

    from .toml_text import read_toml

    try:
        return path.is_file() and bool(read_toml(path))
    except (InputError, DataError):
        return False


def holds_targets(path: Path) -> bool:
    """Whether this is a file, or a folder with files that may be targets."""
    from halocal.data import DataError, expand_source

    try:
        return bool(expand_source(str(path.absolute())))
    except DataError:
        return False
