"""The model of Ludlow et al. (2016): a halo's inner density remembers when its inner mass collapsed."""

from collections.abc import Sequence

import numpy as np

from .base import ConcentrationModel
from .compiling import kernel
from .epochs import EPOCHS, background
from .kernels import Array
from .parameters import Parameter, Values
from .profiles import MAX_CONCENTRATION, MIN_CONCENTRATION
from .trees import Trees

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
        return self._solve(trees, nodes, [values])[0]

    def at_points(self, trees: Trees, nodes: Array, points: Sequence[Values]) -> Sequence[Array] | Array:
        if type(self).concentration is not Ludlow.concentration:  # a subclass has its own
            return super().at_points(trees, nodes, points)
        return self._solve(trees, nodes, points)

    def _solve(self, trees: Trees, nodes: Array, points: Sequence[Values]) -> Array:
        values = {name: np.tile([point[name] for point in points], nodes.size) for name in ("C", "f")}
        cosmology, forest, nodes = trees.cosmology, trees.forest, np.repeat(nodes, len(points))
        mass, redshift, shape = trees.mass[nodes], trees.redshift(nodes), self.shape(trees, nodes)
        density = cosmology.halo_density(redshift)
        to_200c = cosmology.halo_density(redshift, "200c") / density
        earlier = background(cosmology).redshift
        log_critical = np.log(cosmology.critical_density(earlier))
        contrast = cosmology.halo_density(earlier, "200c") / cosmology.halo_density(earlier)
        progenitor_ratio = self.profile.convert(PROGENITOR_CONCENTRATION, contrast)[1]
        arrays = forest.mass, forest.main, forest.end, forest.accreted, trees.epoch

        # A higher concentration asks for an earlier collapse, when less mass had gathered.
        log_trial = np.full(nodes.size, np.log(MIN_CONCENTRATION * MAX_CONCENTRATION) / 2)
        step = np.log(MAX_CONCENTRATION / MIN_CONCENTRATION) / 4
        for _ in range(BISECTIONS):
            trial = np.exp(log_trial)
            inner = self.profile.scale_mass_fraction(trial, shape)
            epoch = np.interp(np.log(density * inner * trial**3 / values["C"]), log_critical, EPOCHS)
            threshold = values["f"] * mass * self.profile.convert(trial, to_200c, shape)[1]
            ratio = np.interp(epoch, EPOCHS, progenitor_ratio)
            gathered = ratio * collapsed_mass(*arrays, nodes, epoch, threshold / ratio)
            log_trial += np.where(gathered > inner * mass, step, -step)
            step /= 2
        return np.exp(log_trial).reshape(-1, len(points)).T


@kernel
def collapsed_mass(
    mass: Array,
    main: Array,
    end: Array,
    accreted: Array,
    epoch: Array,
    nodes: Array,
    when: Array,
    threshold: Array,
) -> Array:
    """For each node, the summed mass at epoch `when` of its progenitors above `threshold`."""
    result = np.zeros(nodes.size)
    for i in range(nodes.size):
        node, lightest = np.int64(nodes[i]), (1 - TAPER) * threshold[i]
        while node < end[nodes[i]]:
            if main[node] < 0 or mass[node] <= lightest:
                node = end[node]
            elif epoch[node + 1] < when[i]:
                node += 1
            else:
                elapsed = max(when[i] - epoch[node], 0.0) / (epoch[node + 1] - epoch[node] + 1e-30)
                then = mass[node] * (1 - accreted[node] * elapsed)
                counted = min(max((then - lightest) / (2 * TAPER * threshold[i]), 0.0), 1.0)
                result[i] += then * counted**2 * (3 - 2 * counted)
                node = end[node]
    return result
