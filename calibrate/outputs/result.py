"""What a run gives back."""

import html
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..store.posterior_file import posterior_groups, provenance
from ..store.snapshot import Snapshot, take_snapshot
from ..store.summary import has_draws
from .libraries import import_arviz
from .report import PARAMETER_HEADER, fit_text, parameter_rows, state_lines, summary_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Result(Snapshot):
    """A run as it stood when it was read. `summary` is what `summary.json` holds, and `print` gives its table."""

    def to_arviz(self) -> Any:
        """What `posterior.nc` holds, as ArviZ's `InferenceData`, or from ArviZ 1.0 as its `DataTree`."""
        arviz = import_arviz()
        groups, chain_numbers = posterior_groups(self)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "(?i).*chains.*draws")  # it doubts more chains than draws
            if arviz.__version__.startswith("0."):
                data = arviz.from_dict(**groups, coords={"chain": chain_numbers})
            else:
                data = arviz.from_dict(groups, coords={"chain": chain_numbers})
        data.attrs.update(provenance(self))
        data.posterior.attrs.update(data.attrs)
        return data

    def corner(self, parameters: Sequence[str] = (), *, truths: Mapping[str, float] | None = None) -> "Figure":
        """The corner plot of these parameters, of ["all"], or by default of the main ones, as a matplotlib figure.

        `truths` are values to mark, by name.
        """
        from .figures import caption, chosen_parameters, overlay
        from .style import journal_style

        with journal_style():
            return overlay([self], chosen_parameters([self], parameters), [caption(self, "\n")], truths)

    def __str__(self) -> str:
        return summary_text(self.summary)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"<Result of {str(self.folder)!r}: {state} at step {self.summary['steps']}>"

    def _repr_html_(self) -> str:
        summary = self.summary
        parts = [_element("p", line) for line in state_lines(summary)]
        if has_draws(summary):
            rows = ["".join(_element("th", cell) for cell in PARAMETER_HEADER)]
            rows += ["".join(_element("td", cell) for cell in row) for row in parameter_rows(summary)]
            parts += ["<table>", *(f"<tr>{row}</tr>" for row in rows), "</table>", _element("p", fit_text(summary))]
        parts += [_element("p", f"Warning: {warning}") for warning in summary["warnings"]]
        return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"


def _element(tag: str, text: str) -> str:
    return f"<{tag}>{html.escape(text)}</{tag}>"


def status(path: str | Path) -> Result:
    """Read the run in this folder, whether it is live, stopped or finished, without disturbing it."""
    snapshot = take_snapshot(path)
    return Result(snapshot.summary, snapshot.stored)
