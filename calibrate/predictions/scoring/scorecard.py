"""The result of scoring: a row for each cell, and the rms errors of each family of simulations."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from halocal.model.arrays import Array

from ...outputs.style import check_format
from ...outputs.text import printable
from ..table import Table
from .figure import plot_residuals
from .peers import PEERS

FIRST_FAMILIES = "MultiDark", "Symphony", "COZMIC"


@dataclass(frozen=True)
class Scorecard:
    """How far a model and its peers lie from simulations. Every error is an rms over cells, in dex."""

    name: str
    """Of the preset or run."""
    cells: Table
    """`median` and `scatter` are the simulation's. `model`, `model_scatter` and the peers' names are predictions."""

    @property
    def families(self) -> dict[str, dict[str, float]]:
        """For each family: `cells`, `sampling_error`, and the errors of `model`, `model_scatter` and each peer.

        An error is NaN if a cell has no prediction.
        """
        cells = self.cells
        errors = {"sampling_error": cells["sampling_error"], "model_scatter": cells["model_scatter"] - cells["scatter"]}
        errors |= {name: cells[name] - cells["median"] for name in ("model", *PEERS)}
        families = {}
        named = cells["family"].tolist()
        for family in dict.fromkeys([name for name in FIRST_FAMILIES if name in named] + named):
            members = cells["family"] == family
            families[family] = {"cells": int(members.sum())} | {name: _rms(e[members]) for name, e in errors.items()}
        return families

    def to_dict(self) -> dict[str, Any]:
        """Values that JSON can hold, with None for NaN."""
        families = {
            family: {name: None if np.isnan(value) else value for name, value in errors.items()}
            for family, errors in self.families.items()
        }
        return {"name": self.name, "families": families}

    def __str__(self) -> str:
        families = self.families
        labels = {"sampling_error": "Sampling error of the cells", "model": f"Median: {self.name}"}
        labels |= {name: f"Median: {name}" for name in PEERS} | {"model_scatter": f"Scatter: {self.name}"}
        rows = [["rms error in log10 c", *families], ["Cells", *(str(errors["cells"]) for errors in families.values())]]
        rows += [[label, *(_shown(errors[name]) for errors in families.values())] for name, label in labels.items()]
        rows = [[printable(entry) for entry in row] for row in rows]
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in rows]
        if any("-" in row for row in rows):
            lines.append("A dash means that some cell has no prediction.")
        return "\n".join(lines)

    def write(self, folder: str | Path, format: str = "png") -> list[Path]:
        """Write the cells as `score.csv`, and the figure of residuals against peak height beside it."""
        folder, suffix = Path(folder), check_format(format)
        table = self.cells.write(folder / "score.csv")
        return [table, plot_residuals(self.name, self.cells, self.families, folder / f"score.{suffix}")]


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _shown(error: float) -> str:
    return "-" if np.isnan(error) else f"{error:.3f}"
