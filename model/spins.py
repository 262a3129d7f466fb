"""The random walk in angular momentum of Benson, Behrens & Lu (2020), on the orbits that the energies use."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from .arrays import Array
from .cosmology import LOG_MASS_START, Cosmology, G
from .cosmology.epochs import EPOCH_STEP, background
from .leaves import TABLE_EPOCH_STEP, TABLE_MASS_STEP, leaf_energies
from .orbits import CELLS, ORBIT_PARAMETERS, Speeds, bound_speed, cell_of, speed_tables
from .parameters import Parameter, Values, complete
from .profiles import get_profile
from .simd.compiling import inlined, kernel
from .simd.kernels import lookup, lookup_2d, uniform
from .trees import Trees
from .trees.forest import Nodes

SPIN_PARAMETERS = (
    Parameter("spin_retention", 0.274, r"\epsilon", limits=(-5.0, 10.0)),
    Parameter("spin_alignment", 0.085, r"\alpha_\mathrm{s}", limits=(0.0, 5.0)),
    # The spins of halos with no resolved history follow Bett et al. (2007).
    Parameter("leaf_spin", 0.0420, r"\lambda_0", limits=(0.0, 0.5)),
    Parameter("leaf_spin_shape", 1.71, r"k_\lambda", limits=(0.3, 10.0)),
    # See `spin_factor`. The published walk has none of these.
    Parameter("spin_boost", 1.0, r"B_\lambda", limits=(0.01, 10.0)),
    Parameter("spin_rarity", 0.0, r"k_\nu", limits=(0.0, 10.0)),
    Parameter("spin_peak", 0.0, r"p_\nu", limits=(-1.0, 1.0)),
    # In dex: how much more a halo spins if its concentration is one sd under what its history predicts.
    Parameter("spin_coupling", 0.0, r"k_c", limits=(-1.0, 1.0)),
)
SPIN_NAMES = tuple(parameter.name for parameter in SPIN_PARAMETERS)
FACTOR_NAMES = "spin_boost", "spin_rarity", "spin_peak"
WALK_NAMES = *SPIN_NAMES[: SPIN_NAMES.index("spin_boost")], *(each.name for each in ORBIT_PARAMETERS)
HIGHEST_PEAK = 4.0  # no calibrating halo is higher, so the term in `spin_peak` rises no further
_STREAM = np.uint64(0x5851F42D4C957F2D)  # sets a tree's random numbers for spins apart from those that grew it
_SHARES = (np.arange(4096) + 0.5) / 4096


class _Roots(NamedTuple):
    offsets: Array
    seed: Array
    resolution: Array


class _Tables(NamedTuple):
    compactness: Array  # against epoch
    binding: Array  # G ε of a median halo, against mass and epoch
    leaf_spins: Array  # quantiles
    slopes: Array  # B of each cell of orbits
    mean_tangential: Array  # speed in each cell
    retention: float
    alignment: float


def angular_momentum(trees: Trees, values: Values, alignment: float | None = None) -> Array:
    """|J| of every node, in Msun Mpc km/s. Parameters that `values` lacks take their published values.

    Alignment is a 0.3% effect, so the spin that sets it is taken with a median halo's energy. J then does not
    depend on the concentration model.
    """
    forest, values = trees.forest, complete((*ORBIT_PARAMETERS, *SPIN_PARAMETERS)) | dict(values)
    walked = values | {"spin_alignment": values["spin_alignment"] if alignment is None else alignment}
    numbers = tuple(walked[name] for name in WALK_NAMES)
    if trees.memo.get("spin parameters") != numbers:  # a posterior's draws often share them
        roots, momentum = _Roots(forest.offsets, forest.seed, forest.resolution), np.empty((forest.mass.size, 3))
        _walk(roots, forest.nodes, trees.epoch, *_tables(trees.cosmology, numbers), momentum)
        trees.memo.update({"spin parameters": numbers, "angular momentum": np.linalg.norm(momentum, axis=1)})
    return trees.memo["angular momentum"].copy()


@lru_cache(maxsize=64)
def _tables(cosmology: Cosmology, numbers: tuple[float, ...]) -> tuple[_Tables, Speeds]:
    values = dict(zip(WALK_NAMES, numbers, strict=True))
    slopes = np.array([max(values[f"orbit_B_{cell}"], 1e-9) for cell in CELLS])
    chances, speeds = np.expm1(slopes[:, None] * _SHARES), speed_tables(values)
    mean_tangential = speeds.quantile.mean(axis=1) * (chances @ np.sqrt(1 - _SHARES**2)) / chances.sum(axis=1)
    shape = values["leaf_spin_shape"]
    tables = _Tables(
        background(cosmology).compactness,
        leaf_energies(cosmology, get_profile("nfw")),
        values["leaf_spin"] * (gammaincinv(shape, _SHARES[2::4]) / shape) ** (shape / 3),
        slopes,
        mean_tangential,
        values["spin_retention"],
        values["spin_alignment"],
    )
    return tables, speeds


def spins(trees: Trees, nodes: Array, energy: Array, values: Values) -> Array:
    """Peebles's λ of these nodes, whose profiles have the dimensionless `energy` ε."""
    mass = trees.mass[nodes]
    walked = spin_parameter(angular_momentum(trees, values)[nodes], mass, trees.virial_radius(nodes), energy)
    return walked * spin_factor(trees.cosmology.sigma_slope(mass), trees.peak_height(nodes), values)


