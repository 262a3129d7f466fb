"""A forest with times: what a concentration model works on."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .compiling import kernel
from .cosmology import Cosmology
from .epochs import EPOCH_STEP, EPOCHS, background, epoch_of
from .forest import Forest, blend_rows
from .kernels import Array, lookup
from .parameters import Values
from .rates import COLUMN_STEP, clock_rate, reweighting

MIN_EXPONENT = 0.2  # keeps time running forwards in the very densest environments


@dataclass(frozen=True, eq=False)
class Trees:
    """Merger trees. A node is an index into the arrays; `nodes` is always an integer array."""

    forest: Forest
    epoch: Array  # -ln D of each node
    log_weight: Array  # of each tree, to stand for a γ1 other than the one that it was grown at
    memo: dict[Any, Any] = field(default_factory=dict)  # for models to keep what they derive from it

    @property
    def cosmology(self) -> Cosmology:
        return self.forest.roots.cosmology

    @property
    def root_nodes(self) -> Array:
        return self.forest.offsets[:-1]

    @property
    def mass(self) -> Array:
        """Virial mass of every node."""
        return self.forest.mass

    @property
    def main(self) -> Array:
        """Main progenitor of every node, or -1."""
        return self.forest.main

    @property
    def secondary(self) -> Array:
        """Secondary progenitor of every node, or -1."""
        return self.forest.secondary

    @cached_property
    def _leaves(self) -> Array:
        return np.flatnonzero(self.main < 0)

    def main_branch(self, node: int) -> Array:
        """A node, its main progenitor, and so on back to a leaf."""
        return np.arange(node, self._leaves[np.searchsorted(self._leaves, node)] + 1)

    def redshift(self, nodes: Array) -> Array:
        return np.interp(self.epoch[nodes], EPOCHS, background(self.cosmology).redshift)

    def age(self, nodes: Array) -> Array:
        """Age of the universe, in Gyr."""
        return np.interp(self.epoch[nodes], EPOCHS, background(self.cosmology).age)

    def virial_radius(self, nodes: Array) -> Array:
        """In physical Mpc."""
        compactness = np.interp(self.epoch[nodes], EPOCHS, background(self.cosmology).compactness)
        return np.cbrt(self.mass[nodes]) / compactness

    def peak_height(self, nodes: Array) -> Array:
        log_threshold = np.interp(self.epoch[nodes], EPOCHS, background(self.cosmology).log_threshold)
        return np.exp(log_threshold + self.epoch[nodes]) / self.cosmology.sigma(self.mass[nodes])

    def formation_age(self, nodes: Array, fraction: float = 0.5) -> Array:
        """Age of the universe when each main branch passed this share of its node's mass, or else began."""
        epoch = _formation(self.mass, self.main, self.forest.accreted, self.epoch, nodes, float(fraction))
        return np.interp(epoch, EPOCHS, background(self.cosmology).age)


def date(forest: Forest, values: Values) -> Trees:
    """Give a forest its times at these G0, γ1, γ2 and a_env, and its weights for that γ1.

    Time is ω = δc D^(a_env δ - 1), with δ the tree's environment (Benson, Ludlow & Cole 2019).
    """
    roots, power = forest.roots, 1 + values["gamma2"]
    log_threshold = background(roots.cosmology).log_threshold
    start = float(epoch_of(roots.cosmology, roots.redshift))
    exponent = np.maximum(1 - values["a_env"] * roots.overdensity, MIN_EXPONENT)
    first = np.exp(power * (np.interp(start, EPOCHS, log_threshold) + exponent * start))
    rate = clock_rate(roots.grid, values["gamma1"], values["gamma2"])
    steps = forest.offsets, forest.rows, forest.secondary, forest.accreted, forest.column
    epoch = _run_clock(*steps, rate, first, 1 / values["G0"])
    np.log(epoch, out=epoch)
    _to_epochs(epoch, forest.offsets, power, exponent, log_threshold, start)

    log_weight = (values["gamma1"] - forest.gamma1) * forest.log_sigma_ratios
    if values["gamma1"] != forest.gamma1:
        log_weight += _reweight(*steps, *reweighting(roots.grid, forest.gamma1, values["gamma1"]))
    return Trees(forest, epoch, log_weight)


@kernel
def _run_clock(
    offsets: Array,
    rows: Array,
    secondary: Array,
    accreted: Array,
    column: Array,
    rates: Array,
    first: Array,
    scale: float,
) -> Array:
    """ω^(1+γ2) of every node. Single precision lets NumPy take its logarithm eight at a time."""
    clock, rate = np.empty(accreted.size, np.float32), np.empty(rates.shape[1])
    waiting = np.empty(accreted.size + 1)  # the times of secondaries not yet reached
    for tree in range(rows.size):
        blend_rows(rates, rows[tree], rate)
        now, depth = first[tree], 1
        for node in range(np.uint64(offsets[tree]), np.uint64(offsets[tree + 1])):
            clock[node] = now
            if accreted[node] == 0:
                depth -= 1
                now = waiting[np.uint64(depth)]
            else:
                now += scale * accreted[node] * lookup(rate, column[node])
                waiting[np.uint64(depth)] = now
                depth += secondary[node] >= 0
    return clock


@kernel
def _to_epochs(
    log_clock: Array, offsets: Array, power: float, exponent: Array, log_threshold: Array, start: float
) -> None:
    """Solve ln ω = ln δc + exponent × epoch, in place. δc varies so little that one iteration does it."""
    early = log_threshold[-1]
    for tree in range(exponent.size):
        inverse = 1 / exponent[tree]
        for node in range(np.uint64(offsets[tree]), np.uint64(offsets[tree + 1])):
            log_omega = log_clock[node] * (1 / power)
            guess = (log_omega - early) * inverse
            log_clock[node] = max((log_omega - lookup(log_threshold, guess * (1 / EPOCH_STEP))) * inverse, start)
        log_clock[offsets[tree]] = start


@kernel
def _reweight(
    offsets: Array,
    rows: Array,
    secondary: Array,
    accreted: Array,
    column: Array,
    extra_splits: Array,
    log_accretion_ratios: Array,
) -> Array:
    """Σ ln(f/f') over splits, less Σ (R'/f' - R/f) ΔF over steps: the likelihood ratio of a jump process."""
    log_weight = np.empty(rows.size)
    extra, log_ratio = np.empty(extra_splits.shape[1]), np.empty(extra_splits.shape[1])
    for tree in range(rows.size):
        blend_rows(extra_splits, rows[tree], extra)
        blend_rows(log_accretion_ratios, rows[tree], log_ratio)
        total = 0.0
        for node in range(np.uint64(offsets[tree]), np.uint64(offsets[tree + 1])):
            total -= accreted[node] * lookup(extra, column[node])
            if secondary[node] >= 0:
                total += lookup(log_ratio, column[node] + math.log(1 - accreted[node]) * (0.5 / COLUMN_STEP))
        log_weight[tree] = total
    return log_weight


@kernel
def _formation(mass: Array, main: Array, accreted: Array, epoch: Array, nodes: Array, fraction: float) -> Array:
    result = np.empty(nodes.size)
    for i, node in enumerate(nodes):
        wanted = fraction * mass[node]
        while main[node] >= 0 and mass[node + 1] > wanted:
            node += 1
        result[i] = epoch[node]
        if main[node] >= 0:  # it passes during the accretion that follows, or else at the split
            share = min((1 - wanted / mass[node]) / accreted[node], 1.0)
            result[i] += share * (epoch[node + 1] - epoch[node])
    return result
