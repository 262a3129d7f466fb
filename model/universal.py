"""The model "universal": one walk along the main branch for clusters, dwarfs and spectra with a cut-off.

Each shell of mass dM brings the energy V² dM, with V² = G M/r of the branch as the shell falls in. By the time that
the universe has expanded by the further factor e^t, that energy has aged and rung:

    -E = B (1 - 3η/5) ∫ dM V² (M0/M)^η (ν/2)^-κ A(t) R(t)
    A = e^(λ (1 - t)) [(1 + t)/2 e^((1 - t)/2)]^p        R = 1 - e^(-Γ t) (γ cos ωt - γ' sin ωt)

R follows a shell through its first pericentre and apocentre, which raise and lower the concentration (Wang et al.
2020). A merger is many shells that fall in at once, so the rule is the same whether or not a tree lists it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .arrays import Array
from .base import ConcentrationModel
from .orbits import ORBIT_PARAMETERS, SCALE_FREE_ORBITS
from .parameters import Parameter, Values
from .scatter import Measure, Scatter
from .trees import Timings, Trees, timing_of
from .trees.shells import DEEPEST, SHARE, WIDTH, Shells, shells_of

SLOPE_PIVOT, CURVATURE_PIVOT, PEAK_PIVOT = 0.1, 0.1, 2.0
HIGHEST_PEAK = 5.0  # no calibrating halo is higher, so the binding levels off there
HALOS_AT_ONCE = 2048  # their shells then stay in the processor's cache

RULE_PARAMETERS = (
    Parameter("b", -0.4971, "b", uniform=(-0.9, 0.0), limits=(-1.0, 10.0)),
    Parameter("b_slope", 1.154, r"b_\alpha", uniform=(-1.0, 3.0), limits=(-10.0, 10.0)),
    Parameter("b_peak", 0.0109, r"b_\nu", uniform=(-0.05, 0.05), limits=(-1.0, 1.0)),
    Parameter("smooth_binding", -0.341, r"b_s", uniform=(-1.0, 0.5), limits=(-5.0, 5.0)),
    Parameter("stalling", 0.147, r"b_t", limits=(-2.0, 2.0)),
    Parameter("inheritance", -0.033, r"\eta", limits=(-2.0, 1.5)),
    Parameter("peak_power", 0.1317, r"\kappa", limits=(-2.0, 2.0)),
    Parameter("fading", 0.0108, r"\lambda", uniform=(-0.5, 0.6), limits=(-2.0, 2.0)),
    Parameter("contraction", 1.18, "p_t", limits=(-5.0, 5.0)),
    Parameter("gamma", 0.84, r"\gamma", limits=(-10.0, 10.0)),
    Parameter("ring_sine", 0.9, r"\gamma'", limits=(-10.0, 10.0)),
    Parameter("ring_damping", 9.9, r"\Gamma", limits=(0.0, 100.0)),
    Parameter("ring_frequency", 26.0, r"\omega", limits=(0.0, 100.0)),
)
# Widths are in units of `added_scatter`, so that there is no scatter without it.
SCATTER_PARAMETERS = (
    Parameter("disturbed_log10_c", 0.852, r"x_\mathrm{d}", limits=(-1.0, 3.0)),
    Parameter("disturbed_slope", 4.91, r"n_\mathrm{d}", limits=(0.0, 50.0)),
    Parameter("disturbed_core", 0.209, r"w_\mathrm{d}", limits=(0.0, 10.0)),
    Parameter("disturbed_tail", 0.6, r"w_\mathrm{e}", limits=(0.0, 10.0)),
    Parameter("relaxed_core", 1.28, r"w_\mathrm{c}", limits=(0.0, 10.0)),
    Parameter("relaxed_tail", 2.2, r"w_\mathrm{t}", limits=(0.0, 10.0)),
    Parameter("relaxed_floor", 0.228, r"w_0", limits=(0.0, 1.0)),
    Parameter("relaxed_tail_share", 0.119, r"f_\mathrm{t}", limits=(0.001, 1.0)),
    Parameter("profile_knee", 2.47, r"c_\mathrm{p}", limits=(0.0, 10.0)),
)
SHARED_VALUES = {
    "added_scatter": 0.1,
    "G0": 0.6013,
    "gamma1": 0.36,
    "gamma2": -0.0391,
    "pace_scatter": 0.274,
    "spin_boost": 0.906,
    "spin_rarity": 0.66,
    "spin_peak": 0.092,
    "spin_coupling": 0.035,
}


class Halos(NamedTuple):
    """All that the rule reads of some halos. No mass or length enters it in physical units."""

    shells: Shells
    peak_height: Array
    slope: Array  # α = -dlnσ/dlnM
    curvature: Array  # (α - α')/(α + α'), with α' at a tenth of the mass. It is about 0.1, and more under a cut-off

    @classmethod
    def of(cls, trees: Trees, nodes: Array) -> "Halos":
        slope, earlier = trees.cosmology.sigma_slope(np.outer([1, 0.1], trees.mass[nodes])).clip(1e-12)
        return cls(shells_of(trees, nodes), trees.peak_height(nodes), slope, (slope - earlier) / (slope + earlier))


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
    scatter_memory = 0.22

    def concentration(self, trees: Trees, nodes: Array, values: Values) -> Array:
        """r_vir / r_s of these nodes, as measured from Vmax."""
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

    def scatter(self, log10_c: Array, values: Values, measure: Measure = "vmax", relaxed: bool = False) -> Scatter:
        """The lower a halo's concentration, the likelier it is to be disturbed, and the wider its scatter.

        Relaxed halos have a low tail. Disturbed ones join that tail, widen it, and leave the mean where it was.
        """
        unit, share = values["added_scatter"], values["relaxed_tail_share"]
        disturbed = expit(values["disturbed_slope"] * (values["disturbed_log10_c"] - np.asarray(log10_c)))
        width = unit * (disturbed + (1 - disturbed) * values["relaxed_floor"])
        core, tail = width * values["relaxed_core"], width * values["relaxed_tail"]
        scatter = Scatter.of(log10_c, core, log10_c - tail, tail, share)
        if not relaxed:
            with_disturbed = share + (1 - share) * disturbed
            core, tail_mean = np.hypot(core, unit * values["disturbed_core"]), log10_c - tail * share / with_disturbed
            tail = np.hypot(tail, unit * values["disturbed_tail"])
            scatter = Scatter.of(log10_c, core, tail_mean, tail, with_disturbed)
        if measure == "profile":  # c/(1 + (c_p/c)²): Vmax cannot tell low concentrations apart, and a fit can
            return scatter.mapped(lambda x: x - np.log10(1 + values["profile_knee"] ** 2 * 100.0**-x))
        return scatter

    def inert(self, max_mass: float) -> frozenset[str]:
        """Neither the orbits nor the scatter change what `concentration` gives."""
        return frozenset(parameter.name for parameter in (*ORBIT_PARAMETERS, *SCATTER_PARAMETERS))
