"""TOML as people write it, in files and on the command line."""

import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from halocal.data import read_text

from ..errors import InputError


def read_toml(path: Path) -> dict[str, Any]:
    text = _plain_numbers(read_text(path).replace("\N{NO-BREAK SPACE}", " "))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = (text.splitlines() or [""])[int(found[1]) - 1 if found else -1].strip()[:80]
        if re.search("overwrite|twice|[Dd]uplicate", str(error)):
            raise InputError(f"{path}: {line!r} repeats a key: {error}. Give each key once.") from None
        raise InputError(
            f"{path}: {line!r} is not TOML: {error}. Write key = value, with words in plain quotes, "
            "a decimal point in numbers, and # before a title or comment."
        ) from None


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


def _plain_numbers(text: str) -> str:
    """Fortran exponents, and decimal commas that cannot be thousands separators, as TOML spells them."""
    text = re.sub(r"(?m)^([^#\"'\n]*=)([^#\"'\n]*)", lambda m: m[1] + _FORTRAN.sub(r"\1e\2", m[2]), text)
    return _DECIMAL_COMMA.sub(r"\1.\2", text)


_FORTRAN = re.compile(r"(?<![\w.])(\d+(?:\.\d+)?)[dD]([-+]?\d+)\b")
_DECIMAL_COMMA = re.compile(
    r"(?m)^([\w. \t]+=[ \t]*[-+]?(?![1-9]\d{0,2},\d{3}\b)\d+),(\d+(?:[eE][-+]?\d+)?[ \t]*(?:#.*)?)$"
)
