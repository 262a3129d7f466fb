"""The random walk in energy of Johnson, Benson & Grin (2021). Energies are in Msun (km/s)².

To change the model, edit the three equations at the top. Everything else, the fast likelihood
included, is computed from them.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.special import hyp2f1

from .base import ConcentrationModel
from .compiling import inlined, kernel
from .cosmology import LOG_MASS_START, G
from .epochs import EPOCH_STEP, background
from .forest import Forest
from .kernels import Array, locate, lookup, lookup_2d
from .leaves import TABLE_EPOCH_STEP, TABLE_MASS_STEP, leaf_energies
from .orbits import ORBIT_PARAMETERS, Speeds, bound_speed, cell_of, speed_tables, unused_by_energies
from .parameters import Parameter, Values
from .trees import Trees

TILT_PIVOT = 0.45  # a typical peak height of COCO's halos


@inlined
def halo_energy(
    main: float, merged: float, ratio: float, unresolved: float, b: float, gamma: float, beta: float
) -> float:
    """Equation 5: the main progenitor's energy passes unchanged, and what it accretes is boosted.

    `merged` is the internal and orbital energy of a secondary progenitor of mass ratio `ratio`.
    """
    return main + (1 + b) * ((1 + ratio) ** -gamma * merged + beta * unresolved)


@inlined
def orbital_energy(mass: float, ratio: float, velocity_squared: float, speed: float) -> float:
    """Equation 6. `velocity_squared` is the host's G M/r, and `speed` is in units of its root."""
    return mass * velocity_squared * (0.5 * speed**2 / (1 + ratio) - 1)


@inlined
def mutual_energy(mass: float, unresolved_mass: float, host_mass: float, velocity_squared: float) -> float:
    """Between a merging halo and the unresolved mass that falls in with it: -2 G M2 Mu / r1."""
    return -2 * mass * unresolved_mass * velocity_squared / host_mass


def unresolved_coefficients(gamma: float, ratio: Array) -> tuple[Array, Array, Array]:
    """C_φ, C_K and C_int of appendix A, for unresolved halos up to `ratio` times their host's mass."""
    power = 8 / 3 - 1.93
    return (
        hyp2f1(gamma, 0.1, 1.1, -ratio),
        hyp2f1(gamma + 1, 0.1, 1.1, -ratio),
        0.07 / power * hyp2f1(gamma, power, power + 1, -1 / ratio),
    )


class RandomWalk(ConcentrationModel):
    """A halo's energy is the sum of what it accreted, and its concentration follows from its energy."""

    label = "Random walk"
    parameters = (
        Parameter("b", 0.673, "b", uniform=(-1.0, 1.0), limits=(-1.0, 10.0)),
        Parameter("gamma", 1.518, r"\gamma", uniform=(-2.0, 2.0), limits=(-10.0, 10.0)),
        Parameter("beta", 0.55, r"\beta", limits=(0.0, 5.0)),
        Parameter("tilt", 0.0, r"\kappa_\nu", limits=(-2.0, 2.0)),  # c ∝ ν^tilt; the published model has none
        *ORBIT_PARAMETERS,
    )

    def inert(self, max_mass: float) -> frozenset[str]:
        return unused_by_energies(max_mass)

    def concentration(self, trees: Trees, nodes: Array, values: Values) -> Array:
        return self._from_energies(trees, nodes, [values])[0]

    def at_points(self, trees: Trees, nodes: Array, points: Sequence[Values]) -> Sequence[Array] | Array:
        if type(self).concentration is not RandomWalk.concentration:  # a subclass has its own
            return super().at_points(trees, nodes, points)
        return self._from_energies(trees, nodes, points)

    def _from_energies(self, trees: Trees, nodes: Array, points: Sequence[Values]) -> Array:
        unit, height = G * trees.mass[nodes] ** 2 / trees.virial_radius(nodes), trees.peak_height(nodes)
        found = self.profile.concentration(self.energies(trees, nodes, points) / unit, self.profile.shape(height))
        return found * (height / TILT_PIVOT) ** np.array([[values["tilt"]] for values in points])

    def energies(self, trees: Trees, nodes: Array, points: Sequence[Values]) -> Array:
        """(point, node), from one pass over the trees."""
        forest, key = trees.forest, (RandomWalk, self.profile.name)
        if RandomWalk not in forest.memo:
            forest.memo[RandomWalk] = _geometry(forest)
        cell, place, *sizes = forest.memo[RandomWalk]
        if key not in trees.memo:
            tables = background(trees.cosmology).compactness, leaf_energies(trees.cosmology, self.profile)
            trees.memo[key] = _energy_scales(forest.main, trees.epoch, *sizes, *tables)
        order = sorted(range(len(points)), key=lambda index: points[index]["gamma"])
        b, gamma, beta = (np.array([points[index][name] for index in order]) for name in ("b", "gamma", "beta"))
        gammas, starts = np.unique(gamma, return_index=True)
        bounds = np.append(starts, gamma.size).astype(np.uint32) if gamma.size > 1 else None
        groups = gammas, bounds, np.array([*map(_coefficient_table, gammas)])
        speeds, (wanted, repeats) = (
            speed_tables(*(points[index] for index in order)),
            np.unique(nodes, return_inverse=True),
        )
        arrays = forest.mass, forest.main, forest.secondary, forest.accreted, forest.orbit, cell, place
        energy = _walk(wanted, *arrays, *trees.memo[key], *groups, speeds, speeds.mean_square[speeds.row], b, beta)
        return energy[np.ix_(repeats, np.argsort(order))].T


