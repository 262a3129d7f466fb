"""Corner plots, with highest-density regions."""

import warnings
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter, map_coordinates

from halocal.model.arrays import Array

from .libraries import import_corner
from .report import decimals
from .style import COLOURS, ShownFigure

REGIONS = 0.997, 0.954, 0.683
TYPICAL_TAU = 3  # successive draws are not independent, so they are smoothed as fewer would be
_CELLS = 120


def density(draws: Array) -> tuple[Array, Array, Array]:
    """A smoothed density of draws (draw, 1 or 2): its grid, its values, and the levels that enclose `REGIONS`.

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
    smooth = gaussian_filter(counts, 1.3 * core * (count / TYPICAL_TAU) ** (-1 / (dimensions + 4)) / width)
    smooth /= count * width**dimensions * np.linalg.det(shear)
    at_draws = map_coordinates(smooth, (white - centres[0]) / width, order=1)
    grid = np.tensordot(shear, np.meshgrid(*[centres] * dimensions, indexing="ij"), 1)
    levels = np.quantile(at_draws, 1 - np.array(REGIONS)) + 1e-9 * smooth.max() * np.arange(1, 4)
    return (grid.T + draws.mean(axis=0)).T, smooth, levels


def corner_figure(
    runs: Sequence[Array], labels: Sequence[str], bounds: Sequence[tuple[float, float]], names: Sequence[str]
) -> Figure:
    """One or more sets of draws (draw, parameter), each with its name in the legend."""
    size = len(labels)
    least, most = np.min([draws.min(axis=0) for draws in runs], 0), np.max([draws.max(axis=0) for draws in runs], 0)
    margin = 0.12 * (most - least) + 1e-9
    ranges = [
        (max(a, lowest), min(b, highest))
        for a, b, (lowest, highest) in zip(least - margin, most + margin, bounds, strict=True)
    ]
    side = max(1.7 * size + 0.9, 4.3 if size > 1 else 3.3)
    figure = ShownFigure(figsize=(side, side))
    figure.subplots(size, size)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import_corner().corner(
            runs[0],
            fig=figure,
            bins=int(np.clip(len(runs[0]) ** 0.5 / 2, 10, 40)),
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
            peak = max(peak, _draw_marginal(axes[row, row], draws[:, [row]], bounds[row], colour, len(runs) == 1))
            for column in range(row):
                _draw_regions(axes[row, column], draws[:, [column, row]], colour)
                axes[row, column].set(xlim=ranges[column], ylim=ranges[row])
        axes[row, row].set(xlim=ranges[row], ylim=(0, 1.3 * peak))
        if len(runs) == 1:
            mean, sd = runs[0][:, row].mean(), runs[0][:, row].std(ddof=1)
            axes[row, row].set_title(rf"{labels[row]}$= {mean:.{decimals(sd)}f} \pm {sd:.{decimals(sd)}f}$")
    note = "Regions of 68.3,\n95.4 and 99.7%"
    place = axes[0, -1].get_position()
    figure.legend(
        axes[0, 0].lines[-len(runs) :],
        names,
        title=note,
        title_fontsize=9,
        alignment="left",
        handlelength=1.2,
        loc="upper left",
        bbox_to_anchor=(place.x0 if size > 1 else place.x1, place.y1),
    )
    return figure


def _ticks(low: float, high: float) -> Array:
    """At least two round values, and none at the very ends, where it would collide with the next panel's."""
    margin = 0.04 * (high - low)
    for intervals in (5, 8):
        ticks = np.array(MaxNLocator(intervals, steps=[1, 2, 5]).tick_values(low, high))
        ticks = ticks[(ticks > low + margin) & (ticks < high - margin)]
        if ticks.size > 1:
            break
    return ticks


def _draw_marginal(axes: Axes, draws: Array, bounds: tuple[float, float], colour: str, shaded: bool) -> float:
    (grid,), smooth, levels = density(draws)
    # What the smoothing spilt over a prior's bound is folded back in.
    folded = sum(np.interp(2 * bound - grid, grid, smooth, left=0, right=0) for bound in bounds)
    smooth = np.where((grid >= bounds[0]) & (grid <= bounds[1]), smooth + folded, 0)
    levels = np.quantile(np.interp(draws, grid, smooth), 1 - np.array(REGIONS))
    for level in levels if shaded else ():
        axes.fill_between(grid, smooth, where=smooth >= level, color=colour, alpha=0.2, linewidth=0)
    axes.plot(grid, smooth, color=colour)
    return float(smooth.max())


def _draw_regions(axes: Axes, draws: Array, colour: str) -> None:
    grid, smooth, levels = density(draws)
    shades = [to_rgba(colour, alpha) for alpha in (0.15, 0.35, 0.6)]
    axes.contourf(*grid, smooth, [*levels, 2 * smooth.max()], colors=shades)
    axes.contour(*grid, smooth, levels, colors=colour, linewidths=0.7)