def spin_factor(slope: Array, peak_height: Array, values: Values) -> Array:
    """What real halos have of the walk's spin: B 10^(p ν) / (1 + k α ν²), with α = -d ln σ / d ln M.

    The walk gives every halo the same orbits, but the rarer a halo is, the less it spins. α ν² measures that rarity:
    it is the slope in ln M of the mass function's exponential cut-off. The term in p gives some of that back
    to light halos at early times.
    """
    values = complete(SPIN_PARAMETERS) | dict(values)
    boost = values["spin_boost"] * 10 ** (values["spin_peak"] * np.minimum(peak_height, HIGHEST_PEAK))
    return boost / (1 + values["spin_rarity"] * slope * peak_height**2)


def spin_parameter(momentum: Array, mass: Array, radius: Array, energy: Array) -> Array:
    """λ = |J| √|E| / (G M^(5/2)), for a halo whose profile has the dimensionless `energy` ε."""
    return momentum * np.sqrt(np.abs(energy) / (G * mass**3 * radius))


@inlined
def _direction(state: np.uint64) -> tuple[np.uint64, float, float, float]:
    state, height = uniform(state)
    state, turn = uniform(state)
    across = 2 * math.sqrt(height * (1 - height))
    return state, across * math.cos(2 * math.pi * turn), across * math.sin(2 * math.pi * turn), 2 * height - 1


@inlined
def radial_share(state: np.uint64, slope: float) -> float:
    """y = v_r/v, with density ∝ exp(B y) - 1. It is drawn by rejection under a density ∝ y."""
    while True:
        state, square = uniform(state)
        state, deviate = uniform(state)
        share = math.sqrt(square)
        if not deviate * share * math.expm1(slope) > math.expm1(slope * share):
            return share


@kernel
def _walk(roots: _Roots, nodes: Nodes, epoch: Array, tables: _Tables, speeds: Speeds, momentum: Array) -> None:
    offsets, seed, resolution = roots
    mass, log_mass, main, secondary, accreted, _, orbit = nodes
    compactness, binding, leaf_spins, slopes, mean_tangential, retention, alignment = tables
    for tree in range(seed.size):
        state = seed[tree] ^ _STREAM
        for node in range(offsets[tree + 1] - 1, offsets[tree] - 1, -1):
            host = node + (main[node] >= 0)
            radius = math.exp(log_mass[host] / 3) / lookup(compactness, epoch[host] / EPOCH_STEP)
            row, column = (log_mass[host] - LOG_MASS_START) / TABLE_MASS_STEP, epoch[host] / TABLE_EPOCH_STEP
            circular = math.sqrt(G * mass[host] * radius)  # r V
            per_spin = mass[host] * circular * math.sqrt(G / abs(lookup_2d(binding, row, column)))
            if main[node] < 0:
                state, deviate = uniform(state)
                size = per_spin * lookup(leaf_spins, deviate * (leaf_spins.size - 1))
                state, x, y, z = _direction(state)
                momentum[node, 0], momentum[node, 1], momentum[node, 2] = size * x, size * y, size * z
                continue
            unresolved = accreted[node] * mass[node]
            ratio = min(resolution[tree], unresolved) / mass[host]
            mean = circular * mean_tangential[cell_of(mass[host], ratio)] * (1 + ratio) ** (-1 - retention)
            for axis in range(3):
                momentum[node, axis] = momentum[host, axis] * (1 + unresolved * mean * alignment / (3 * per_spin))
            other = secondary[node]
            if other >= 0:
                ratio = mass[other] / mass[host]
                cell = cell_of(mass[host], ratio)
                # Each merger draws from a stream of its own, so that a change in B disturbs no other.
                state, deviate = uniform(state)
                radial = radial_share(state ^ _STREAM, slopes[cell])
                tangential = bound_speed(speeds, cell, ratio, orbit[node]) * math.sqrt(1 - radial**2)
                size = mass[other] * circular * tangential * (1 + ratio) ** (-1 - retention)
                state, x, y, z = _direction(state)
                along = (x * momentum[host, 0] + y * momentum[host, 1] + z * momentum[host, 2]) / per_spin
                size *= 1 if 2 * deviate < 1 + alignment * along else -1
                momentum[node, 0] += momentum[other, 0] + size * x
                momentum[node, 1] += momentum[other, 1] + size * y
                momentum[node, 2] += momentum[other, 2] + size * z
