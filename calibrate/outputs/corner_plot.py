"""Corner plots, with highest-density regions."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter, map_coordinates

from halocal.model.arrays import Array

from .libraries import import_corner
from .report import decimals
from .style import COLOURS, ShownFigure

REGIONS = 0.997, 0.954, 0.683
LEAST_OUTSIDE = 10  # independent draws outside a region, which fix the share that it leaves out to a third
MOST_DOTS = 2000
_CELLS = 120


def supported_regions(ess: float) -> Array:
    """Those of `REGIONS` whose edges this many independent draws can place."""
    return np.array([share for share in REGIONS if (1 - share) * ess >= LEAST_OUTSIDE])


def density(draws: Array, ess: float) -> tuple[Array, Array, Array]:
    """A smoothed density of draws (draw, 1 or 2): its grid, its values, and the levels of the supported regions.

    Smoothing follows the draws' own covariance, so it does not fatten a narrow ridge, and the levels are
    set by counting draws, so each region holds its share of them.
    """
    count, dimensions = draws.shape
    covariance = np.atleast_2d(np.cov(draws.T))
    shear = np.linalg.cholesky(covariance + np.diag(1e-9 * np.diag(covariance) + 1e-30))
    white = np.linalg.solve(shear, (draws - draws.mean(axis=0)).T)
    edges = np.linspace(-6, 6, _CELLS + 1)
    width, centres = edges[1] - edges[0], (edges[1:] + edges[:-1]) / 2
    counts = np.histogramdd(white.T, [edges] * dimensions)[0]
    core = np.minimum(
        np.ptp(np.quantile(white, [0.25, 0.75], axis=1), axis=0) / 1.349, 1
    )  # less than 1 if it is peaked
    smooth = gaussian_filter(counts, 1.3 * core * ess ** (-1 / (dimensions + 4)) / width)
    smooth /= count * width**dimensions * np.linalg.det(shear)
    at_draws = map_coordinates(smooth, (white - centres[0]) / width, order=1)
    grid = np.tensordot(shear, np.meshgrid(*[centres] * dimensions, indexing="ij"), 1)
    levels = np.quantile(at_draws, 1 - supported_regions(ess))
    levels += 1e-9 * smooth.max() * np.arange(1, levels.size + 1)  # no two may be the same
    return (grid.T + draws.mean(axis=0)).T, smooth, levels


def corner_figure(
    runs: Sequence[Array],
    labels: Sequence[str],
    bounds: Sequence[tuple[float, float]],
    names: Sequence[str],
    ess: float,
    truths: Sequence[float | None] | None = None,
) -> Figure:
    """One or more sets of draws (draw, parameter), each with its name in the legend.

    `ess` is the least effective sample size among them. `truths` are marked, but for those that are None.
    """
    size, regions = len(labels), supported_regions(ess)
    truths = truths or [None] * size
    ranges = [_range(*each) for each in zip(np.vstack(runs).T, bounds, truths, strict=True)]
    side = max(1.7 * size + 0.9, 4.3 if size > 1 else 3.3)
    figure = ShownFigure(figsize=(side, side))
    figure.subplots(size, size)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import_corner().corner(
            runs[0],
            fig=figure,
            bins=[_bins(column, *ends) for column, ends in zip(runs[0].T, ranges, strict=True)],
            range=ranges,
            labels=list(labels),
            max_n_ticks=4,
            labelpad=0.0 if size > 3 else -0.07,
            plot_datapoints=False,
            plot_density=False,
            plot_contours=False,
            quiet=True,
            hist_kwargs={"density": True, "color": "0.6", "linewidth": 0.5, "visible": len(runs) == 1},
        )
    axes = np.reshape(np.array(figure.axes), (size, size))
    for row in range(size):
        ticks = _ticks(*ranges[row])
        for below in axes[row:, row]:
            below.set_xticks(ticks)
        for left in axes[row, :row]:
            left.set_yticks(ticks)
        peak = axes[row, row].dataLim.y1 / 1.2 if len(runs) == 1 else 0.0  # of the histogram
        for index, draws in enumerate(runs):
            colour = COLOURS[index % len(COLOURS)]
            top = _draw_marginal(axes[row, row], draws[:, [row]], ess, bounds[row], colour, len(runs) == 1)
            peak = max(peak, top)
            for column in range(row):
                _draw_regions(axes[row, column], draws[:, [column, row]], ess, colour)
                axes[row, column].set(xlim=ranges[column], ylim=ranges[row])
        axes[row, row].set(xlim=ranges[row], ylim=(0, 1.3 * peak))
        if len(runs) == 1:
            mean, sd = runs[0][:, row].mean(), runs[0][:, row].std(ddof=1)
            axes[row, row].set_title(rf"{labels[row]}$= {mean:.{decimals(sd)}f} \pm {sd:.{decimals(sd)}f}$")
    handles = list(axes[0, 0].lines[-len(runs) :])
    marks = _mark(axes, truths)[:1]
    shares = ", ".join(f"{100 * share:.1f}%" for share in regions[::-1])
    note = f"Regions of\n{shares}" if shares else "Too few independent\ndraws for regions"
    place = axes[0, -1].get_position()
    figure.legend(
        [*handles, *marks],
        [*names, *["true value"] * len(marks)],
        title=note,
        title_fontsize=9,
        alignment="left",
        handlelength=1.2,
        loc="upper left",
        bbox_to_anchor=(place.x0 if size > 1 else place.x1, place.y1),
    )
    return figure


def _range(draws: Array, bounds: tuple[float, float], truth: float | None) -> tuple[float, float]:
    """It holds the draws and the truth, and ends at the prior's bounds unless the truth lies beyond them."""
    shown = draws if truth is None else np.append(draws, truth)
    least, most, margin = shown.min(), shown.max(), 0.12 * np.ptp(shown) + 1e-9
    low = least - margin if least < bounds[0] else max(least - margin, bounds[0])
    high = most + margin if most > bounds[1] else min(most + margin, bounds[1])
    return low, high


