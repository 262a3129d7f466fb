"""Growing the shapes of merger trees (Parkinson, Cole & Helly 2008), with accretion as the clock.

Nodes are stored depth first: a node's main progenitor comes straight after it, and all its
progenitors follow it in one run. A walk from the leaves to the root is therefore a backward loop.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .cosmology import LOG_MASS, LOG_MASS_START, LOG_MASS_STEP, Cosmology
from .kernels import Array, inlined, kernel, locate, lookup, uniform
from .rates import COLUMN_STEP, ROW_STEP, splits_per_accretion
from .roots import NODES_PER_RESOLVED_MASS, Roots

MAX_ACCRETION = 0.1  # the spacing of nodes, to which b, γ and β belong
LOG_SMOOTH_STEP = math.log(1 - MAX_ACCRETION)
LOG_TWO = math.log(2)


@dataclass(frozen=True, eq=False)
class Forest:
    """Trees without times. Arrays have one entry a node, and -1 marks a missing progenitor."""

    roots: Roots
    gamma1: float
    offsets: Array  # tree i is the nodes from offsets[i] up to offsets[i + 1]
    log_sigma_ratios: Array  # for each tree, the sum over its splits of ln(σ1/σ2)
    mass: Array
    log_mass: Array
    main: Array
    secondary: Array
    accreted: Array  # F, the share of a node's mass that came from below the resolution
    column: Array  # where in the rate tables the middle of that accretion lies
    orbit: Array  # a uniform deviate, for the orbit of the node's secondary progenitor
    memo: dict[Any, Any] = field(default_factory=dict)  # for models to keep what they derive from it

    @cached_property
    def rows(self) -> Array:
        """Where in the rate tables each tree lies."""
        return _rows(self.roots)

    @cached_property
    def end(self) -> Array:
        """One past the last progenitor of each node."""
        return _ends(self.main, self.secondary)


def grow(roots: Roots, gamma1: float) -> Forest:
    """Grow a tree from each root. A tree depends on its root and on γ1, and on nothing else."""
    capacity = int(1.3 * NODES_PER_RESOLVED_MASS * (roots.mass / roots.resolution).sum()) + 100
    splits = splits_per_accretion(roots.grid, gamma1)
    tables = _rows(roots), splits, *_split_tables(roots.cosmology, gamma1)
    kinds = np.float64, np.float64, np.int32, np.int32, np.float32, np.float32, np.float32
    while True:
        nodes: list[Any] = [np.empty(capacity, kind) for kind in kinds]
        offsets, log_sigma_ratios = _grow(roots.mass, roots.resolution, roots.seed, *tables, *nodes)
        if offsets[-1] > 0:
            return Forest(roots, gamma1, offsets, log_sigma_ratios, *(a[: offsets[-1]] for a in nodes))
        capacity *= 2


def _rows(roots: Roots) -> Array:
    return np.log(roots.resolution) / ROW_STEP - roots.grid.first_row / ROW_STEP


@lru_cache(maxsize=16)
def _split_tables(cosmology: Cosmology, gamma1: float) -> tuple[Array, Array]:
    sigma = cosmology.sigma(np.exp(LOG_MASS))
    return sigma**2, cosmology.sigma_slope(np.exp(LOG_MASS)) * sigma ** (2 + gamma1)


@kernel
def blend_rows(table: Array, row: float, result: Array) -> None:
    """Fill `result` with one tree's own row of a rate table."""
    low, high, share = locate(row, table.shape[0])
    for j in range(result.size):
        result[j] = table[low, j] + share * (table[high, j] - table[low, j])


@inlined
def _at_mass(table: Array, log_mass: float) -> float:
    return lookup(table, (log_mass - LOG_MASS_START) * (1 / LOG_MASS_STEP))


@inlined
def _excess_rate(log_piece: float, own: float, variance: Array, strength: Array) -> float:
    """M1 dN/dlnM1, up to a constant. It rises with M1."""
    gap = _at_mass(variance, log_piece) - own
    return _at_mass(strength, log_piece) / (gap * math.sqrt(gap))