_LOG_RATIO_START, _LOG_RATIO_STEP = -16.0, 0.04


@lru_cache(maxsize=128)
def _coefficient_table(gamma: float) -> Array:
    ratio = np.exp(np.arange(_LOG_RATIO_START, 0.0, _LOG_RATIO_STEP))
    potential, kinetic, internal = unresolved_coefficients(gamma, ratio)
    return np.column_stack([potential, kinetic / (2 * (1 + ratio)), internal])


def _geometry(forest: Forest) -> tuple[Array, ...]:
    """What the walk needs of each node that no parameter changes.

    The small halo is the largest unresolved one, of mass m = min(M_res, Mu), or at a leaf the leaf itself.
    """
    small, host, divisor, cell = _small_halos(
        forest.offsets, forest.roots.resolution, forest.mass, forest.main, forest.accreted
    )
    log_small, log_host = np.log(small), np.log(host)
    place = (log_small - log_host - _LOG_RATIO_START) / _LOG_RATIO_STEP
    row = (log_small - LOG_MASS_START) / TABLE_MASS_STEP
    return cell, place, row, np.exp(2 / 3 * log_host), np.exp(2 / 3 * log_small) * (small / divisor)


@kernel
def _small_halos(
    offsets: Array, resolution: Array, mass: Array, main: Array, accreted: Array
) -> tuple[Array, Array, Array, Array]:
    small, host = np.empty(mass.size, np.float32), np.empty(mass.size, np.float32)
    divisor, cell = np.empty(mass.size, np.float32), np.empty(mass.size, np.uint8)
    for tree in range(resolution.size):
        for node in range(np.uint64(offsets[tree]), np.uint64(offsets[tree + 1])):
            leaf = main[node] < 0
            own = mass[node] if leaf else min(resolution[tree], accreted[node] * mass[node])
            around = mass[node if leaf else np.uint64(main[node])]
            small[node], host[node], divisor[node] = own, around, 1.0 if leaf else resolution[tree]
            cell[node] = cell_of(around, own / around)
    return small, host, divisor, cell