def _bins(draws: Array, low: float, high: float) -> int:
    """Of the histogram over this range, which a distant truth may have widened."""
    across_draws = np.clip(draws.size**0.5 / 2, 10, 40)
    return int(min(across_draws * (high - low) / (np.ptp(draws) + 1e-9), 400))


def _mark(axes: Array, truths: Sequence[float | None]) -> list[Line2D]:
    style: dict[str, Any] = {"color": "black", "linewidth": 0.8, "linestyle": "--"}
    lines = []
    for index, truth in enumerate(truths):
        if truth is not None:
            lines += [below.axvline(truth, **style) for below in axes[index:, index]]
            lines += [left.axhline(truth, **style) for left in axes[index, :index]]
    return lines


def _ticks(low: float, high: float) -> Array:
    """At least two round values, and none at the very ends, where it would collide with the next panel's."""
    margin = 0.04 * (high - low)
    for intervals in (5, 8):
        ticks = np.array(MaxNLocator(intervals, steps=[1, 2, 5]).tick_values(low, high))
        ticks = ticks[(ticks > low + margin) & (ticks < high - margin)]
        if ticks.size > 1:
            break
    return ticks


def _draw_marginal(
    axes: Axes, draws: Array, ess: float, bounds: tuple[float, float], colour: str, shaded: bool
) -> float:
    (grid,), smooth, levels = density(draws, ess)
    # What the smoothing spilt over a prior's bound is folded back in.
    folded = sum(np.interp(2 * bound - grid, grid, smooth, left=0, right=0) for bound in bounds)
    smooth = np.where((grid >= bounds[0]) & (grid <= bounds[1]), smooth + folded, 0)
    levels = np.quantile(np.interp(draws, grid, smooth), 1 - supported_regions(ess))
    for level in levels if shaded else ():
        axes.fill_between(grid, smooth, where=smooth >= level, color=colour, alpha=0.2, linewidth=0)
    axes.plot(grid, smooth, color=colour)
    return float(smooth.max())


def _draw_regions(axes: Axes, draws: Array, ess: float, colour: str) -> None:
    """If the draws support no region, they are shown themselves."""
    grid, smooth, levels = density(draws, ess)
    if not levels.size:
        axes.plot(*draws[:: 1 + len(draws) // MOST_DOTS].T, ".", ms=1.5, color=colour, alpha=0.5, rasterized=True)
        return
    shades = [to_rgba(colour, alpha) for alpha in (0.15, 0.35, 0.6)[-levels.size :]]
    axes.contourf(*grid, smooth, [*levels, 2 * smooth.max()], colors=shades)
    axes.contour(*grid, smooth, levels, colors=colour, linewidths=0.7)
