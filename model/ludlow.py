"""The model of Ludlow et al. (2016): a halo's inner density remembers when its inner mass collapsed."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .arrays import Array
from .base import ConcentrationModel
from .cosmology import Cosmology
from .cosmology.epochs import EPOCH_STEP, EPOCHS, background
from .parameters import Parameter, Values
from .profiles import MAX_CONCENTRATION, MIN_CONCENTRATION, Profile
from .simd.compiling import inlined, kernel
from .simd.kernels import Table, lookup, lookup_2d
from .trees import Timings, Trees, peak_height

TAPER = 0.2  # progenitors come to count over this range either side of the threshold, as a fraction of it
BISECTIONS = 17
PROGENITOR_CONCENTRATION = 4.0  # typical of a growing halo; it serves only to turn virial masses into M200c


class Ludlow(ConcentrationModel):
    """The mean density inside r_s is C times the critical density at the time when the progenitors
    heavier than f M200c together first held the mass that is now inside r_s. All masses are M200c.
    """

    label = "Ludlow et al. (2016)"
    parameters = (  # fiducial values from Benson, Ludlow & Cole (2019)
        Parameter("C", 625.0, "C", uniform=(100.0, 2000.0), limits=(1.0, 1e5)),
        Parameter("f", 0.061, "f", uniform=(0.005, 0.2), limits=(1e-6, 0.5)),
    )

    def concentration(self, trees: Trees, nodes: Array, values: Values) -> Array:
        """r_vir / r_s of these nodes."""
        return self._solve(trees.in_lanes, nodes, [values])[0]

    def in_lanes(self, timings: Timings, nodes: Array, points: Sequence[Values]) -> Array:
        """This is internal."""
        if type(self).concentration is not Ludlow.concentration:  # a subclass has its own
            return super().in_lanes(timings, nodes, points)
        return self._solve(timings, nodes, points)

    def _solve(self, timings: Timings, nodes: Array, points: Sequence[Values]) -> Array:
        """Concentrations (point, node) by bisection."""
        forest = timings.forest
        cosmology, tables = forest.cosmology, background(forest.cosmology)
        mass, now = forest.mass[nodes], timings.epochs(nodes, len(points))
        redshift = np.interp(now, EPOCHS, tables.redshift)
        density = cosmology.halo_density(redshift)
        halos = _Halos(
            np.asarray(nodes, np.int64),
            self.profile.shape(peak_height(cosmology, mass, now)),
            np.log(density / [[point["C"]] for point in points]),
            np.log(cosmology.halo_density(redshift, "200c") / density),
            np.array([point["f"] for point in points]),
        )
        halos = _Halos._make(map(np.ascontiguousarray, halos))
        history = _History(forest.mass, forest.main, forest.end, forest.accreted, timings.epoch)
        concentration = np.empty(now.shape)
        _bisect(history, halos, *self.profile.mass_tables, *_earlier(cosmology, self.profile), concentration)
        return concentration


@lru_cache(maxsize=16)
def _earlier(cosmology: Cosmology, profile: Profile) -> tuple[Array, Array]:
    """At each of `EPOCHS`: ln of the critical density, and a progenitor's M200c over its virial mass."""
    redshift = background(cosmology).redshift
    contrast = cosmology.halo_density(redshift, "200c") / cosmology.halo_density(redshift)
    return np.log(cosmology.critical_density(redshift)), profile.convert(PROGENITOR_CONCENTRATION, contrast)[1]


class _History(NamedTuple):
    mass: Array
    main: Array
    end: Array
    accreted: Array
    epoch: Array  # (node, lane) or (node, 1)


@inlined
def _collapsed_mass(history: _History, root: int, lane: int, when: float, threshold: float) -> float:
    """The summed mass, at epoch `when`, of a node's progenitors above `threshold`."""
    mass, main, end, accreted, epoch = history
    node, lightest, total = root, (1 - TAPER) * threshold, 0.0
    while node < end[root]:
        if main[node] < 0 or mass[node] <= lightest:
            node = end[node]
        elif epoch[node + 1, lane] < when:
            node += 1
        else:
            elapsed = max(when - epoch[node, lane], 0.0) / (epoch[node + 1, lane] - epoch[node, lane] + 1e-30)
            then = mass[node] * (1 - accreted[node] * elapsed)
            counted = min(max((then - lightest) / (2 * TAPER * threshold), 0.0), 1.0)
            total += then * counted * counted * (3 - 2 * counted)
            node = end[node]
    return total


class _Halos(NamedTuple):
    nodes: Array
    shape: Array  # (point, node), like the next two
    log_density: Array  # of the virial density over C
    log_to_200c: Array  # of the density of 200c over the virial one
    share: Array  # f of each point


@inlined
def _read(table: Table, shape: float, x: float) -> float:
    return lookup_2d(table.values, shape, (x - table.start) / table.step)


@inlined
def _epoch_index(log_critical: Array, wanted: float) -> float:
    """Where among `EPOCHS` the critical density is that high."""
    low, high = 0, log_critical.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if log_critical[middle] <= wanted else (low, middle)
    return low + min(max((wanted - log_critical[low]) / (log_critical[high] - log_critical[low]), 0.0), 1.0)


@kernel
def _bisect(
    history: _History, halos: _Halos, log_mass: Table, radius: Table, log_critical: Array, to_200c: Array, result: Array
) -> None:
    """A higher concentration asks for an earlier collapse, when less mass had gathered."""
    for i in range(halos.nodes.size):
        for point in range(result.shape[0]):
            node, shape, lane = halos.nodes[i], halos.shape[point, i], min(point, history.epoch.shape[1] - 1)
            log_c, step = (
                math.log(MIN_CONCENTRATION * MAX_CONCENTRATION) / 2,
                math.log(MAX_CONCENTRATION / MIN_CONCENTRATION) / 4,
            )
            for _ in range(BISECTIONS):
                log_enclosed = _read(log_mass, shape, log_c)
                log_inner = _read(log_mass, shape, 0.0) - log_enclosed
                index = _epoch_index(log_critical, halos.log_density[point, i] + log_inner + 3 * log_c)
                log_c200 = _read(radius, shape, 3 * log_c - log_enclosed - halos.log_to_200c[point, i])
                mass_200c = history.mass[node] * math.exp(halos.log_to_200c[point, i] + 3 * (log_c200 - log_c))
                ratio = lookup(to_200c, index)
                threshold = halos.share[point] * mass_200c / ratio
                gathered = ratio * _collapsed_mass(history, node, lane, index * EPOCH_STEP, threshold)
                log_c += step if gathered > math.exp(log_inner) * history.mass[node] else -step
                step /= 2
            result[point, i] = math.exp(log_c)
