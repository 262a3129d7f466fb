"""The model of Ludlow et al. (2016): a halo's inner density remembers when its inner mass collapsed."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .base import ConcentrationModel
from .compiling import inlined, kernel
from .cosmology import Cosmology
from .epochs import EPOCHS, background
from .kernels import Array
from .parameters import Parameter, Values
from .profiles import MAX_CONCENTRATION, MIN_CONCENTRATION, Profile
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
        cosmology, tables = forest.roots.cosmology, background(forest.roots.cosmology)
        contrast, share = (np.array([[point[name]] for point in points]) for name in ("C", "f"))
        mass, now = forest.mass[nodes], timings.epochs(nodes, len(points))
        redshift = np.interp(now, EPOCHS, tables.redshift)
        shape = self.profile.shape(peak_height(cosmology, mass, now))
        density = cosmology.halo_density(redshift)
        to_200c = cosmology.halo_density(redshift, "200c") / density
        log_critical, progenitor_ratio = _earlier(cosmology, self.profile)
        history = _History(forest.mass, forest.main, forest.end, forest.accreted, timings.epoch)

        # A higher concentration asks for an earlier collapse, when less mass had gathered.
        log_trial = np.full(now.shape, np.log(MIN_CONCENTRATION * MAX_CONCENTRATION) / 2)
        step = np.log(MAX_CONCENTRATION / MIN_CONCENTRATION) / 4
        gathered = np.empty(now.shape)
        for _ in range(BISECTIONS):
            trial = np.exp(log_trial)
            inner = self.profile.scale_mass_fraction(trial, shape)
            epoch = np.interp(np.log(density * inner * trial**3 / contrast), log_critical, EPOCHS)
            threshold = share * mass * self.profile.convert(trial, to_200c, shape)[1]
            ratio = np.interp(epoch, EPOCHS, progenitor_ratio)
            _gather(history, np.asarray(nodes, np.int64), epoch, np.ascontiguousarray(threshold / ratio), gathered)
            log_trial += np.where(ratio * gathered > inner * mass, step, -step)
            step /= 2
        return np.exp(log_trial)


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


@kernel
def _gather(history: _History, nodes: Array, when: Array, threshold: Array, result: Array) -> None:
    for i in range(nodes.size):
        for point in range(result.shape[0]):
            lane = min(point, history.epoch.shape[1] - 1)
            result[point, i] = _collapsed_mass(history, nodes[i], lane, when[point, i], threshold[point, i])
