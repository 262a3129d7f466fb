"""Walking energy from a forest's leaves to its roots, for up to eight points in parameter space at once."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..cosmology import LOG_MASS, LOG_MASS_START, LOG_MASS_STEP, Cosmology, G
from ..cosmology.epochs import background, compactness_at, log_scale_at, log_threshold_at
from ..leaves import TABLE_EPOCH_STEP, TABLE_MASS_STEP, leaf_energies
from ..orbits import Speeds, bound_speed, cell_of, speed_tables
from ..parameters import Values
from ..profiles import Profile
from ..simd.compiling import inlined, kernel
from ..simd.kernels import (
    as_lanes,
    corners_of,
    empty_columns,
    empty_lanes,
    load_row,
    locate,
    lookup,
    lookup_2d,
    lookup_lanes,
)
from ..simd.lanes import WIDTH, Lanes, exp, lane, load, log, spread, store
from ..trees import Timings
from ..trees.forest import Forest, Nodes
from .equations import Step, mutual_energy, orbital_energy, unresolved_coefficients
from .rules import Rule, apply_rule, named_parameters

LOG_RATIO_START, LOG_RATIO_STEP = -16.0, 0.04  # the grid in ln(m/M1) of the unresolved mass's coefficients


class _Sizes(NamedTuple):
    """What no parameter changes, for each node.

    Its small halo is the largest unresolved one, of mass m = min(M_res, Mu), or at a leaf the leaf itself.
    """

    resolution: Array
    log_resolution: Array
    cell: Array  # of the small halo's orbit
    place: Array  # of m/M1 in the table of coefficients
    row: Array  # of m in the table of leaves
    host: Array  # M1^(2/3)
    small: Array  # m^(5/3), over M_res except at a leaf


class _Masses(NamedTuple):
    resolution: Array
    small: Array
    host: Array
    share: Array  # m/M_res, or at a leaf m
    cell: Array


class _Scales(NamedTuple):
    """What only the times change, as (node, lane) or (node, 1)."""

    epoch: Array
    velocity_squared: Array  # the main progenitor's G M/r
    internal: Array  # E(m)/M_res, or a leaf's own energy


class _Points(NamedTuple):
    """The points in parameter space, in lanes."""

    values: Array  # of the rule's parameters
    coefficients: Array  # (m/M1, 3, lane): C_φ, C_K/2(1 + x), C_int
    mean_square: Array  # (cell, lane) of the speed


class _Universe(NamedTuple):
    series: Array  # of the background
    variance: Array  # σ² against ln M
    slope: Array  # α, likewise
    smooth_power: float  # (1 - γ1)/2


class _Room(NamedTuple):
    wanted: Array  # the nodes to report, in rising order
    found: Array  # their energies
    stack: Array  # the energies of secondaries that the branch being walked has yet to meet
    speeds: Array


def walk_energies(
    rule: Rule, profile: Profile, timings: Timings, nodes: Array, points: Sequence[Values], dampings: Sequence[float]
) -> Array:
    """Energies (point, node) in Msun (km/s)², from one pass over the trees. `dampings` are appendix A's γ."""
    forest, cosmology = timings.forest, timings.forest.cosmology
    if _Sizes not in forest.memo:
        forest.memo[_Sizes] = _measure(forest)
    sizes, depth = forest.memo[_Sizes]
    if (_Scales, profile) not in timings.memo:
        scales = _Scales(timings.epoch, empty_columns(*timings.epoch.shape), empty_columns(*timings.epoch.shape))
        _scale(forest.main, sizes, background(cosmology).series, _leaves(cosmology, profile), scales)
        timings.memo[_Scales, profile] = scales

    speeds = speed_tables(*points, *[points[-1]] * (WIDTH - len(points)))
    values = as_lanes([[point[name] for name in rule.names] for point in points])
    coefficients = _coefficients(tuple(dampings))
    in_lanes = _Points(values, coefficients, speeds.mean_square[speeds.row].astype(np.float32))
    universe = _Universe(background(cosmology).series, *_spectrum(cosmology), (1 - float(forest.gamma1)) / 2)
    wanted, repeats = np.unique(nodes, return_inverse=True)
    room = _Room(wanted.astype(np.int64), empty_lanes(wanted.size), empty_lanes(depth), empty_lanes(1))
    walk = _walk if rule.is_ours else _walk_uncached
    walk(rule, forest.nodes, sizes, timings.memo[_Scales, profile], in_lanes, speeds, universe, room)
    return room.found[repeats, : len(points)].T.astype(float)


