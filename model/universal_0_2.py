"""The model "universal-0.2": the rule that release 0.2 called `universal`, and that its stored runs were fitted with.

    E = E1 (M/M1)^η g^-λ + (1 + μ)^-γ (E2 + B E_orb) - B e Mu V²

Over a step the scale factor grows by g. B is the boost, and e the binding of unresolved mass, which is that of the
lightest resolved halos. The rule needs a tree's mergers: on a main branch alone it is too low.
"""

import math
from typing import Any

from .arrays import Array
from .orbits import SCALE_FREE_ORBITS
from .parameters import Parameter, Values
from .walk import RandomWalk, Step

SLOPE_PIVOT = 0.1
PEAK_PIVOT = 2.0
HIGHEST_PEAK = 5.0  # hardly any progenitor of the calibrating halos is higher, so the boost rises no further
LIGHT_BINDING = 1 / 3  # -E_orb/(M2 V²) of light halos on bound orbits; Jiang et al. (2015) give 0.32 to 0.35
CLUMP_BINDING = 0.22  # what halos just under the resolution add to it. Set by convergence, and not fitted to data


def universal_energy(step: Step, p: Any) -> float:
    """The main progenitor's energy grows with its mass and fades with time. Infall and mergers add to it."""
    height = min(step.peak_height, HIGHEST_PEAK)
    boost = 1 + p.b + p.b_slope * (step.slope - SLOPE_PIVOT) + p.b_peak * (height * height - PEAK_PIVOT**2)

    # Unresolved mass arrives all through the step, so it meets the halo as that is halfway.
    growth = (step.mass - step.unresolved_mass / 2) / step.host_mass
    velocity_squared = step.velocity_squared * growth ** (2 / 3) * math.exp(-step.expansion / 2)
    clump_binding = CLUMP_BINDING * math.sqrt(min(step.resolution / step.host_mass, 1.0))
    binding = LIGHT_BINDING + step.smooth_share * p.smooth_binding + (1 - step.smooth_share) * clump_binding
    unresolved = -binding * step.unresolved_mass * velocity_squared

    inherited = step.main * (step.mass / step.host_mass) ** p.inheritance * math.exp(-p.fading * step.expansion)
    merged = (1 + step.ratio) ** -p.gamma * (step.secondary + boost * step.orbital)
    return inherited + merged + boost * unresolved


class FirstUniversal(RandomWalk):
    """A walk that was fitted to the histograms of MultiDark, Symphony and COZMIC alone."""

    label = "Universal walk of 0.2"
    parameters = (
        Parameter("b", -0.463, "b", uniform=(-1.0, 0.5), limits=(-1.0, 10.0)),
        Parameter("b_slope", 0.40, r"b_\alpha", uniform=(-1.0, 2.0), limits=(-10.0, 10.0)),
        Parameter("b_peak", 0.003, r"b_\nu", uniform=(-0.02, 0.04), limits=(-1.0, 1.0)),
        Parameter("smooth_binding", 0.092, r"e_\mathrm{s}", uniform=(-0.2, 0.3), limits=(-1.0, 5.0)),
        Parameter("fading", 0.169, r"\lambda", uniform=(-0.2, 0.6), limits=(-2.0, 2.0)),
        # Histograms of relaxed halos hardly constrain these two, which set how concentration depends on age.
        Parameter("inheritance", 0.8, r"\eta", limits=(0.0, 1.5)),
        Parameter("gamma", 0.9, r"\gamma", limits=(-10.0, 10.0)),
        *SCALE_FREE_ORBITS,
    )
    energy = staticmethod(universal_energy)

    def factor(self, peak_height: Array, values: Values) -> Array:
        """Nothing multiplies the concentrations that the energies give."""
        return peak_height**0
