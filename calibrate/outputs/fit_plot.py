"""The model over the data that it was compared with: histograms, medians and scatters, and every other kind."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace

from matplotlib.figure import Figure

from ..errors import InputError
from ..likelihood.goodness import Prediction
from ..observables import Comparison, Panel
from ..observables.quantiles import Quantiles
from .concentration_panels import MOST_HISTOGRAMS, histogram_section, misfit_section, quantile_section
from .panels import Section, panel_section, stack
from .text import for_figure

BEST_FIT = "best-fit model"


def fit_figure(prediction: Prediction, title: str, label: str = BEST_FIT, form: str = "") -> Figure:
    """`label` names the model in the legend. `form` is `likelihood.form`, for a prediction with `bins` alone."""
    bins, sections = prediction.bins, []
    quantiles = [each for each in prediction.observables if each.counted == Quantiles.counted]
    if quantiles or (bins and form in Quantiles.forms):
        sections.append(quantile_section(bins, quantiles))
    elif len(bins) > MOST_HISTOGRAMS:
        sections += [quantile_section(bins), misfit_section(bins)]
    elif bins:
        sections.append(histogram_section(bins))
    others = [each for each in prediction.observables if each.counted != Quantiles.counted]
    return _figure(sections, others, prediction.chi2, title, label)


def comparison_figure(comparisons: Sequence[Comparison], title: str, label: str = BEST_FIT) -> Figure:
    """The panels of these, and no others."""
    return _figure([], comparisons, sum(each.chi2 for each in comparisons), title, label)


def _figure(sections: list[Section], others: Sequence[Comparison], chi2: float, title: str, label: str) -> Figure:
    if panels := [_named(panel, each.label) for each in others for panel in each.panels]:
        sections = [*sections, panel_section(panels)]
    if not sections:
        raise InputError("These targets give nothing to draw. Leave out the figure.")
    heading = textwrap.fill(title, 90, max_lines=3, placeholder="…")
    return stack(sections, rf"{heading}: $\chi^2$ = {chi2:,.0f}", label)


def _named(panel: Panel, target: str) -> Panel:
    """With its target's name above its own title. That name is a user's text, and no mathematics."""
    name = for_figure(target if len(target) <= 34 else f"…{target[-33:]}")
    return replace(panel, title=name if panel.title in ("", target) else f"{name}\n{panel.title}")
