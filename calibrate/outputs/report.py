"""Results as plain text for a terminal."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from ..likelihood.goodness import Prediction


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


def prediction_text(prediction: Prediction) -> str:
    blocks = []
    for label in dict.fromkeys(mass_bin.target for mass_bin in prediction.bins):
        rows = [
            [
                f"{mass_bin.log10_mass_min:.2f} to {mass_bin.log10_mass_max:.2f}",
                *(
                    number(value, ".3f")
                    for value in (mass_bin.mean, mass_bin.scatter, mass_bin.skewness, mass_bin.kurtosis)
                ),
                *(number(value, ".0f") for value in (mass_bin.halos, mass_bin.effective_trees)),
                number(mass_bin.chi2, ".1f"),
            ]
            for mass_bin in prediction.bins
            if mass_bin.target == label
        ]
        header = "log10 M", "mean", "scatter", "skewness", "kurtosis", "halos", "trees", "chi2"
        blocks.append(f"The model's log10 c, against {label}\n{table(header, rows)}")
    filled = sum(mass_bin.filled_bins for mass_bin in prediction.bins)
    return "\n\n".join(blocks) + (
        f"\nchi2 = {prediction.chi2:.1f} on {filled} filled bins. "
        f"{prediction.trees_out_of_range} of {prediction.trees} trees lie beyond the tabulated concentrations."
    )


def summary_text(summary: dict[str, Any], everything: bool = False) -> str:
    """The main parameters, and those that the data moved; or `everything`."""
    state = "Converged" if summary["converged"] else f"Not converged ({summary['reason']})"
    lines = [
        f"Target: {'; '.join(target['label'] for target in summary['targets'])}",
        f"{state} at step {summary['steps']}" + (", and still running." if summary.get("running") else "."),
    ]
    if not summary["steps"]:
        return "\n".join(lines)
    rows, hidden = [], []
    for name, entry in summary["parameters"].items():
        if everything or name in summary["watched"] or entry["verdict"] in ("pulled", "constrained"):
            form = f".{decimals(entry['sd'])}f"
            values = [number(entry[key], form) for key in ("mean", "sd", "tree_error")]
            mixing = number(entry["r_hat"], ".3f"), number(entry["ess"], ".0f"), number(entry["tau"], ".1f")
            rows.append([name, *values, *mixing, entry["verdict"]])
        else:
            hidden.append(entry["verdict"])
    check, fit = summary["fast_path_check"], summary["goodness_of_fit"]
    lines += [
        f"Burn-in {summary['burn_in']} steps, acceptance {summary['acceptance']:.2f}, "
        f"rejected chains: {', '.join(map(str, summary['outliers'])) or 'none'}.",
        "",
        table(("parameter", "mean", "sd", "tree error", "R-hat", "ESS", "tau", "against prior"), rows),
    ]
    if hidden:
        lines.append(
            f"Of the others, {hidden.count('prior')} follow their priors and {hidden.count('inert')} are inert."
        )
    lines += [
        "",
        prediction_text(Prediction.from_dict(summary["best_fit"])),
        f"Posterior predictive p-value: {p_value_text(fit)}.",
        f"Likelihood by the {summary['method']} path; fast and direct ln L differ by "
        f"{number(check['rms'], '.3f')} rms over {check['draws']} draws.",
    ]
    if summary["nan_likelihoods"]:
        lines.append(f"{summary['nan_likelihoods']} likelihoods were NaN, and rejected.")
    return "\n".join([*lines, *(f"\nWarning: {warning}" for warning in summary["warnings"])])
