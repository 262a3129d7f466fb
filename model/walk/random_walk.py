"""The random walk as a concentration model."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..base import ConcentrationModel
from ..cosmology import G
from ..cosmology.epochs import EPOCHS, background
from ..orbits import ORBIT_PARAMETERS, unused_by_energies
from ..parameters import Parameter, Values
from ..trees import Timings, Trees, peak_height
from .equations import halo_energy
from .recursion import walk_energies
from .rules import get_rule

TILT_PIVOT = 0.45  # a typical peak height of COCO's halos
_ORBIT_NAMES = {parameter.name for parameter in ORBIT_PARAMETERS}


class Damping(Parameter):
    """The paper's γ, which also damps the unresolved halos. Another parameter of the same name does not."""


class RandomWalk(ConcentrationModel):
    """A halo's energy is the sum of what it accreted, and its concentration follows from its energy.

    To change the physics, subclass it: write `energy(step, p)`, and add to `parameters` whatever that reads from `p`.
    """

    label = "Random walk"
    parameters: tuple[Parameter, ...] = (
        Parameter("b", 0.673, "b", uniform=(-1.0, 1.0), limits=(-1.0, 10.0)),
        Damping("gamma", 1.518, r"\gamma", uniform=(-2.0, 2.0), limits=(-10.0, 10.0)),
        Parameter("beta", 0.55, r"\beta", limits=(0.0, 5.0)),
        Parameter("tilt", 0.0, r"\kappa_\nu", limits=(-2.0, 2.0)),  # c ∝ ν^tilt; the published model has none
        *ORBIT_PARAMETERS,
    )
    energy = staticmethod(halo_energy)

    def factor(self, peak_height: Array, values: Values) -> Array:
        """What multiplies the concentrations that the energies give. This is internal."""
        return (peak_height / TILT_PIVOT) ** values["tilt"]

    def inert(self, max_mass: float) -> frozenset[str]:
        """The parameters of orbits that no halo of up to this virial mass, in Msun, takes its energy from."""
        return unused_by_energies(max_mass)

    def concentration(self, trees: Trees, nodes: Array, values: Values) -> Array:
        """r_vir / r_s of these nodes."""
        return self._from_energies(trees.in_lanes, nodes, [values])[0]

    def in_lanes(self, timings: Timings, nodes: Array, points: Sequence[Values]) -> Array:
        """This is internal."""
        if type(self).concentration is not RandomWalk.concentration:  # a subclass has its own
            return super().in_lanes(timings, nodes, points)
        return self._from_energies(timings, nodes, points)

    def _damping(self, values: Values) -> float:
        """The γ of `step.unresolved`: zero, unless the model keeps the paper's γ or the paper's rule."""
        is_kept = type(self).energy is halo_energy or any(isinstance(each, Damping) for each in self.parameters)
        return values.get("gamma", 0.0) if is_kept else 0.0

    def _from_energies(self, timings: Timings, nodes: Array, points: Sequence[Values]) -> Array:
        names = tuple(parameter.name for parameter in self.parameters if parameter.name not in _ORBIT_NAMES)
        rule, dampings = get_rule(type(self).energy, names), [self._damping(values) for values in points]
        energy = walk_energies(rule, self.profile, timings, nodes, points, dampings)
        cosmology, mass = timings.forest.cosmology, timings.forest.mass[nodes]
        epoch = timings.epochs(nodes, len(points))
        unit = G * mass ** (5 / 3) * np.interp(epoch, EPOCHS, background(cosmology).compactness)  # G M²/r
        height = peak_height(cosmology, mass, epoch)
        concentration = self.profile.concentration(energy / unit, self.profile.shape(height))
        return concentration * [self.factor(*pair) for pair in zip(height, points, strict=True)]