@lru_cache(maxsize=16)
def _spectrum(cosmology: Cosmology) -> tuple[Array, Array]:
    return cosmology.sigma(np.exp(LOG_MASS)) ** 2, cosmology.sigma_slope(np.exp(LOG_MASS))


@lru_cache(maxsize=16)
def _leaves(cosmology: Cosmology, profile: Profile) -> Array:
    return corners_of(leaf_energies(cosmology, profile))


@lru_cache(maxsize=64)
def _coefficients(gammas: tuple[float, ...]) -> Array:
    return as_lanes([_coefficient_table(gamma) for gamma in gammas])


@lru_cache(maxsize=128)
def _coefficient_table(gamma: float) -> Array:
    ratio = np.exp(np.arange(LOG_RATIO_START, 0.0, LOG_RATIO_STEP))
    potential, kinetic, internal = unresolved_coefficients(gamma, ratio)
    return np.column_stack([potential, kinetic / (2 * (1 + ratio)), internal])


def _measure(forest: Forest) -> tuple[_Sizes, int]:
    """The sizes, and the most branches that a walk holds at once."""
    resolution, small, host, share = np.empty((4, forest.mass.size), np.float32)
    cell = np.empty(forest.mass.size, np.uint8)
    masses = _Masses(resolution, small, host, share, cell)
    depth = _find_masses(forest.offsets, forest.resolution, forest.nodes, masses)
    log_small, log_host = np.log(small), np.log(host)
    place = (log_small - log_host - LOG_RATIO_START) / LOG_RATIO_STEP
    row = (log_small - LOG_MASS_START) / TABLE_MASS_STEP
    powers = np.exp(2 / 3 * log_host), np.exp(2 / 3 * log_small) * share
    return _Sizes(resolution, np.log(resolution), cell, place, row, *powers), depth


@kernel
def _find_masses(offsets: Array, resolution: Array, nodes: Nodes, masses: _Masses) -> int:
    waiting = deepest = 0
    for tree in range(resolution.size - 1, -1, -1):
        for index in range(offsets[tree + 1] - 1, offsets[tree] - 1, -1):
            node = np.uint64(index)
            leaf = nodes.main[node] < 0
            small = nodes.mass[node] if leaf else min(resolution[tree], nodes.accreted[node] * nodes.mass[node])
            host = nodes.mass[node if leaf else np.uint64(nodes.main[node])]
            masses.resolution[node], masses.small[node], masses.host[node] = resolution[tree], max(small, 1e-30), host
            masses.share[node] = small if leaf else small / resolution[tree]
            masses.cell[node] = cell_of(host, small / host)
            waiting += int(leaf) - int(nodes.secondary[node] >= 0)
            deepest = max(deepest, waiting)
    return deepest


@kernel
def _scale(main: Array, sizes: _Sizes, series: Array, leaves: Array, scales: _Scales) -> None:
    """A node's scales are those at its main progenitor's time, which is that of the next node."""
    epoch, velocity_squared, internal = scales
    for at in range(0, epoch.size, WIDTH):
        store(internal, (0, at), compactness_at(series, load(epoch, (0, at))))
    for node in range(np.uint64(0), np.uint64(main.size)):
        host = node + np.uint64(main[node] >= 0)
        if epoch.shape[1] == 1:
            binding = lookup_2d(leaves[:, :, 0], sizes.row[node], epoch[host, 0] * (1 / TABLE_EPOCH_STEP))
            velocity_squared[node, 0] = G * sizes.host[node] * internal[host, 0]
            internal[node, 0] = binding * sizes.small[node] * internal[host, 0]
        else:
            bindings = lookup_lanes(leaves, sizes.row[node], load(epoch, host) * (1 / TABLE_EPOCH_STEP))
            store(velocity_squared, node, G * sizes.host[node] * load(internal, host))
            store(internal, node, bindings * sizes.small[node] * load(internal, host))


@inlined
def _coefficient(points: _Points, place: float, which: int) -> Lanes:
    low, high, share = locate(place, points.coefficients.shape[0])
    lower = load(points.coefficients, (low, which))
    return lower + share * (load(points.coefficients, (high, which)) - lower)


