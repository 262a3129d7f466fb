"""The equations of the random walk in energy (Johnson, Benson & Grin 2021). Energies are in Msun (km/s)².

Everything else, the fast likelihood included, is computed from them.
"""

from typing import Any, NamedTuple

from scipy.special import hyp2f1

from ..arrays import Array
from ..simd.compiling import inlined


class Step(NamedTuple):
    """One step of a merger tree, as an energy rule sees it. Energies are in Msun (km/s)², and masses in Msun."""

    main: float
    """The main progenitor's energy, E1."""
    secondary: float
    """The secondary progenitor's own energy, E2. Without one it is zero, like the next two."""
    orbital: float
    """The energy of the secondary's orbit, E_orb."""
    ratio: float
    """μ, the secondary's mass over the main progenitor's."""
    unresolved: float
    """The energy of the unresolved mass, E_u + E_mut."""
    mass: float
    """Of the halo that the step makes."""
    host_mass: float
    """Of the main progenitor."""
    secondary_mass: float
    unresolved_mass: float
    velocity_squared: float
    """The main progenitor's G M/r, in (km/s)²."""
    peak_height: float
    """The main progenitor's ν."""
    slope: float
    """α = -dlnσ/dlnM at the main progenitor's mass."""
    expansion: float
    """ln of the factor by which the universe expands over the step."""
    resolution: float
    """The tree's least resolved mass."""
    smooth_share: float
    """The share of the unresolved mass that is in no halo at all. It nears 1 under a cut-off in the spectrum."""


def halo_energy(step: Step, p: Any) -> float:
    """Equation 5: the main progenitor's energy passes unchanged, and what it accretes is boosted."""
    merged = (1 + step.ratio) ** -p.gamma * (step.secondary + step.orbital)
    return step.main + (1 + p.b) * (merged + p.beta * step.unresolved)


@inlined
def orbital_energy(mass: float, ratio: float, velocity_squared: float, speed: float) -> float:
    """Equation 6. `velocity_squared` is the host's G M/r, and `speed` is in units of its root."""
    return mass * velocity_squared * (0.5 / (1 + ratio) * speed * speed - 1)


@inlined
def mutual_energy(mass: float, unresolved_mass: float, host_mass: float, velocity_squared: float) -> float:
    """Between a merging halo and the unresolved mass that falls in with it: -2 G M2 Mu / r1."""
    return -2 * mass * unresolved_mass / host_mass * velocity_squared


def unresolved_coefficients(gamma: float, ratio: Array) -> tuple[Array, Array, Array]:
    """C_φ, C_K and C_int of appendix A, for unresolved halos up to `ratio` times their host's mass."""
    power = 8 / 3 - 1.93
    return (
        hyp2f1(gamma, 0.1, 1.1, -ratio),
        hyp2f1(gamma + 1, 0.1, 1.1, -ratio),
        0.07 / power * hyp2f1(gamma, power, power + 1, -1 / ratio),
    )
