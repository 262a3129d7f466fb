"""A target's histograms beside the model and a published relation, so that a wrong unit or column stands out."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from halocal.data.load import Preview
from halocal.model.arrays import Array
from halocal.model.leaves import diemer_kravtsov
from halocal.model.profiles import convert_nfw

from ..errors import InputError
from .style import COLOURS, PAGE, journal_style, save
from .text import for_figure

_RELATION = "Diemer & Kravtsov (2015)"
_MOST_ROWS = 4
Relation = Callable[[Preview, Array], Array]  # the median log10 c for a target, at these log10 M


def published_median(target: Preview, log10_mass: Array) -> Array:
    """log10 c in the target's definition, taking z = 0 and virial masses if it does not say."""
    cosmology, redshift = target.cosmology, target.redshift or 0.0
    mass_200c = np.geomspace(1e2, 2e17, 200)
    density = cosmology.halo_density(redshift, target.mass_definition or "vir")
    median = np.minimum(diemer_kravtsov(cosmology, mass_200c, redshift), 200.0)
    concentration, growth = convert_nfw(median, density / cosmology.halo_density(redshift, "200c"))
    return np.interp(log10_mass, np.log10(mass_200c * growth), np.log10(concentration))


def plot_targets(previews: Sequence[Preview], path: Path, universal: Relation) -> Path:
    """A row for each target, or one panel of their offsets from the published relation if there are many."""
    targets = [each for each in previews if each.histogram is not None]
    if not targets:
        raise InputError("There are no histograms of concentration to draw. Give any keys that are listed above.")
    with journal_style():
        if len(targets) > _MOST_ROWS:
            figure = Figure(figsize=(PAGE, 3.6), layout="constrained")
            _draw_offsets(figure.subplots(), targets)
        else:
            figure = Figure(figsize=(PAGE, 3.1 * len(targets)), layout="constrained")
            for (left, right), target in zip(figure.subplots(len(targets), 2, squeeze=False), targets, strict=True):
                _draw_target(left, right, target, universal)
        return save(figure, path)


def _draw_target(left: Axes, right: Axes, target: Preview, universal: Relation) -> None:
    histogram, subscript = target.histogram, rf"_\mathrm{{{target.mass_definition}}}" if target.mass_definition else ""
    assert histogram is not None
    centres, edges = histogram.mass_bins.mean(axis=1), histogram.concentration_edges
    low, median, high = histogram.quantiles(0.16, 0.5, 0.84)
    published = published_median(target, centres)
    masses = np.linspace(histogram.mass_bins[0, 0] - 0.5, histogram.mass_bins[-1, 1] + 0.5)
    left.plot(masses, published_median(target, masses), "k--", label=_RELATION)
    left.plot(masses, universal(target, masses), color=COLOURS[1], label="halocal, universal")
    left.errorbar(centres, median, [median - low, high - median], fmt="none", color="0.5", label="Median, 16 to 84%")
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(centres)))
    left.scatter(centres, median, c=colours, s=22, zorder=3)
    for counts, colour, expected in zip(histogram.counts, colours, published, strict=True):
        right.stairs(counts / counts.sum() / np.diff(edges), edges, color=colour)
        right.axvline(expected, 0.93, 1, color=colour)
    bottom, top = min(low.min(), published.min()), max(high.max(), published.max())
    left.set(xlabel=rf"$\log_{{10}} (M{subscript} / M_\odot)$", ylabel=rf"$\log_{{10}} c{subscript}$")
    left.set(ylim=(bottom - 0.1, top + 0.3), title=for_figure(target.label))
    left.legend(loc="upper right")
    right.set(xlabel=rf"$\log_{{10}} c{subscript}$", ylabel="Share of halos per dex", xlim=(bottom - 0.4, top + 0.4))
    right.set_ylim(0, 1.2 * right.get_ylim()[1])
    right.text(0.97, 0.9, "Ticks: the dashed relation", transform=right.transAxes, ha="right", va="top", size=9)
    right.set_title(
        f"{histogram.counts.sum():,.0f} halos at "
        + ("unknown $z$" if target.redshift is None else f"$z = {target.redshift:.3g}$")
    )


def _draw_offsets(axes: Axes, targets: Sequence[Preview]) -> None:
    kinds = {False: "Without a cut-off", True: "With a cut-off in the spectrum"}
    for target in targets:
        assert target.histogram is not None
        centres, has_cutoff = target.histogram.mass_bins.mean(axis=1), target.cosmology.has_cutoff
        offsets = target.histogram.quantiles(0.5)[0] - published_median(target, centres)
        axes.plot(centres, offsets, "o-", ms=3, lw=0.8, color=COLOURS[has_cutoff], label=kinds.pop(has_cutoff, None))
    axes.axhline(0, color="k", ls="--", label=_RELATION)
    axes.set(xlabel=r"$\log_{10} (M / M_\odot)$", ylabel=r"Median $\log_{10} c$, less the relation")
    axes.set_title(f"{len(targets)} targets")
    axes.legend()