@inlined
def _draw_piece(
    state: np.uint64, log_mass: float, log_resolution: float, variance: Array, strength: Array
) -> tuple[np.uint64, float, float]:
    """ln M1 of a split, and ln(σ1/σ2). It is drawn by rejection, under 1/M1 times a step halfway up in ln M1."""
    own, log_half = _at_mass(variance, log_mass), log_mass - LOG_TWO
    lower = _excess_rate((log_resolution + log_half) / 2, own, variance, strength)
    upper = _excess_rate(log_half, own, variance, strength)
    step = math.exp((log_resolution - log_half) / 2)  # M_res/M1 there
    below, above = lower * (1 - step), upper * step * (1 - step)
    while True:
        state, deviate = uniform(state)
        area = deviate * (below + above)
        ceiling = lower if area < below else upper
        log_piece = log_resolution - math.log((1 if area < below else step + below / upper) - area / ceiling)
        state, deviate = uniform(state)
        if not deviate * ceiling > _excess_rate(log_piece, own, variance, strength):
            return state, log_piece, 0.5 * math.log(_at_mass(variance, log_piece) / own)


@kernel
def _grow(
    root_mass: Array,
    resolution: Array,
    seed: Array,
    rows: Array,
    splits: Array,
    variance: Array,
    strength: Array,
    mass: Array,
    log_mass: Array,
    main: Array,
    secondary: Array,
    accreted: Array,
    column: Array,
    orbit: Array,
) -> tuple[Array, Array]:
    """Fill the node arrays. If they are too short, the last offset is left at zero."""
    offsets, log_sigma_ratios = np.zeros(root_mass.size + 1, np.int64), np.zeros(root_mass.size)
    hazard = np.empty(splits.shape[1])
    waiting_at, waiting_mass = np.empty(mass.size, np.int32), np.empty(mass.size)
    node = 0
    for tree in range(root_mass.size):
        blend_rows(splits, rows[tree], hazard)
        state, smallest = seed[tree], resolution[tree]
        log_smallest, waiting = math.log(smallest), 0
        current, log_current = root_mass[tree], math.log(root_mass[tree])
        while True:
            if node == mass.size:
                return offsets, log_sigma_ratios
            mass[node], log_mass[node] = current, log_current
            main[node], secondary[node], accreted[node], column[node], orbit[node] = -1, -1, 0, 0, 0
            if current <= smallest:  # a leaf: go on with the latest secondary left waiting
                node += 1
                if waiting == 0:
                    break
                waiting -= 1
                secondary[waiting_at[waiting]] = node
                current = waiting_mass[waiting]
                log_current = math.log(current)
                continue

            # The hazard falls with the mass, so thinning against its first value follows it exactly.
            depth, fraction, log_kept, splitting = log_current - log_smallest, 0.0, 0.0, False
            ceiling = lookup(hazard, depth * (1 / COLUMN_STEP)) if depth > LOG_TWO else 0.0
            while ceiling > 0 and not splitting:
                state, deviate = uniform(state)
                fraction -= math.log(deviate) / ceiling
                if fraction >= MAX_ACCRETION:
                    break
                log_kept = math.log(1 - fraction)
                state, deviate = uniform(state)
                splitting = deviate * ceiling < lookup(hazard, (depth + log_kept) * (1 / COLUMN_STEP))

            if splitting:
                state, log_piece, log_ratio = _draw_piece(
                    state, log_current + log_kept, log_smallest, variance, strength
                )
                log_sigma_ratios[tree] += log_ratio
                piece = math.exp(log_piece)
                state, orbit[node] = uniform(state)
                waiting_at[waiting], waiting_mass[waiting] = node, piece * (1 - fraction)
                waiting += 1
                current = (current - piece) * (1 - fraction)
                log_current = math.log(current)
            elif current * (1 - MAX_ACCRETION) > smallest:
                fraction, log_kept = MAX_ACCRETION, LOG_SMOOTH_STEP
                current, log_current = current * (1 - fraction), log_current + log_kept
            else:
                fraction, log_kept = 1 - smallest / current, -depth
                current, log_current = smallest, log_smallest
            main[node], accreted[node] = node + 1, fraction
            column[node] = (depth + log_kept / 2) * (1 / COLUMN_STEP)
            node += 1
        offsets[tree + 1] = node
    return offsets, log_sigma_ratios


@kernel
def _ends(main: Array, secondary: Array) -> Array:
    end = np.empty(main.size, np.int32)
    for node in range(main.size - 1, -1, -1):
        end[node] = node + 1 if main[node] < 0 else end[max(main[node], secondary[node])]
    return end
