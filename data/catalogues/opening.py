"""From a file to the whole snapshot that it is a piece of, and to the finder that wrote it."""

import re
from collections.abc import Iterable
from pathlib import Path

from ..facts import Facts
from ..files.tables import Table, open_table
from .finder import Finder
from .finders import all_finders


def _split_name(path: Path, patterns: Iterable[str | None]) -> tuple[str, str] | None:
    """A piece's name with * for its number, and that number."""
    for pattern in filter(None, patterns):
        if found := re.fullmatch(rf"{pattern}(?:\.gz)?", path.name, re.IGNORECASE):
            return f"{path.name[: found.start(1)]}*{path.name[found.end(1) :].removesuffix('.gz')}", found[1]
    return None


def _piece(path: Path) -> tuple[str, str] | None:
    return _split_name(path, (finder.pieces for finder in all_finders()))


def snapshot_of(path: Path) -> Path:
    """A path that all the files of one snapshot share, with * for their numbers."""
    named = _piece(path) or _split_name(path, (finder.tiles for finder in all_finders()))
    return path.with_name(named[0]) if named else path


def is_piece(path: Path) -> bool:
    """Whether naming this file names all the files of its snapshot."""
    return _piece(path) is not None


def pieces_of(path: Path) -> list[Path]:
    """All the pieces of this file's snapshot, in order. Of a piece that is there twice, the unpacked copy."""
    if (named := _piece(path)) is None:
        return [path]
    try:
        neighbours = sorted(path.parent.iterdir(), reverse=True)
    except OSError:
        return [path]
    numbered = {int(piece[1]): each for each in neighbours if (piece := _piece(each)) and piece[0] == named[0]}
    return [numbered[number] for number in sorted(numbered)] or [path]


def without_copies(paths: list[Path]) -> list[Path]:
    """Where a finder has written one snapshot in several forms, only the files of the best."""
    patterns = dict.fromkeys(pattern for finder in all_finders() for pattern in finder.copies)
    best: dict[tuple[Path, str], str] = {}
    copies = set()
    for pattern in patterns:
        for path in paths:
            named = _split_name(path, [pattern])
            if named and best.setdefault((path.parent, named[1]), pattern) != pattern:
                copies.add(path)
    return [path for path in paths if path not in copies]


def open_snapshot(paths: list[Path], facts: Facts) -> tuple[Table, Finder]:
    """The table in these files, with the roles that its finder gives the columns."""
    table = open_table(*paths)
    finder = next((finder for finder in all_finders() if finder.recognises(table)), None)
    if len(paths) > 1:
        facts.note(f"The snapshot is read from {len(paths)} files, {paths[0].name} to {paths[-1].name}.")
    if finder is None:
        return table, Finder()
    table = finder.prepare(table)
    numbers = [int(piece[1]) for path in paths if (piece := _piece(path))]
    announced = finder.announced_pieces(table)
    if announced and numbers and announced != len(paths):
        raise facts.error(
            f"its snapshot has {announced} files, and {len(paths)} are there. Put them all in one folder, or give "
            "a piece another name to read it alone."
        )
    if (expected := announced or max(numbers, default=0) + 1) > len(paths):
        facts.warn(f"Only {len(paths)} of the snapshot's {expected} or more files are read.")
    return table, finder
