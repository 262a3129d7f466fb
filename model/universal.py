"""The model "universal": one walk along the main branch for clusters, dwarfs and spectra with a cut-off.

Each shell of mass dM brings the energy V² dM, with V² = G M/r of the branch as the shell falls in. By the time that
the universe has expanded by the further factor e^t, that energy has aged and rung:

    -E = B (1 - 3η/5) ∫ dM V² (M0/M)^η (ν/2)^-κ A(t) R(t)
    A = e^(λ (1 - t)) [(1 + t)/2 e^((1 - t)/2)]^p        R = 1 - e^(-Γ t) (γ cos ωt - γ' sin ωt)

R follows a shell through its first pericentre and apocentre, which raise and lower the concentration (Wang et al.
2020). A merger is many shells that fall in at once, so the rule is the same whether or not a tree lists it.
"""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from .arrays import Array
from .base import ConcentrationModel
from .orbits import ORBIT_PARAMETERS, SCALE_FREE_ORBITS
from .parameters import Parameter, Values
from .scatter import Measure, Scatter
from .traits import Traits, slope_and_curvature
from .trees import Timings, Trees, timing_of
from .trees.shells import DEEPEST, SHARE, WIDTH, Shells, shells_of

SLOPE_PIVOT, CURVATURE_PIVOT, PEAK_PIVOT, CROSSINGS_PIVOT = 0.1, 0.1, 2.0, 2.0
HIGHEST_PEAK = 5.0  # no calibrating halo is higher, so the binding levels off there
HALOS_AT_ONCE = 2048  # their shells then stay in the processor's cache

RULE_PARAMETERS = (
    Parameter("b", -0.5112, "b", uniform=(-0.9, 0.0), limits=(-1.0, 10.0)),
    Parameter("b_slope", 1.387, r"b_\alpha", uniform=(-1.0, 3.0), limits=(-10.0, 10.0)),
    Parameter("b_peak", 0.0112, r"b_\nu", uniform=(-0.05, 0.05), limits=(-1.0, 1.0)),
    Parameter("smooth_binding", -0.364, r"b_s", uniform=(-1.0, 0.5), limits=(-5.0, 5.0)),
    Parameter("stalling", 0.125, r"b_t", limits=(-2.0, 2.0)),
    Parameter("inheritance", 0.031, r"\eta", limits=(-2.0, 1.5)),
    Parameter("peak_power", 0.18, r"\kappa", limits=(-2.0, 2.0)),
    Parameter("fading", -0.071, r"\lambda", uniform=(-0.5, 0.6), limits=(-2.0, 2.0)),
    Parameter("contraction", 2.14, "p_t", limits=(-5.0, 5.0)),
    Parameter("gamma", 0.99, r"\gamma", limits=(-10.0, 10.0)),
    Parameter("ring_sine", 1.45, r"\gamma'", limits=(-10.0, 10.0)),
    Parameter("ring_damping", 9.9, r"\Gamma", limits=(0.0, 100.0)),
    Parameter("ring_frequency", 24.31, r"\omega", limits=(0.0, 100.0)),
)
SCATTER_PARAMETERS = (
    Parameter("settling", 0.92, "k", limits=(-5.0, 5.0)),
    Parameter("late_scatter", 0.092, r"w_\Lambda", limits=(-5.0, 5.0)),
    Parameter("late_scatter_peak", -0.307, r"w_\nu", limits=(-5.0, 5.0)),
    Parameter("late_scatter_cutoff", 1.78, "w_s", limits=(-10.0, 10.0)),
    Parameter("broad_share", 0.071, "f", limits=(0.0, 1.0)),
    Parameter("broad_width", 2.051, "q", limits=(0.0, 10.0)),
    Parameter("skew", -0.37, "d_0", limits=(-5.0, 5.0)),
    Parameter("skew_slope", 6.98, "d_1", limits=(-30.0, 30.0)),
    Parameter("relaxed_shift", 0.1347, "m", limits=(-1.0, 1.0)),
    Parameter("relaxed_width", 0.789, r"w_\mathrm{r}", limits=(0.0, 10.0)),
    Parameter("relaxed_broad_share", 0.184, r"f_\mathrm{r}", limits=(0.0, 1.0)),
    # The shipped fit has no listed mergers, so these two come from a fit to UNIT's forests, to ± 2.5.
    Parameter("fresh_mergers", -7.6, r"u_\mathrm{f}", limits=(-100.0, 100.0)),
    Parameter("settled_mergers", 8.7, r"u_\mathrm{s}", limits=(-100.0, 100.0)),
)
SHARED_VALUES = {
    "added_scatter": 0.0753,
    "G0": 0.5693,
    "gamma1": 0.36,
    "gamma2": 0.0153,
    "pace_scatter": 0.52,
    "spin_boost": 0.928,
    "spin_rarity": 0.61,
    "spin_peak": 0.089,
    "spin_coupling": 0.035,
}


class Halos(NamedTuple):
    """All that the rule reads of some halos. No mass or length enters it in physical units."""

    shells: Shells
    peak_height: Array
    slope: Array  # of the spectrum, like the next
    curvature: Array

    @classmethod
    def of(cls, trees: Trees, nodes: Array) -> "Halos":
        spectrum = slope_and_curvature(trees.cosmology, trees.mass[nodes])
        return cls(shells_of(trees, nodes), trees.peak_height(nodes), *spectrum)