@inlined
def _speeds(speeds: Speeds, cell: int, ratio: float, deviate: float, room: Array) -> Lanes:
    """One orbit's speed under each point's distribution."""
    previous, speed = -1, 0.0
    for point in range(WIDTH):
        if speeds.row[cell, point] != previous:
            previous = speeds.row[cell, point]
            speed = bound_speed(speeds, previous, ratio, deviate)
            if speeds.first[cell + 1] - speeds.first[cell] == 1:
                return spread(speed)
        room[0, point] = speed
    return load(room, 0)


@inlined
def _at_mass(table: Array, log_mass: float) -> float:
    return lookup(table, (log_mass - LOG_MASS_START) * (1 / LOG_MASS_STEP))


@inlined
def _smooth_share(universe: _Universe, log_mass: float, log_resolution: float) -> Lanes:
    """What is accreted from beyond the least mass that collapses, over all that is unresolved."""
    variance = _at_mass(universe.variance, log_mass)
    resolved = max(_at_mass(universe.variance, log_resolution) - variance, 0.0)
    share = (resolved + 1e-12) / (max(universe.variance[0] - variance, resolved) + 1e-12)
    return exp(universe.smooth_power * log(spread(share)))


def _walk_nodes(
    rule: Rule,
    nodes: Nodes,
    sizes: _Sizes,
    scales: _Scales,
    points: _Points,
    speeds: Speeds,
    universe: _Universe,
    room: _Room,
) -> None:
    """Go backwards through the nodes, so that each comes after its progenitors. What a rule ignores costs nothing."""
    parameters = named_parameters(rule, points.values)
    energy, top, left = spread(0.0), 0, room.wanted.size
    for index in range(nodes.mass.size - 1, -1, -1):
        node = np.uint64(index)
        if nodes.main[node] < 0:
            store(room.stack, top, energy)
            top += 1
            energy = load_row(scales.internal, node)
        else:
            host = np.uint64(index + 1)
            mass, host_mass = nodes.mass[node], nodes.mass[host]
            unresolved_mass = nodes.accreted[node] * mass
            velocity_squared = load_row(scales.velocity_squared, node)
            potential = _coefficient(points, sizes.place[node], 0)
            kinetic = _coefficient(points, sizes.place[node], 1) * load(points.mean_square, sizes.cell[node])
            internal = _coefficient(points, sizes.place[node], 2) * load_row(scales.internal, node)
            unresolved = unresolved_mass * (velocity_squared * (kinetic - potential) + internal)

            secondary_mass, ratio, secondary, orbital = 0.0, 0.0, spread(0.0), spread(0.0)
            if nodes.secondary[node] >= 0:
                top -= 1
                secondary = load(room.stack, top)
                secondary_mass = nodes.mass[np.uint64(nodes.secondary[node])]
                ratio = secondary_mass / host_mass
                speed = _speeds(speeds, cell_of(host_mass, ratio), ratio, nodes.orbit[node], room.speeds)
                orbital = orbital_energy(secondary_mass, ratio, velocity_squared, speed)
                unresolved += mutual_energy(secondary_mass, unresolved_mass, host_mass, velocity_squared)

            epoch, log_host = load_row(scales.epoch, host), nodes.log_mass[host]
            log_halfway = nodes.log_mass[node] + lane(log(spread(1 - 0.5 * nodes.accreted[node])), 0)
            barrier = exp(epoch + log_threshold_at(universe.series, epoch))
            step = Step(
                energy,
                secondary,
                orbital,
                ratio,
                unresolved,
                mass,
                host_mass,
                secondary_mass,
                unresolved_mass,
                velocity_squared,
                barrier * (1 / math.sqrt(_at_mass(universe.variance, log_host))),
                _at_mass(universe.slope, log_host),
                log_scale_at(universe.series, load_row(scales.epoch, node)) - log_scale_at(universe.series, epoch),
                sizes.resolution[node],
                _smooth_share(universe, log_halfway, sizes.log_resolution[node]),
            )
            energy = apply_rule(rule, step, parameters)
        if left and index == room.wanted[left - 1]:
            left -= 1
            store(room.found, left, energy)


_walk, _walk_uncached = kernel(_walk_nodes), kernel(_walk_nodes, cached=False)
