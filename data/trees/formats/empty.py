"""A whole text file of no trees, as consistent-trees writes for an empty part of a box."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ...files.columns import simplify
from ...files.header import is_comment, stated_values
from ...files.text import blocks
from ..merger_trees import Halos
from ..tree_file import Probe, Span, TreeFile
from .millennium import require_closing

LONGEST_HEADER = 100_000  # bytes


class NoTrees(TreeFile):
    name = "a header with no trees"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        """It has a count of 0 under consistent-trees' header, or only the line of names of a table."""
        lines = [] if probe.is_hdf5 else _lines(probe.path)
        rest = [simplify(line) for line in lines if not is_comment(line)]
        return len(rest) == 1 and "desc" in (simplify(lines[0]) if rest == ["0"] else rest[0])

    def stated(self, probe: Probe) -> Iterable[tuple[str, str]]:
        return stated_values([line.lstrip("#") for line in _lines(self.path)])

    def spans(self) -> list[Span]:
        require_closing(self.path)
        return []

    def read(self, where: Any) -> Halos:
        return no_halos()


def no_halos() -> Halos:
    ids, values = np.empty(0, np.int64), np.empty(0)
    return Halos(ids, ids, ids, values, values)


def _lines(path: Path) -> list[str]:
    """Those that are not blank, if the file is short enough to be only a header."""
    text = b""
    for block in blocks(path):
        if len(text := text + block) > LONGEST_HEADER:
            return []
    return [line for line in text.decode(errors="replace").split("\n") if line.strip()]
