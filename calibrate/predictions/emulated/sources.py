"""Telling, without running it, whether the code behind the shipped emulators has been edited."""

import ast
import hashlib
import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import halocal.model

RECORD = Path(__file__).parent / "shipped" / "sources.json"
_MODEL, _PREDICTIONS = Path(halocal.model.__file__).parent, Path(__file__).parents[1]
_TRAINING = "growing.py", "selection.py", "emulated/design.py", "emulated/features.py", "emulated/training.py"


def _sources() -> dict[str, bytes]:
    paths = {f"model/{path.relative_to(_MODEL).as_posix()}": path for path in sorted(_MODEL.rglob("*.py"))}
    paths |= {f"predictions/{name}": _PREDICTIONS / name for name in _TRAINING}
    return {name: path.read_bytes() for name, path in paths.items()}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def syntax_digest(source: bytes) -> str:
    """A hash that comments, docstrings and layout do not change, nor does the version of Python."""
    return _digest(" ".join(_words(ast.parse(source))).encode())


def _words(node: object) -> Iterator[str]:
    if isinstance(node, list):
        for item in node:
            yield from _words(item)
    elif not isinstance(node, ast.AST):
        yield ascii(node)
    elif not (isinstance(node, ast.JoinedStr) or (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant))):
        yield f"{type(node).__name__}("
        for name, value in ast.iter_fields(node):
            if value is not None and value != []:
                yield from (name, *_words(value))
        yield ")"


@cache
def is_as_shipped() -> bool:
    """Only a file whose bytes differ is parsed."""
    try:
        recorded, sources = json.loads(RECORD.read_text("utf-8")), _sources()
        return all(
            _digest(sources[name]) == whole or syntax_digest(sources[name]) == syntax
            for name, (whole, syntax) in recorded.items()
        )
    except (OSError, ValueError, KeyError, SyntaxError):
        return False


def record_sources() -> None:
    lines = [f' "{name}": ["{_digest(text)}", "{syntax_digest(text)}"]' for name, text in _sources().items()]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
