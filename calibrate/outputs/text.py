"""Keeping users' text as text, wherever it is shown: the names of files, targets, runs and parameters."""

import re
from collections.abc import Sequence

MOST_NAMED = 4  # targets, before they are only counted

_LATEX = {character: f"\\{character}" for character in "_%&#{}$"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
}


def printable(text: str, kept: str = "") -> str:
    """With control characters spelt out, but for those `kept`, so that none ends a line or steers a terminal."""
    return "".join(letter if letter.isprintable() or letter in kept else ascii(letter)[1:-1] for letter in text)


def for_latex(text: str) -> str:
    escaped = printable(text).translate(str.maketrans(_LATEX))
    return re.sub(r"-(?=-)", "-{}", escaped)


def for_figure(text: str) -> str:
    """Matplotlib reads dollar signs as mathematics, and leaves out of a legend what begins with an underscore."""
    return re.sub(r"^_", " _", printable(text, "\n")).replace("$", r"\$")


def for_cell(text: str) -> str:
    """A spreadsheet runs a CSV cell that begins like a formula, unless an apostrophe comes first."""
    return re.sub(r"^(?=[-=+@])", "'", printable(text))


def as_word(text: str) -> str:
    """For formats that split at spaces and give meanings to signs."""
    return re.sub(r"[^A-Za-z0-9_]", "_", text)


def name_targets(labels: Sequence[str], separator: str = ", ") -> str:
    labels = [printable(label) for label in labels]
    return separator.join(labels) if len(labels) <= MOST_NAMED else f"{len(labels)} targets"
