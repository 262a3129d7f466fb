"""Several runs side by side."""

import csv
import io
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from halocal.chains.files import write_atomically
from halocal.data import Target
from halocal.data.facts import COSMOLOGY_KEYS

from ..config.baseline import differences, flatten
from ..errors import InputError
from ..observables import Data
from ..store.snapshot import Snapshot, take_snapshot
from .figures import caption, chosen_parameters, overlay
from .report import decimals, number, p_value_text, table
from .style import check_format, journal_style, save
from .text import for_cell, for_figure, name_targets, printable

SHARED_KEYS = "trees.count", "likelihood.form", "likelihood.shift", "likelihood.stretch"
ORIGIN = "name", "label", "checksum", "notes", "warnings"  # of a target, which do not change its χ²


def compare(
    paths: Sequence[str | Path],
    parameters: Sequence[str] = (),
    *,
    out: str | Path = "comparison",
    format: str = "png",
) -> list[dict[str, Any]]:
    """Overlay the runs' corner plots and tabulate their fits, in `out`. Returns a row for each run.

    `parameters` are by default the main ones that the runs share. χ² depends on the data, the likelihood's form
    and the forest's size, so the runs must share these.
    """
    suffix, results = check_format(format), [take_snapshot(path) for path in paths]
    if len(results) < 2:
        raise InputError("There is nothing to compare one run with. Name two or more run folders.")
    for other in results[1:]:
        _require_comparable(results[0], other)
    shared = chosen_parameters(results, parameters)
    short = [result.folder.resolve().name for result in results]
    names = short if len(set(short)) == len(short) else [str(result.folder) for result in results]
    shown = dict.fromkeys([*shared, *(name for result in results for name in result.summary["watched"])])
    rows = [_row(name, result, list(shown)) for name, result in zip(names, results, strict=True)]
    least = min((row["dic"] for row in rows if row["dic"] is not None), default=0.0)
    for row in rows:
        row["delta_dic"] = None if row["dic"] is None else row["dic"] - least

    if shared:
        legend = [
            for_figure(name) + " (not converged)" * (not result.converged)
            for name, result in zip(names, results, strict=True)
        ]
        with journal_style():
            figure = overlay(results, shared, legend)
            figure.suptitle(caption(max(results, key=lambda result: result.converged)), y=1.0, va="bottom")
            save(figure, Path(out, f"corner.{suffix}"))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for cells in (list(rows[0]), *(list(row.values()) for row in rows)):
        writer.writerow(for_cell(cell) if isinstance(cell, str) else cell for cell in cells)
    Path(out).mkdir(parents=True, exist_ok=True)
    write_atomically(Path(out, "comparison.csv"), text.getvalue().encode())
    return rows


def comparison_text(rows: Sequence[dict[str, Any]]) -> str:
    def estimate(row: dict[str, Any], name: str) -> str:
        mean, sd = row[f"{name}_mean"], row[f"{name}_sd"]
        return "-" if mean is None else f"{mean:.{decimals(sd)}f} +- {sd:.{decimals(sd)}f}"

    lines = [
        ["converged", *("yes" if row["converged"] else "NO" for row in rows)],
        ["chi2", *(number(row["chi2"], ".1f") for row in rows)],
        ["p-value", *(p_value_text(row) for row in rows)],
        ["DIC", *(number(row["dic"], ".1f") for row in rows)],
        ["DIC above the best", *(number(row["delta_dic"], ".1f") for row in rows)],
    ]
    names = [key.removesuffix("_mean") for key in rows[0] if key.endswith("_mean")]
    lines += [[printable(name), *(estimate(row, name) for row in rows)] for name in names]
    targets = name_targets(rows[0]["target"].split(" + "), " + ")
    return f"Target: {targets}\n" + table(["", *(printable(row["run"]) for row in rows)], lines)


def _require_comparable(first: Snapshot, other: Snapshot) -> None:
    ours, theirs = first.stored.data, other.stored.data
    same_data = len(ours) == len(theirs) and all(map(_is_same, ours, theirs))
    names = [name_targets([target.name for target in targets], " + ") for targets in (ours, theirs)]
    found = [] if same_data else [("their data", *names)]
    keys = [flatten(result.stored.settings.to_dict()) for result in (first, other)]
    found += [difference for difference in differences(*keys) if difference[0] in SHARED_KEYS]
    if found:
        what, one, another = found[0]
        raise InputError(
            f"{first.folder} and {other.folder} differ in {what} ({one} and {another}), so their chi2 cannot be "
            "compared. Run one of them again to match."
        )


def _is_same(first: Data, second: Data) -> bool:
    if isinstance(first, Target) and isinstance(second, Target):
        return np.array_equal(first.counts, second.counts) and first.error_floor == second.error_floor
    ours, theirs = (each.to_dict() | dict.fromkeys(ORIGIN) for each in (first, second))
    return ours == theirs


def _row(name: str, result: Snapshot, parameters: list[str]) -> dict[str, Any]:
    summary, fit = result.summary, result.summary["goodness_of_fit"]
    row = {"run": name} | {key: summary[key] for key in ("target", "converged", "chi2")}
    row |= {key: fit[key] for key in ("p_value", "replicates", "dic")} | {"delta_dic": None}
    for parameter in parameters:
        row |= {f"{parameter}_{key}": summary["parameters"].get(parameter, {}).get(key) for key in ("mean", "sd")}
    cosmologies = {each.cosmology for each in result.stored.data}
    for key in COSMOLOGY_KEYS:
        values = {getattr(cosmology, key) for cosmology in cosmologies}
        row[key] = values.pop() if len(values) == 1 else None
    return row | {"model_name": summary["model"], "halocal_version": version("halocal")}
