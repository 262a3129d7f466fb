"""Finding a text table's column names, delimiter and stated values among the lines above its rows."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

from .columns import Column, interpret
from .units import SOLAR_MASS

DELIMITERS = (";", "\t", ",", "|", "")
"""In the order they are tried. The empty one is any run of whitespace."""

NUMBER = r"[-+−]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][-+−]?\d+)?"
_IS_NUMBER = re.compile(rf"{NUMBER}|[-+]?(?:nan|inf)", re.IGNORECASE).fullmatch
_WORD = re.compile(r'(?:"[^"]*"|\[[^\]]{0,40}\]|\([^)]{0,40}\)|\S)+')
SPREADSHEET_ERROR = r"#(?:N/A|[A-Z/0]+[!?])[,;\t]"
"""A cell such as #DIV/0!, which at the start of a row would pass for a comment."""
_PROSE = {"and", "in", "of", "the", "for", "from", "by", "vs", "versus", "against", "="}
_UNIT_WORD = re.compile(rf"{SOLAR_MASS}|[km]pc|dex", re.IGNORECASE).search
_ROWS_TRIED = 20


@dataclass(frozen=True)
class Header:
    columns: list[Column]
    delimiter: str
    preamble: list[str]
    """Every line above the rows except that of the names, without comment marks."""
    size: int
    """The number of lines above the rows."""
    tree_count: int | None = None


def is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith("#") and not re.match(SPREADSHEET_ERROR, line)


def _bare(line: str) -> str:
    return re.sub(r'^( *"?)#+ *', r"\1", line)


def split(line: str, delimiter: str) -> list[str]:
    fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if delimiter else None
    return [field.strip().strip('"').strip() for field in (_WORD.findall(line) if fields is None else fields)]


def _filled(fields: list[str]) -> list[str]:
    """The fields up to the last one that holds anything."""
    return fields[: max((index + 1 for index, field in enumerate(fields) if field), default=0)]


def _names(line: str, delimiter: str) -> list[str]:
    names: list[str] = []
    for word in _filled(split(_bare(line), delimiter)):
        if not delimiter and names and word.startswith(("(", "[")):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def _rows(lines: list[str]) -> Iterator[tuple[int, str, list[str]]]:
    """The first few lines that could be rows of numbers, each with a delimiter and the fields it gives."""
    tried = 0
    for index, line in enumerate(lines):
        for delimiter in () if is_comment(line) else DELIMITERS:
            fields = split(line, delimiter) if delimiter in line else []
            if len(fields) > 1 and sum(bool(_IS_NUMBER(field)) for field in fields) > (delimiter == ""):
                yield index, delimiter, fields
                if (tried := tried + 1) == _ROWS_TRIED * len(DELIMITERS):
                    return


def _header(lines: list[str], at: int, names: list[str], delimiter: str) -> Header:
    """The header whose names are on line `at`, with the comments, units and tree count beneath them."""
    units, tree_count, size = [""] * len(names), None, at + 1
    for line in lines[at + 1 :]:
        fields = _filled(split(_bare(line), delimiter)) or [""]
        if is_comment(line) or not re.search(r"\w", line):
            pass
        elif re.fullmatch(r"\s*[0-9]{1,12}\s*", line) and any("desc_id" in name.lower() for name in names):
            tree_count = int(line)
        elif len(fields) <= len(names) and _UNIT_WORD(line) and not any(map(_IS_NUMBER, fields)):
            if delimiter or len(fields) == len(names):
                units[: len(fields)] = fields
        else:
            break
        size += 1
    preamble = [_bare(line)[:1000] for index, line in enumerate(lines[:size]) if index != at]
    stated = _stated_units(preamble)
    columns = [
        interpret(index, name, unit or stated.get(re.sub(r"\(\d+\)$", "", name).lower(), ""))
        for index, (name, unit) in enumerate(zip(names, units, strict=True))
    ]
    return Header(columns, delimiter, preamble, size, tree_count)


def _stated_units(preamble: list[str]) -> dict[str, str]:
    """Units by column, from ECSV's `name: m, unit: solMass` and consistent-trees' `Mvir: Mass (Msun/h).`"""
    units, name = {}, ""
    is_ecsv = any(line.startswith("%ECSV") for line in preamble[:3])
    for line in preamble:
        if is_ecsv:
            for key, value in re.findall(r"\b(name|unit): *([^,}]+)", line):
                if key == "name":
                    name = value.strip("'\" ").lower()
                else:
                    units[name] = value.strip("'\" ")
        elif described := re.fullmatch(r"(\w+):[^()]*\(([^()]*(?:sun|pc)[^()]*)\)\W*", line, re.IGNORECASE):
            units[described[1].lower()] = described[2]
    return units


def find_header(lines: list[str]) -> Header | None:
    """The header of a table that starts with `lines`. Columns have no names if no line gives them.

    The names are on the line, commented or not, that has as many fields as a row below it and the most
    names that are recognised. This passes over titles, which seldom have both.
    """

    @cache
    def names_on(at: int, delimiter: str) -> list[str]:
        names = _names(lines[at], delimiter)
        is_prose = not delimiter and _PROSE.intersection(name.lower() for name in names)
        return [] if is_prose or any(map(_IS_NUMBER, names)) else names

    @cache
    def recognised(at: int, delimiter: str) -> int:
        return sum(interpret(0, name).role is not None for name in names_on(at, delimiter))

    unrecognised, unnamed = None, None
    for index, delimiter, fields in _rows(lines):
        width = len(_filled(fields))
        fitting = [
            (recognised(at, spacing), at, names_on(at, spacing))
            for at in range(index)
            for spacing in ((delimiter, "") if is_comment(lines[at]) else (delimiter,))
            if max(width, 2) <= len(names_on(at, spacing)) <= len(fields)
        ]
        if fitting:
            known, at, names = max(fitting)
            if known:
                return _header(lines, at, names, delimiter)
            unrecognised = unrecognised or _header(lines, at, names, delimiter)
        elif unnamed is None and all(map(_IS_NUMBER, fields[:width])):
            columns = [Column(column, "") for column in range(width)]
            unnamed = Header(columns, delimiter, [_bare(line)[:1000] for line in lines[:index]], index)
    return unrecognised or unnamed


def stated_values(preamble: list[str]) -> Iterator[tuple[str, str]]:
    """Each `key = value` or `key: value`, alone on a line or set off by semicolons, commas or braces."""
    for line in preamble:
        line = re.sub(r"(?i)^(?:units:)?\s*(?:all )?mass(?:es)? (?:are |is )?in ", "mass_units = ", line.strip('"'))
        for part in re.split(r"[;{}|\t]|,(?!\d)", re.sub(r"\s*([=:])\s*", r"\1", line)):
            if pair := re.fullmatch(r"(?:[^=:]*:)?([^=:]+)[=:]([^=:]+)", part):
                yield pair[1], pair[2].strip("'\" ").rstrip(".")
