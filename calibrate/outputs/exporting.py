"""For the user's own paper: a LaTeX table, chains for GetDist, and the references to cite."""

import io
import math
import re
from importlib.resources import files
from pathlib import Path

import numpy as np

from halocal.chains.files import write_atomically

from ..store.snapshot import Snapshot, take_snapshot
from ..store.summary import compared_in, kept
from .report import decimals, is_notable, number, p_value_text
from .text import as_word, for_latex, name_targets


def export(path: str | Path, out: str | Path | None = None) -> list[Path]:
    """Write `table.tex`, `references.bib` and GetDist's `chains.*` into `out`, or the run's `export` folder.

    It returns the files.
    """
    result = take_snapshot(path)
    texts = _getdist(result) | {"table.tex": _latex(result), "references.bib": _references(result)}
    folder = Path(out) if out else result.folder / "export"
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        write_atomically(folder / name, text.encode())
    return [folder / name for name in texts]


def _subject(result: Snapshot) -> str:
    targets = name_targets([target["label"] for target in result.summary["targets"]])
    return targets if result.converged else f"{targets}, NOT CONVERGED"


def _upright(name: str) -> str:
    return rf"\mathrm{{{for_latex(as_word(name))}}}"


def _getdist(result: Snapshot) -> dict[str, str]:
    """Rows of weight, -ln posterior and the parameters. The burn-in is already gone."""
    run, draws = result.stored, result.draws
    assert run.chains is not None and run.assessment is not None
    minus_log = -kept(run.chains.log_posterior, run.assessment).T.ravel()
    rows = io.StringIO()
    columns = [np.ones_like(minus_log), minus_log, *(values.ravel() for values in draws.values())]
    np.savetxt(rows, np.column_stack(columns), fmt="%.12g", header=_subject(result))
    bounds = {
        name: [b if math.isfinite(b) else "N" for b in (prior.low, prior.high)] for name, prior in run.priors.items()
    }
    return {
        "chains.txt": rows.getvalue(),
        "chains.paramnames": "".join(f"{as_word(name)}\t{run.label(name) or _upright(name)}\n" for name in draws),
        "chains.ranges": "".join(f"{as_word(name)} {low} {high}\n" for name, (low, high) in bounds.items()),
        "chains.properties.ini": "burn_removed = T\n",
    }


def _latex(result: Snapshot) -> str:
    summary, fit = result.summary, result.summary["goodness_of_fit"]
    rows = []
    for name, entry in summary["parameters"].items():
        if is_notable(summary, name):
            form, (low, high) = f".{decimals(entry['sd'])}f", entry["interval_95"]
            symbol = f"${label}$" if (label := result.stored.label(name)) else f"{{{for_latex(name)}}}"
            rows.append(
                rf"{symbol} & ${entry['mean']:{form}} \pm {entry['sd']:{form}}$ & "
                rf"$[{low:{form}}, {high:{form}}]$ & {number(entry['tree_error'], form)} \\"
            )
    target, p_value = for_latex(_subject(result)), p_value_text(fit)
    verdict = "" if fit["p_value"] is None else f"; posterior predictive $p {'= ' * (fit['p_value'] > 0)}{p_value}$"
    return "\n".join(
        [
            r"\begin{table}",
            r"\centering",
            rf"\caption{{Calibration against {target}. At the best fit $\chi^2 = {summary['chi2']:.0f}$ on "
            rf"{compared_in(summary)}{verdict}. The last column is the error from the finite "
            rf"number of merger trees ({summary['trees']}{' for each target' * (len(summary['targets']) > 1)}).}}",
            r"\begin{tabular}{lccc}",
            r"\hline",
            r"Parameter & Mean $\pm$ s.d. & 95\% interval & Tree error \\",
            r"\hline",
            *rows,
            r"\hline",
            r"\end{tabular}",
            r"\end{table}",
            "",
        ]
    )


def _references(result: Snapshot) -> str:
    """The entries whose `keywords` say that this run used them."""
    summary = result.summary
    used = {"always", summary["model"], summary["profile"], result.stored.settings.sampler.moves}
    used |= {word for word in ("coco", "mdpl") if word in summary["target"].lower()}
    used |= {target.family.lower() for target in result.stored.targets}
    used |= {"wdm" for target in result.stored.targets if target.cosmology.wdm_mass}
    entries = files(__package__).joinpath("references.bib").read_text("utf-8").strip().split("\n\n")
    return "\n\n".join(entry for entry in entries if used & _keywords(entry)) + "\n"


def _keywords(entry: str) -> set[str]:
    return set(re.findall(r"keywords = \{(.*)\}", entry)[0].split(", "))
