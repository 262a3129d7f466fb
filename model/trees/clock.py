"""The times of a forest's nodes, and its trees' weights, for up to eight points at once.

Time is ω = δc D^(a_env δ - 1), with δ the tree's environment (Benson, Ludlow & Cole 2019).
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..cosmology.epochs import EPOCHS, background, epoch_of, log_threshold_at
from ..parameters import Values
from ..simd.compiling import inlined, kernel
from ..simd.kernels import as_lanes, empty_columns, empty_lanes, locate
from ..simd.lanes import WIDTH, Lanes, lane, load, spread, store
from .forest import Forest, Nodes
from .pace import vary_pace
from .rates import COLUMN_STEP, RateGrid, clock_rate, reweighting

MIN_EXPONENT = 0.2  # keeps time running forwards in the very densest environments


class _Trees(NamedTuple):
    offsets: Array
    row: Array  # in the rate tables


class _Stretch(NamedTuple):
    """What turns a tree's clock into epochs."""

    inverse_power: Array  # 1/(1 + γ2), in lanes
    exponent: Array  # 1 - a_env δ, (tree, lane)
    series: Array  # of the background
    start: float  # the roots' epoch


def epochs_at(forest: Forest, points: Sequence[Values]) -> Array:
    """-ln D as (node, lane), or as (node, 1) for one point."""
    roots, tables = forest.roots, background(forest.roots.cosmology)
    power = np.array([1 + values["gamma2"] for values in points])
    start = float(epoch_of(roots.cosmology, roots.redshift))
    overdensity = roots.environment.in_clock(roots.overdensity)
    exponent = np.maximum(1 - np.outer([values["a_env"] for values in points], overdensity), MIN_EXPONENT)
    first = np.exp(power[:, None] * (np.interp(start, EPOCHS, tables.log_threshold) + exponent * start))
    rates = _clock_rates(roots.grid, tuple((values["G0"], values["gamma1"], values["gamma2"]) for values in points))

    trees, clock = _Trees(forest.offsets, forest.rows), empty_lanes(forest.mass.size)
    _run_clock(trees, forest.nodes, as_lanes(list(first)), rates, empty_lanes(1, roots.grid.columns), clock)
    epoch = empty_columns(forest.mass.size, 1 if len(points) == 1 else WIDTH)
    log_clock = np.log(clock[:, : epoch.shape[1]], out=empty_columns(*epoch.shape))
    stretch = _Stretch(as_lanes(list(1 / power)), as_lanes(list(exponent)), tables.series, start)
    _to_epochs(forest.offsets * epoch.shape[1], stretch, log_clock.ravel(), epoch.ravel())
    epoch[forest.offsets[:-1]] = start
    vary_pace(forest, points, epoch)
    return epoch


def log_weights_at(forest: Forest, wanted: Sequence[float]) -> Array:
    """ln of the weights (point, tree) with which the trees stand for ones grown at each of these γ1."""
    grid, log_weight = forest.roots.grid, np.outer(np.subtract(wanted, forest.gamma1), forest.log_sigma_ratios)
    if set(wanted) != {forest.gamma1}:
        changes, sums = _reweightings(grid, forest.gamma1, tuple(wanted)), empty_lanes(len(forest.roots))
        _reweight(_Trees(forest.offsets, forest.rows), forest.nodes, changes, empty_lanes(2, grid.columns), sums)
        log_weight += sums.T[: len(wanted)]
    return log_weight


@lru_cache(maxsize=24)
def _clock_rates(grid: RateGrid, points: tuple[tuple[float, float, float], ...]) -> Array:
    """dω^(1+γ2)/dF, as (1, row, column, lane)."""
    return as_lanes([clock_rate(grid, gamma1, gamma2)[None] / g0 for g0, gamma1, gamma2 in points])


@lru_cache(maxsize=24)
def _reweightings(grid: RateGrid, grown: float, wanted: tuple[float, ...]) -> Array:
    return as_lanes([reweighting(grid, grown, gamma1) for gamma1 in wanted])


@inlined
def _blend_rows(tables: Array, row: float, result: Array) -> None:
    """Fill `result` with one tree's own row of each table."""
    low, high, share = locate(row, tables.shape[1])
    for table in range(tables.shape[0]):
        for column in range(tables.shape[2]):
            lower = load(tables, (table, low, column))
            store(result, (table, column), lower + share * (load(tables, (table, high, column)) - lower))


@inlined
def _look_up(rows: Array, table: int, column: float) -> Lanes:
    low, high, share = locate(column, rows.shape[1])
    lower = load(rows, (table, low))
    return lower + share * (load(rows, (table, high)) - lower)


@kernel
def _run_clock(trees: _Trees, nodes: Nodes, first: Array, rates: Array, rate: Array, clock: Array) -> None:
    """ω^(1+γ2) of every node. Each passes its progenitors theirs."""
    for tree in range(trees.row.size):
        _blend_rows(rates, trees.row[tree], rate)
        now = load(first, tree)
        for node in range(np.uint64(trees.offsets[tree]), np.uint64(trees.offsets[tree + 1])):
            store(clock, node, now)
            if nodes.main[node] < 0:  # the next node is a secondary, whose time is already there
                now = load(clock, min(np.int64(node) + 1, clock.shape[0] - 1))
            else:
                now += nodes.accreted[node] * _look_up(rate, 0, nodes.column[node])
                store(clock, max(nodes.main[node], nodes.secondary[node]), now)


@kernel
def _to_epochs(offsets: Array, stretch: _Stretch, log_clock: Array, epoch: Array) -> None:
    """Solve ln ω = ln δc + exponent × epoch. δc varies so little that one iteration does it.

    The arrays are flat. The last lanes of a tree may spill into the next, which then writes over them.
    """
    early = lane(log_threshold_at(stretch.series, spread(20.0)), 0)
    for tree in range(offsets.size - 1):
        inverse = 1 / load(stretch.exponent, tree)
        for at in range(offsets[tree], offsets[tree + 1], WIDTH):
            log_omega = load(log_clock, at) * load(stretch.inverse_power, 0)
            guess = (log_omega - early) * inverse
            store(epoch, at, max((log_omega - log_threshold_at(stretch.series, guess)) * inverse, stretch.start))


@kernel
def _reweight(trees: _Trees, nodes: Nodes, changes: Array, change: Array, log_weight: Array) -> None:
    """Σ ln(f/f') over splits, less Σ (R'/f' - R/f) ΔF over steps: the likelihood ratio of a jump process."""
    for tree in range(trees.row.size):
        _blend_rows(changes, trees.row[tree], change)
        total = spread(0.0)
        for node in range(np.uint64(trees.offsets[tree]), np.uint64(trees.offsets[tree + 1])):
            total -= nodes.accreted[node] * _look_up(change, 0, nodes.column[node])
            if nodes.secondary[node] >= 0:
                at_split = nodes.column[node] + np.log(1 - nodes.accreted[node]) * (0.5 / COLUMN_STEP)
                total += _look_up(change, 1, at_split)
        store(log_weight, tree, total)
