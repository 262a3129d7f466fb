"""The shapes of merger trees, and growing them (Parkinson, Cole & Helly 2008) with accretion as the clock.

Nodes are stored depth first: a node's main progenitor comes straight after it, and all its
progenitors follow it in one run. A walk from the leaves to the root is therefore a backward loop.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..cosmology import LOG_MASS, LOG_MASS_START, LOG_MASS_STEP, Cosmology
from ..errors import ModelError
from ..simd.compiling import inlined, kernel
from ..simd.kernels import locate, lookup, uniform
from .rates import COLUMN_STEP, ROW_STEP, splits_per_accretion
from .roots import NODES_PER_RESOLVED_MASS, Roots

MAX_ACCRETION = 0.1  # the spacing of nodes, to which b, γ and β belong
LOG_SMOOTH_STEP = math.log(1 - MAX_ACCRETION)
LOG_TWO = math.log(2)
NODES_PER_MAIN_BRANCH = 60


class Nodes(NamedTuple):
    """The arrays of a `Forest` that have one entry a node, as kernels take them."""

    mass: Array
    log_mass: Array
    main: Array
    secondary: Array
    accreted: Array
    column: Array
    orbit: Array


_NODE_TYPES = np.float64, np.float64, np.int32, np.int32, np.float32, np.float32, np.float32


class _Seeds(NamedTuple):
    """What sets each tree."""

    mass: Array
    resolution: Array
    state: Array  # of its random numbers
    row: Array  # in the rate tables
    down_to: float  # the share of the root's mass at which a main branch ends; zero for whole trees
    secondaries: bool  # whether a main branch keeps them


class _Room(NamedTuple):
    """What growing fills besides the nodes."""

    offsets: Array
    log_sigma_ratios: Array
    hazard: Array  # R/f of the tree in hand
    waiting_at: Array  # a stack of the secondaries that are yet to be grown
    waiting_mass: Array


class _Spectrum(NamedTuple):
    """Tables against ln M."""

    variance: Array  # σ²
    strength: Array  # α σ^(2 + γ1)


class Grown(NamedTuple):
    """What a Monte Carlo forest came from. Its times are set later, by the clock's parameters."""

    roots: Roots
    log_sigma_ratios: Array  # for each tree, the sum over its splits of ln(σ1/σ2)


class Recorded(NamedTuple):
    """What a simulation recorded of a forest, besides its shapes."""

    epoch: Array  # -ln D of each node


@dataclass(frozen=True, eq=False)
class Forest:
    """The shapes of trees, grown or read from a simulation. -1 marks a missing progenitor."""

    origin: Grown | Recorded
    cosmology: Cosmology
    gamma1: float
    resolution: Array  # of each tree, in Msun
    seed: Array  # of each tree's random numbers
    offsets: Array  # tree i is the nodes from offsets[i] up to offsets[i + 1]
    # The rest have one entry a node.
    mass: Array
    log_mass: Array
    main: Array
    secondary: Array
    accreted: Array  # F, the share of a node's mass that came from below the resolution
    column: Array  # ln(M/M_res) in the middle of that accretion, in columns of the rate tables
    orbit: Array  # a uniform deviate, for the orbit of the node's secondary progenitor
    memo: dict[Any, Any] = field(default_factory=dict)  # for models to keep what they derive from it

    @classmethod
    def grown(cls, origin: Grown, gamma1: float, offsets: Array, nodes: Nodes) -> "Forest":
        """Trees that take their cosmology, resolutions and seeds from their roots."""
        roots = origin.roots
        return cls(origin, roots.cosmology, gamma1, roots.resolution, roots.seed, offsets, *nodes)

    @property
    def nodes(self) -> Nodes:
        return Nodes(self.mass, self.log_mass, self.main, self.secondary, self.accreted, self.column, self.orbit)

    @property
    def roots(self) -> Roots:
        """The sample of halos that the trees were grown from."""
        return self._grown.roots

    @property
    def log_sigma_ratios(self) -> Array:
        return self._grown.log_sigma_ratios

    @cached_property
    def rows(self) -> Array:
        """Where in the rate tables each tree lies."""
        return _rows(self.roots)

    @cached_property
    def end(self) -> Array:
        """One past the last progenitor of each node."""
        end = np.empty(self.main.size, np.int32)
        _find_ends(self.main, self.secondary, end)
        return end

    @property
    def _grown(self) -> Grown:
        if not isinstance(self.origin, Grown):
            raise ModelError("These trees were read from a simulation, so they have no sample of roots.")
        return self.origin