@kernel
def _energy_scales(
    main: Array,
    epoch: Array,
    row: Array,
    host_size: Array,
    small_size: Array,
    compactness: Array,
    leaf: Array,
) -> tuple[Array, Array]:
    """What only the times change: the main progenitor's G M/r, and E(m)/M_res or a leaf's own energy."""
    velocity_squared, internal = np.empty(main.size, np.float32), np.empty(main.size)
    for node in range(main.size):
        when = epoch[np.uint64(node + (main[node] >= 0))]
        inverse_radius = lookup(compactness, when * (1 / EPOCH_STEP))
        velocity_squared[node] = G * host_size[node] * inverse_radius
        binding = lookup_2d(leaf, row[node], when * (1 / TABLE_EPOCH_STEP))
        internal[node] = binding * small_size[node] * inverse_radius
    return velocity_squared, internal


@kernel
def _walk(
    wanted: Array,
    mass: Array,
    main: Array,
    secondary: Array,
    accreted: Array,
    orbit: Array,
    cell: Array,
    place: Array,
    velocity_squared: Array,
    internal: Array,
    gammas: Array,
    starts: Array | None,
    coefficients: Array,
    speeds: Speeds,
    mean_square: Array,
    b: Array,
    beta: Array,
) -> Array:
    """Energies (wanted node, point). Points that share a γ or an orbit share its cost, and are vectorised.

    `starts` divides the points by γ. For one point it is None, which compiles the loops over points away.
    Row `top` of `waiting` is the branch being walked. Those below are secondaries that it has yet to meet.
    """
    top = deepest = 0
    for i in range(mass.size - 1, -1, -1):
        top += int(main[np.uint64(i)] < 0) - int(secondary[np.uint64(i)] >= 0)
        deepest = max(deepest, top)
    result, waiting = np.empty((wanted.size, b.size)), np.empty((deepest, b.size))
    orbital, left, top = np.empty(speeds.lowest.size), wanted.size, -1
    for step in range(mass.size):
        node = np.uint64(mass.size - 1 - step)
        if main[node] < 0:
            top += 1
            for point in range(1 if starts is None else b.size):
                waiting[np.uint64(top), point] = internal[node]
        else:
            own, merging = np.uint64(top), secondary[node] >= 0
            unresolved_mass, squared, small = accreted[node] * mass[node], velocity_squared[node], cell[node]
            ratio, mutual, big = 0.0, 0.0, 0
            if merging:
                other, host_mass = mass[np.uint64(secondary[node])], mass[np.uint64(main[node])]
                ratio, mutual = other / host_mass, mutual_energy(other, unresolved_mass, host_mass, squared)
                big, top = cell_of(host_mass, ratio), top - 1
                for row in range(speeds.first[big], speeds.first[big + 1]):
                    orbital[row] = orbital_energy(other, ratio, squared, bound_speed(speeds, row, ratio, orbit[node]))
            low, high, share = locate(place[node], coefficients.shape[1])
            for group in range(1 if starts is None else gammas.size):
                first, last = (np.uint32(0), np.uint32(1)) if starts is None else (starts[group], starts[group + 1])
                potential = _between(coefficients[group, low, 0], coefficients[group, high, 0], share)
                kinetic = _between(coefficients[group, low, 1], coefficients[group, high, 1], share)
                binding = _between(coefficients[group, low, 2], coefficients[group, high, 2], share)
                gamma, rest = gammas[group], unresolved_mass * (binding * internal[node] - squared * potential) + mutual
                kinetic *= unresolved_mass * squared
                if merging:
                    below = np.uint64(top)
                    for p in range(first, last):
                        merged = waiting[below, p] + orbital[speeds.row[big, p]]
                        unresolved = rest + kinetic * mean_square[small, p]
                        waiting[below, p] = halo_energy(
                            waiting[own, p], merged, ratio, unresolved, b[p], gamma, beta[p]
                        )
                else:
                    for p in range(first, last):
                        unresolved = rest + kinetic * mean_square[small, p]
                        waiting[own, p] = halo_energy(waiting[own, p], 0.0, 0.0, unresolved, b[p], gamma, beta[p])
        if left and np.int64(node) == wanted[left - 1]:
            left -= 1
            for point in range(b.size):
                result[left, point] = waiting[top, point]
    return result


@inlined
def _between(low: float, high: float, share: float) -> float:
    return low + share * (high - low)
