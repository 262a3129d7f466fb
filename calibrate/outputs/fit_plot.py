"""The model over the data that it was compared with: histograms, medians and scatters, and every other kind."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, zip_longest

from matplotlib.figure import Figure

from ..errors import InputError
from ..likelihood.goodness import Prediction
from ..observables import Comparison, Panel
from ..observables.quantiles import Quantiles
from .concentration_panels import MOST_HISTOGRAMS, histogram_section, misfit_section, quantile_section
from .panels import Section, panel_section, stack
from .text import for_figure

BEST_FIT = "best-fit model"
MOST_PANELS = 12  # they fill a page


def fit_figure(prediction: Prediction, title: str, label: str = BEST_FIT, form: str = "") -> Figure:
    """`label` names the model in the legend. `form` is `likelihood.form`, for a prediction with `bins` alone."""
    bins, sections = prediction.bins, []
    quantiles = [each for each in prediction.observables if each.kind == Quantiles.kind and each.panels]
    if quantiles or (bins and form in Quantiles.forms):
        sections.append(quantile_section(bins, quantiles))
    elif len(bins) > MOST_HISTOGRAMS:
        sections += [quantile_section(bins), misfit_section(bins)]
    elif bins:
        sections.append(histogram_section(bins))
    others = [each for each in prediction.observables if each.kind != Quantiles.kind]
    return _figure(sections, others, prediction.chi2, title, label)


def comparison_figure(comparisons: Sequence[Comparison], title: str, label: str = BEST_FIT) -> Figure:
    """The panels of these, and no others."""
    return _figure([], comparisons, sum(each.chi2 for each in comparisons), title, label)


def _figure(sections: list[Section], others: Sequence[Comparison], chi2: float, title: str, label: str) -> Figure:
    others = [each for each in others if each.panels]
    shown = _worst(others)
    if panels := [_named(panel, each.label) for each in shown for panel in each.panels]:
        sections = [*sections, panel_section(panels)]
    if not sections:
        raise InputError("These targets give nothing to draw. Leave out the figure.")
    heading = textwrap.fill(title, 90, max_lines=3, placeholder="…")
    heading += rf": $\chi^2$ = {chi2:,.0f}"
    if left_out := len(others) - len(shown):
        heading += f". The worst fits of each kind are shown, and {left_out} more left out"
    return stack(sections, heading, label)


def _worst(comparisons: Sequence[Comparison]) -> list[Comparison]:
    """In their order: the worst of each kind, then the next worst, for as long as there is room."""
    kinds: dict[str, list[Comparison]] = {}
    for each in sorted(comparisons, key=lambda each: -each.chi2 / max(each.count, 1)):
        kinds.setdefault(each.kind, []).append(each)
    ranked = [each for turn in zip_longest(*kinds.values()) for each in turn if each]
    fitting = sum(total <= MOST_PANELS for total in accumulate(len(each.panels) for each in ranked))
    return [each for each in comparisons if each in ranked[: max(fitting, len(kinds))]]


def _named(panel: Panel, target: str) -> Panel:
    """With its target's name above its own title. That name is a user's text, and no mathematics."""
    name = for_figure(target if len(target) <= 34 else f"…{target[-33:]}")
    return replace(panel, title=name if panel.title in ("", target) else f"{name}\n{panel.title}")
