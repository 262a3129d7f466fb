"""Results as plain text for a terminal."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..likelihood.goodness import MassBin, Prediction
from ..observables import Comparison
from ..store.summary import compared, compared_in, error_left, has_draws, restart_note
from .text import MOST_NAMED, name_targets, printable

MOST_ROWS = 12  # of the table of targets
PARAMETER_HEADER = "parameter", "mean", "sd", "tree error", "R-hat", "ESS", "tau", "against prior"


def number(value: float | None, form: str) -> str:
    return format(value, form) if value is not None and math.isfinite(value) else "-"


def decimals(sd: float | None) -> int:
    """Places that show two figures of an error."""
    return max(1 - math.floor(math.log10(sd)), 0) if sd and math.isfinite(sd) else 3


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, *rows]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header))]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip() for line in lines
    )


def p_value_text(fit: dict[str, Any]) -> str:
    return f"< {1 / fit['replicates']:.2g}" if fit["p_value"] == 0 else number(fit["p_value"], ".2g")


def prediction_text(prediction: Prediction, form: str, everything: bool = False) -> str:
    """A table of mass bins for each target; or, with many targets and without `everything`, a row for the worst."""
    by_target: dict[str, list[MassBin]] = {}
    for mass_bin in prediction.bins:
        by_target.setdefault(printable(mass_bin.target), []).append(mass_bin)
    if everything or len(by_target) <= MOST_NAMED:
        tables = [_mass_bin_table(label, bins) for label, bins in by_target.items()]
    else:
        tables = [_target_table(by_target)]
    if any(each.kind != "concentrations" for each in prediction.observables):
        tables.append(observable_table(prediction.observables, everything))
    text = "\n\n".join(tables) + f"\nchi2 = {prediction.chi2:.1f} on {compared(form, prediction)}."
    if prediction.bins:
        text += f" {prediction.trees_out_of_range} of {prediction.trees} trees lie beyond the tabulated concentrations."
    return text


def observable_table(comparisons: Sequence[Comparison], everything: bool) -> str:
    """The χ² of each target, or of each kind that has many."""
    by_kind: dict[str, list[Comparison]] = {}
    for each in comparisons:
        by_kind.setdefault(each.kind, []).append(each)
    rows = []
    for kind, members in by_kind.items():
        for group in [[each] for each in members] if everything or len(members) <= MOST_ROWS else [members]:
            first, chi2, count = group[0], sum(each.chi2 for each in group), sum(each.count for each in group)
            label = printable(first.label) if len(group) == 1 else f"{len(group)} targets"
            rows.append([label, kind, number(chi2, ".1f"), f"{count} {first.counted}"])
    return table(("target", "kind", "chi2", "on"), rows)


def _mass_bin_table(label: str, bins: Sequence[MassBin]) -> str:
    rows = []
    for mass_bin in bins:
        shape = mass_bin.mean, mass_bin.scatter, mass_bin.skewness, mass_bin.kurtosis
        rows.append(
            [
                f"{mass_bin.log10_mass_min:.2f} to {mass_bin.log10_mass_max:.2f}",
                *(number(value, ".3f") for value in shape),
                *(number(value, ".0f") for value in (mass_bin.halos, mass_bin.effective_trees)),
                number(mass_bin.chi2, ".1f"),
            ]
        )
    header = "log10 M", "mean", "scatter", "skewness", "kurtosis", "halos", "trees", "chi2"
    return f"The model's log10 c, against {label}\n{table(header, rows)}"


def median_and_scatter(edges: Sequence[float], shares: Sequence[float]) -> tuple[float, float]:
    """Of a histogram that sums to one. The scatter is half the width of its central 68%."""
    low, median, high = np.interp([0.15865, 0.5, 0.84135], np.cumsum([0, *shares]), edges)
    return float(median), float(high - low) / 2


def _median_offset(mass_bin: MassBin) -> float:
    return median_and_scatter(mass_bin.edges, mass_bin.model)[0] - median_and_scatter(mass_bin.edges, mass_bin.data)[0]


def _target_table(by_target: dict[str, list[MassBin]]) -> str:
    ranked = sorted(by_target.items(), key=lambda item: -np.mean([mass_bin.chi2 for mass_bin in item[1]]))
    rows = []
    for label, bins in ranked[:MOST_ROWS]:
        offsets = [_median_offset(mass_bin) for mass_bin in bins]
        rows.append(
            [
                label if len(label) <= 44 else f"...{label[-41:]}",
                f"{bins[0].redshift:.2f}",
                f"{bins[0].log10_mass_min:.1f} to {bins[-1].log10_mass_max:.1f}",
                number(max(offsets, key=abs), "+.3f"),
                number(sum(mass_bin.chi2 for mass_bin in bins), ".1f"),
                str(len(bins)),
            ]
        )
    title = (
        f"{len(rows)} of the {len(by_target)} targets, those fitted worst first. The offset is the largest of the "
        "model's median log10 c from the data's."
    )
    return f"{title}\n{table(('target', 'z', 'log10 M', 'offset', 'chi2', 'mass bins'), rows)}"


def is_notable(summary: dict[str, Any], name: str) -> bool:
    """Whether a parameter is a main one, or one that the data moved."""
    return name in summary["watched"] or summary["parameters"][name]["verdict"] in ("pulled", "constrained")


def parameter_rows(summary: dict[str, Any], everything: bool = False) -> list[list[str]]:
    """Cells under `PARAMETER_HEADER`."""
    rows = []
    for name, entry in summary["parameters"].items():
        if everything or is_notable(summary, name):
            values = [number(entry[key], f".{decimals(entry['sd'])}f") for key in ("mean", "sd", "tree_error")]
            mixing = number(entry["r_hat"], ".3f"), number(entry["ess"], ".0f"), number(entry["tau"], ".1f")
            rows.append([printable(name), *values, *mixing, entry["verdict"]])
    return rows


def state_lines(summary: dict[str, Any]) -> list[str]:
    state = "Converged" if summary["converged"] else f"Not converged ({summary['reason']})"
    lines = [
        f"Target: {name_targets([target['label'] for target in summary['targets']], '; ')}",
        f"{state} at step {summary['steps']}" + (", and still running." if summary.get("running") else "."),
    ]
    if summary["restarted_at"]:
        lines.append(restart_note(summary["restarted_at"]))
    measured_at = summary.get("goodness_of_fit", {}).get("measured_at_step")
    if measured_at not in (None, summary["steps"]):
        lines.append(f"The tree errors and the p-value are those of step {measured_at}.")
    elif summary["converged"] and not summary["finished"]:
        lines.append("The tree errors and the p-value are still to be measured on these draws.")
    return lines


def fit_text(summary: dict[str, Any]) -> str:
    return f"chi2 = {summary['chi2']:.1f} on {compared_in(summary)}. {_p_value_line(summary)}"


def _p_value_line(summary: dict[str, Any]) -> str:
    return f"Posterior predictive p-value: {p_value_text(summary['goodness_of_fit'])}."


def _emulator_line(method: str, check: dict[str, Any]) -> str:
    if method == "direct":
        return "The exact likelihood was sampled."
    return (
        f"An emulator was sampled. Exact walks at {check['draws']} of its draws show that it moves no main parameter "
        f"by more than {error_left(check)} of its error bar."
    )


def summary_text(summary: dict[str, Any], everything: bool = False) -> str:
    """The main parameters, and those that the data moved; or `everything`."""
    lines = state_lines(summary)
    if not has_draws(summary):
        return "\n".join(lines)
    lines += [
        f"Burn-in {summary['burn_in']} steps, acceptance {summary['acceptance']:.2f}, "
        f"rejected chains: {', '.join(map(str, summary['outliers'])) or 'none'}.",
        "",
        table(PARAMETER_HEADER, parameter_rows(summary, everything)),
    ]
    hidden = [entry["verdict"] for name, entry in summary["parameters"].items() if not is_notable(summary, name)]
    if hidden and not everything:
        lines.append(
            f"Of the others, {hidden.count('prior')} follow their priors and {hidden.count('inert')} are inert."
        )
    lines += [
        "",
        prediction_text(Prediction.from_dict(summary["best_fit"]), summary["likelihood"], everything),
        _p_value_line(summary),
        _emulator_line(summary["method"], summary["fast_path_check"]),
    ]
    if summary["nan_likelihoods"]:
        lines.append(f"{summary['nan_likelihoods']} likelihoods were NaN, and rejected.")
    return "\n".join([*lines, *(f"\nWarning: {printable(warning)}" for warning in summary["warnings"])])
