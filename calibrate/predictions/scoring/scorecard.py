"""The result of scoring: a row for each cell and each single halo, and the errors of each family of simulations."""

import textwrap
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from halocal.model.arrays import Array

from ...observables import Comparison
from ...observables.halos import agreement
from ...outputs.fit_plot import comparison_figure
from ...outputs.style import check_format, journal_style, save
from ...outputs.text import for_figure, printable
from ..table import Table
from .figure import plot_residuals
from .halos import FORMULA, plot_halos, samples_in
from .peers import PEERS

FIRST_FAMILIES = "MultiDark", "Symphony", "COZMIC"
HEADING_WIDTH = 12


@dataclass(frozen=True)
class Scorecard:
    """How far a model and its peers lie from simulations. Errors are in dex, and tables that hold nothing are empty."""

    name: str
    """Of the preset or run."""
    cells: Table
    """`median` and `scatter` are the simulation's. `model`, `model_scatter` and the peers' names are predictions."""
    halos: Table = field(default_factory=lambda: Table({}))
    """The virial log10 c of single halos: `measured`, from the `model`, and from the half-mass time's `formula`."""
    comparisons: list[Comparison] = field(default_factory=list)
    """Of the targets of progenitors and spins."""

    @property
    def families(self) -> dict[str, dict[str, float]]:
        """For each family: `cells`, `sampling_error`, and the rms errors of `model`, `model_scatter` and each peer.

        An error is NaN if a cell has no prediction.
        """
        if not (cells := self.cells):
            return {}
        errors = {"sampling_error": cells["sampling_error"], "model_scatter": cells["model_scatter"] - cells["scatter"]}
        errors |= {name: cells[name] - cells["median"] for name in ("model", *PEERS)}
        families = {}
        named = cells["family"].tolist()
        for family in dict.fromkeys([name for name in FIRST_FAMILIES if name in named] + named):
            members = cells["family"] == family
            families[family] = {"cells": int(members.sum())} | {name: _rms(e[members]) for name, e in errors.items()}
        return families

    @property
    def single_halos(self) -> dict[str, dict[str, float]]:
        """For each target of single halos: `halos`, the model's `rho`, `bias` and `rms`, and `formula_rho` and so on.

        ρ is Spearman's. The bias is the median of log10(predicted/measured), and the rms is its standard deviation.
        `within_68` is the share of halos in the model's 68% interval.
        """
        found = {}
        for label, members in (samples_in(self.halos) if self.halos else {}).items():
            halos = {name: column[members] for name, column in self.halos.items()}
            measured = halos["measured"]
            formula = {f"formula_{name}": value for name, value in agreement(halos["formula"], measured).items()}
            within = float(np.mean((halos["model_low"] < measured) & (measured < halos["model_high"])))
            found[label] = {
                "halos": measured.size,
                **agreement(halos["model"], measured),
                "within_68": within,
                **formula,
            }
        return found

    def to_dict(self) -> dict[str, Any]:
        """Values that JSON can hold, with None for NaN."""
        values: dict[str, Any] = {"name": self.name, "families": _without_nan(self.families)}
        if self.halos:
            values["halos"] = _without_nan(self.single_halos)
        for each in self.comparisons:
            scores = {"chi2": each.chi2, "count": each.count, **each.scores}
            values[each.kind] = values.get(each.kind, {}) | _without_nan({each.label: scores})
        return values

    def __str__(self) -> str:
        parts = [self._of_cells()] if self.cells else []
        parts += [self._of_halos()] if self.halos else []
        parts += [self._of_kind(kind) for kind in self._by_kind]
        return "\n\n".join(parts)

    def _of_cells(self) -> str:
        families = self.families
        labels = {"sampling_error": "Sampling error of the cells", "model": f"Median: {self.name}"}
        labels |= {name: f"Median: {name}" for name in PEERS} | {"model_scatter": f"Scatter: {self.name}"}
        rows = [["rms error in log10 c", *families], ["Cells", *(str(errors["cells"]) for errors in families.values())]]
        rows += [[label, *(_shown(errors[name]) for errors in families.values())] for name, label in labels.items()]
        return _aligned(rows) + "\nA dash means that some cell has no prediction." * any("-" in row for row in rows)

    def _of_halos(self) -> str:
        rows = [["Halo by halo, in log10 c", "halos", "rho", "bias", "rms", "in 68%"]]
        for label, scores in self.single_halos.items():
            rows.append([label, str(scores["halos"]), *[""] * 4])
            for name, prefix in ((self.name, ""), (FORMULA, "formula_")):
                shown = [_shown(scores[prefix + key]) for key in ("rho", "bias", "rms")]
                rows.append([f"  {name}", "", *shown, "" if prefix else f"{scores['within_68']:.0%}"])
        return _aligned(rows)

    @property
    def _by_kind(self) -> dict[str, list[Comparison]]:
        kinds = dict.fromkeys(each.kind for each in self.comparisons)
        return {kind: [each for each in self.comparisons if each.kind == kind] for kind in kinds}

    def _of_kind(self, kind: str) -> str:
        comparisons = self._by_kind[kind]
        names = list(dict.fromkeys(name for each in comparisons for name in each.scores))
        headings = [
            textwrap.wrap(text, HEADING_WIDTH) for text in (kind.capitalize(), "chi2", comparisons[0].counted, *names)
        ]
        rows = [list(line) for line in zip_longest(*headings, fillvalue="")]
        for each in comparisons:
            scores = (_shown(each.scores.get(name, np.nan)) for name in names)
            rows.append([each.label, f"{each.chi2:.1f}", str(each.count), *scores])
        return _aligned(rows)

    def write(self, folder: str | Path, format: str = "png") -> list[Path]:
        """Write the cells as `score.csv` and the single halos as `halos.csv`, and a figure of each kind of data."""
        folder, suffix = Path(folder), check_format(format)
        written = []
        if self.cells:
            written.append(self.cells.write(folder / "score.csv"))
            written.append(plot_residuals(self.name, self.cells, self.families, folder / f"score.{suffix}"))
        if self.halos:
            written.append(self.halos.write(folder / "halos.csv"))
            written.append(plot_halos(self.name, self.halos, folder / f"halos.{suffix}"))
        for kind, comparisons in self._by_kind.items():
            with journal_style():
                figure = comparison_figure(comparisons, for_figure(self.name), "model")
                written.append(save(figure, folder / f"{kind}.{suffix}"))
        return written


def _without_nan(groups: dict[str, dict[str, float]]) -> dict[str, dict[str, float | None]]:
    return {
        group: {name: None if np.isnan(value) else value for name, value in values.items()}
        for group, values in groups.items()
    }


def _aligned(rows: list[list[str]]) -> str:
    rows = [[printable(entry) for entry in row] for row in rows]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join("  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]).rstrip() for row in rows)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _shown(error: float) -> str:
    return "-" if np.isnan(error) else f"{error:.3f}"
