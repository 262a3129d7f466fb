"""Arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..config.names import QUICK

# A default is None here and a `Builtin` in the call, so that no file or folder can take its place.
Preset = Annotated[
    str | None, typer.Argument(metavar="[PRESET|FILE.toml]", help="A preset or a configuration file. By default quick.")
]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")]
Targets = Annotated[
    list[str] | None,
    typer.Option("--target", metavar="NAME|FILE", help="coco-summary, coco, a file or a folder. May be repeated."),
]
Overrides = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key.")]
Values = Annotated[list[str] | None, typer.Option("--param", metavar="NAME=VALUE", help="A parameter's value.")]
Names = Annotated[
    list[str] | None,
    typer.Option("--param", metavar="NAME", help="Parameters to show: a,b or repeated, or 'all'."),
]
Format = Annotated[str, typer.Option("--format", help="png, pdf or svg.")]
Threads = Annotated[
    int | None, typer.Option(min=1, max=4096, help="Threads a rank. By default, its share of the cores.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def named(given: str | None, default: str = QUICK) -> str:
    return default if given is None else given


def say(*lines: object) -> None:
    """Print lines that may hold a file's name, with its control characters spelt out."""
    from ..outputs.text import printable

    print(*(printable(str(line)) for line in lines), sep="\n")


def settings(assignments: list[str] | None) -> dict[str, Any]:
    from ..config.loading import parse_assignments

    return parse_assignments("--set", assignments or [])


def values(assignments: list[str] | None, flag: str = "--param") -> dict[str, float]:
    from ..config.loading import parse_assignments
    from ..errors import InputError

    parsed = parse_assignments(flag, assignments or [])
    for name, value in parsed.items():
        try:
            parsed[name] = float(str(value))
        except ValueError:
            raise InputError(f"{flag} {name}={value}: that is not a number. Write it like {name}=0.7.") from None
    return parsed


def names(given: list[str] | None) -> list[str]:
    return [name.strip() for listed in given or [] for name in listed.split(",") if name.strip()]


def numbers(flag: str, given: list[str] | None) -> list[float] | None:
    from ..errors import InputError

    try:
        return [float(word) for word in names(given)] or None
    except ValueError as error:
        raise InputError(f"{flag}: {error}. Give numbers, separated by commas.") from None