def grow(roots: Roots, gamma1: float, stem: float = 0.0, twigs: bool = False) -> Forest:
    """Grow a tree from each root. A tree depends on its root and on γ1, and on nothing else."""
    if stem:
        return grow_main_branches(roots, gamma1, stem, twigs)
    nodes = NODES_PER_RESOLVED_MASS * (roots.mass / roots.resolution).sum()
    return _grow_forest(roots, gamma1, nodes, down_to=0.0, secondaries=True)


def grow_main_branches(roots: Roots, gamma1: float, down_to: float, secondaries: bool = False) -> Forest:
    """The main branches of the trees that `grow` gives, down to this share of the root's mass.

    With `secondaries` they keep what merges into them, as leaves.
    """
    nodes = NODES_PER_MAIN_BRANCH * (1 + secondaries) * len(roots)
    return _grow_forest(roots, gamma1, nodes, float(down_to), bool(secondaries))


def _grow_forest(roots: Roots, gamma1: float, expected_nodes: float, down_to: float, secondaries: bool) -> Forest:
    capacity = int(1.3 * expected_nodes) + 100
    splits = splits_per_accretion(roots.grid, gamma1)
    seeds = _Seeds(roots.mass, roots.resolution, roots.seed, _rows(roots), down_to, secondaries)
    while True:
        nodes = Nodes._make(np.empty(capacity, kind) for kind in _NODE_TYPES)
        by_tree = np.zeros(len(roots) + 1, np.int64), np.zeros(len(roots))
        room = _Room(*by_tree, np.empty(splits.shape[1]), np.empty(capacity, np.int32), np.empty(capacity))
        _grow(seeds, splits, _spectrum(roots.cosmology, gamma1), nodes, room)
        if count := room.offsets[-1]:
            filled = Nodes._make(array[:count] for array in nodes)
            return Forest.grown(Grown(roots, room.log_sigma_ratios), gamma1, room.offsets, filled)
        capacity *= 2


def _rows(roots: Roots) -> Array:
    return np.log(roots.resolution) / ROW_STEP - roots.grid.first_row / ROW_STEP


@lru_cache(maxsize=16)
def _spectrum(cosmology: Cosmology, gamma1: float) -> _Spectrum:
    mass = np.exp(LOG_MASS)
    sigma = cosmology.sigma(mass)
    return _Spectrum(sigma**2, cosmology.sigma_slope(mass) * sigma ** (2 + gamma1))


@inlined
def _blend_rows(table: Array, row: float, result: Array) -> None:
    """Fill `result` with one tree's own row of a rate table."""
    low, high, share = locate(row, table.shape[0])
    for j in range(result.size):
        result[j] = table[low, j] + share * (table[high, j] - table[low, j])


@inlined
def _at_mass(table: Array, log_mass: float) -> float:
    return lookup(table, (log_mass - LOG_MASS_START) * (1 / LOG_MASS_STEP))


@inlined
def _split_rate(log_piece: float, parent_variance: float, spectrum: _Spectrum) -> float:
    """M1 dN/dlnM1, up to a constant. It rises with M1."""
    gap = _at_mass(spectrum.variance, log_piece) - parent_variance
    return _at_mass(spectrum.strength, log_piece) / (gap * math.sqrt(gap))


@inlined
def _draw_piece(
    state: np.uint64, log_mass: float, log_resolution: float, spectrum: _Spectrum
) -> tuple[np.uint64, float, float]:
    """ln M1 of a split, and ln(σ1/σ2). It is drawn by rejection, under 1/M1 times a step halfway up in ln M1."""
    variance = _at_mass(spectrum.variance, log_mass)
    log_half = log_mass - LOG_TWO
    lower = _split_rate((log_resolution + log_half) / 2, variance, spectrum)
    upper = _split_rate(log_half, variance, spectrum)
    step = math.exp((log_resolution - log_half) / 2)  # M_res/M1 there
    below = lower * (1 - step)
    above = upper * step * (1 - step)
    while True:
        state, deviate = uniform(state)
        area = deviate * (below + above)
        ceiling = lower if area < below else upper
        start = 1 if area < below else step + below / upper
        log_piece = log_resolution - math.log(start - area / ceiling)
        state, deviate = uniform(state)
        if not deviate * ceiling > _split_rate(log_piece, variance, spectrum):
            return state, log_piece, 0.5 * math.log(_at_mass(spectrum.variance, log_piece) / variance)