def binding_energy(halos: Halos, values: Values) -> Array:
    """-E r/(G M²) of each halo."""
    p = {parameter.name: float(values[parameter.name]) for parameter in RULE_PARAMETERS}
    age, log_compactness, log_peak_height = halos.shells
    ageing = p["contraction"] * (np.log((1 + age) / 2) + (1 - age) / 2) + p["fading"] * (1 - age)
    phase = p["ring_frequency"] * age
    ringing = 1 - np.exp(-p["ring_damping"] * age) * (p["gamma"] * np.cos(phase) - p["ring_sine"] * np.sin(phase))
    energies = np.exp(log_compactness - p["peak_power"] * log_peak_height + ageing) * ringing
    weights = (1 - 0.6 * p["inheritance"]) * WIDTH * SHARE ** (2 / 3 - p["inheritance"]) * PEAK_PIVOT ** p["peak_power"]

    capped_height = (halos.peak_height**-8 + HIGHEST_PEAK**-8) ** (-1 / 8)
    log_boost = (
        p["b_slope"] * (halos.slope - SLOPE_PIVOT)
        + p["b_peak"] * (capped_height - PEAK_PIVOT) ** 2
        + p["smooth_binding"] * (halos.curvature - CURVATURE_PIVOT)
        + p["stalling"] * age[:, -1]  # a halo that has stopped growing is often being stripped by a neighbour
    )
    return (1 + p["b"]) * np.exp(log_boost) * np.einsum("hs,s->h", energies, weights)


class Universal(ConcentrationModel):
    """The walk that the `universal` preset fits. Its orbits serve spins alone."""

    label = "Universal walk"
    parameters = (*RULE_PARAMETERS, *SCATTER_PARAMETERS, *SCALE_FREE_ORBITS)
    fiducial = SHARED_VALUES
    scatter_names = ("added_scatter", *(parameter.name for parameter in SCATTER_PARAMETERS))
    main_branch_share = DEEPEST
    scatter_memory = 0.24
    # Rockstar fits no scale radius beyond the virial one, and the Vmax of an NFW halo is least at c = 2.163.
    floors: ClassVar[dict[Measure, float]] = {"profile": 1.0, "vmax": 2.163}

    def concentration(self, trees: Trees, nodes: Array, values: Values) -> Array:
        """r_vir / r_s of these nodes, before the scatter and the floor of any measure."""
        return self._at_points(trees, nodes, [values])[0]

    def in_lanes(self, timings: Timings, nodes: Array, points: Sequence[Values]) -> Array:
        """Points that share their times share their shells too. This is internal."""
        if type(self).concentration is Universal.concentration and len(set(map(timing_of, points))) == 1:
            return self._at_points(timings[0], nodes, points)
        return super().in_lanes(timings, nodes, points)

    def _at_points(self, trees: Trees, nodes: Array, points: Sequence[Values]) -> Array:
        found = np.empty((len(points), len(nodes)))
        for start in range(0, len(nodes), HALOS_AT_ONCE):
            some = slice(start, start + HALOS_AT_ONCE)
            halos = Halos.of(trees, nodes[some])
            energies = [-binding_energy(halos, values) for values in points]
            found[:, some] = self.profile.concentration(energies, self.profile.shape(halos.peak_height))
        return found

    def scatter(
        self, log10_c: Array, traits: Traits, values: Values, measure: Measure = "vmax", relaxed: bool = False
    ) -> Scatter:
        """Halos settle as they age. Once growth slows, neighbours disturb low peaks, and halos under a cut-off.

        A broad tail lies below the core at low concentrations, and above it at high ones. The calibrating files'
        relaxed halos lack the young that are out of equilibrium, and the old that have flown by a larger halo.
        Listed mergers explain part of the scatter: a heavy one lowers the concentration, until it has settled.
        """
        age = traits.crossings - CROSSINGS_PIVOT
        late = (
            values["late_scatter"]
            + values["late_scatter_peak"] * np.log(traits.peak_height)
            + values["late_scatter_cutoff"] * (traits.curvature - CURVATURE_PIVOT)
        )
        width = values["added_scatter"] * np.exp((1 - traits.omega_m) * late - values["settling"] * age)
        skew = values["skew"] + values["skew_slope"] * np.tanh(log10_c - 1)
        merged = values["fresh_mergers"] * traits.fresh_mergers + values["settled_mergers"] * traits.settled_mergers
        centre, share = log10_c + merged * width, values["broad_share"]
        if relaxed:
            centre, share = centre - values["relaxed_shift"] * np.tanh(age), values["relaxed_broad_share"]
            width = width * values["relaxed_width"]
        broad_width = width * values["broad_width"]
        return Scatter.of(centre, width, centre + skew * width, broad_width, share, floor=self.floors[measure])

    def inert(self, max_mass: float) -> frozenset[str]:
        """Neither the orbits nor the scatter change what `concentration` gives."""
        return frozenset(parameter.name for parameter in (*ORBIT_PARAMETERS, *SCATTER_PARAMETERS))