@inlined
def _accrete(state: np.uint64, hazard: Array, depth: float) -> tuple[np.uint64, bool, float, float]:
    """Go back from a halo of ln(M/M_res) = `depth`: whether it splits within one step, and at what F and ln(1 - F).

    The hazard falls with the mass, so thinning against its first value follows it exactly.
    """
    ceiling = lookup(hazard, depth * (1 / COLUMN_STEP)) if depth > LOG_TWO else 0.0
    fraction = 0.0
    while ceiling > 0:
        state, deviate = uniform(state)
        fraction -= math.log(deviate) / ceiling
        if fraction >= MAX_ACCRETION:
            break
        log_kept = math.log(1 - fraction)
        state, deviate = uniform(state)
        if deviate * ceiling < lookup(hazard, (depth + log_kept) * (1 / COLUMN_STEP)):
            return state, True, fraction, log_kept
    return state, False, MAX_ACCRETION, LOG_SMOOTH_STEP


@kernel
def _grow(seeds: _Seeds, splits: Array, spectrum: _Spectrum, nodes: Nodes, room: _Room) -> None:
    """Fill the node arrays. If they are too short, the last offset is left at zero."""
    offsets, log_sigma_ratios, hazard, waiting_at, waiting_mass = room
    node = 0
    for tree in range(seeds.mass.size):
        _blend_rows(splits, seeds.row[tree], hazard)
        state, resolution, mass = seeds.state[tree], seeds.resolution[tree], seeds.mass[tree]
        log_resolution, log_mass = math.log(resolution), math.log(mass)
        lightest = max(resolution, seeds.down_to * mass)
        waiting = 0
        while True:
            if node == nodes.mass.size:
                return
            nodes.mass[node], nodes.log_mass[node] = mass, log_mass
            nodes.main[node] = nodes.secondary[node] = -1
            nodes.accreted[node] = nodes.column[node] = nodes.orbit[node] = 0
            if mass <= lightest:  # a leaf: go on with the latest secondary left waiting
                node += 1
                if waiting == 0 or (seeds.down_to > 0 and not seeds.secondaries):
                    break
                lightest = math.inf if seeds.down_to > 0 else lightest
                waiting -= 1
                nodes.secondary[waiting_at[waiting]] = node
                mass = waiting_mass[waiting]
                log_mass = math.log(mass)
                continue

            depth = log_mass - log_resolution
            state, splitting, fraction, log_kept = _accrete(state, hazard, depth)
            if splitting:
                state, log_piece, log_ratio = _draw_piece(state, log_mass + log_kept, log_resolution, spectrum)
                log_sigma_ratios[tree] += log_ratio
                piece = math.exp(log_piece)
                state, nodes.orbit[node] = uniform(state)
                waiting_at[waiting], waiting_mass[waiting] = node, piece * (1 - fraction)
                waiting += 1
                mass = (mass - piece) * (1 - fraction)
                log_mass = math.log(mass)
            elif mass * (1 - fraction) > resolution:
                mass *= 1 - fraction
                log_mass += log_kept
            else:
                fraction, log_kept = 1 - resolution / mass, -depth
                mass, log_mass = resolution, log_resolution
            nodes.main[node] = node + 1
            nodes.accreted[node] = fraction
            nodes.column[node] = (depth + log_kept / 2) * (1 / COLUMN_STEP)
            node += 1
        offsets[tree + 1] = node


@kernel
def _find_ends(main: Array, secondary: Array, end: Array) -> None:
    for node in range(main.size - 1, -1, -1):
        end[node] = node + 1 if main[node] < 0 else end[max(main[node], secondary[node])]
