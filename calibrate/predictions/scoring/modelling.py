"""A model's median and scatter in a cell, as the cell's simulation would have selected and measured its halos."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from halocal.model import ConcentrationModel, Trees
from halocal.model.arrays import Array
from halocal.model.noise import TAIL_PIVOT, concentration_noise
from halocal.model.parameters import Values
from halocal.model.trees.roots import Roots

from ...likelihood.quantiles import PROBITS
from ..growing import Grower
from ..measures import Measures
from ..selection import select
from .cells import Cell, Spread

CHOICE = 2  # candidates for each tree. Trees are spread evenly in formation time among them, which quiets the median
SHARPEST = 1e-3  # dex; the width of a halo that has no error
STREAM = 11  # keeps the score's trees apart from those of fits and predictions


def modelled_spread(grower: Grower, cell: Cell, count: int) -> Spread:
    """From `count` trees of the cell's mass that pass its cut on formation time."""
    values = grower.calibration.points[0]
    halos = observed_halos(grower, cell, selected_roots(grower, cell, count))
    return blurred_spread(cell, halos["log10_c"][0], halos["noise"][0], values)


def selected_roots(grower: Grower, cell: Cell, count: int) -> Roots:
    """A cell's trees depend on its mass and redshift, and not on what else is scored."""
    values, redshift = grower.calibration.points[0], cell.target.redshift
    masses = grower.checked(cell.virial_mass, count, None, redshift)
    stream = STREAM, round(1000 * np.log10(cell.mass)), round(1000 * redshift)

    def candidates(size: int, batch: int) -> Roots:
        return grower.unchecked_roots(masses, size, False, redshift, stream=(*stream, batch))

    return select(candidates, count, values, cell.target.relaxation_time, CHOICE).roots


def observed_halos(grower: Grower, cell: Cell, roots: Roots) -> Measures:
    """Arrays (point, tree): log10 c in the cell's mass definition, and the noise of measuring it."""
    target = cell.target
    density, density_200c = (
        target.cosmology.halo_density(target.redshift, definition) / target.cosmology.halo_density(target.redshift)
        for definition in (target.mass_definition, "200c")
    )

    def measure(model: ConcentrationModel, trees: Trees, values: Values) -> Measures:
        nodes = trees.root_nodes
        virial, shape = np.asarray(model.concentration(trees, nodes, values), float), model.shape(trees, nodes)
        noise = np.zeros(nodes.size)
        if target.noise_amplitude is not None:
            concentration_200c, mass_ratio = model.profile.convert(virial, density_200c, shape)
            particles = trees.mass[nodes] * mass_ratio / target.particle_mass
            noise = concentration_noise(concentration_200c, particles, target.noise_amplitude)
        return {"log10_c": np.log10(model.profile.convert(virial, density, shape)[0]), "noise": noise}

    return grower.measure_on_this_thread(roots, measure)


def blurred_spread(cell: Cell, log10_c: Array, noise: Array, values: Values) -> Spread:
    """Each halo is a distribution, of its noise and added scatter. Drawing from it would add noise to the score."""
    if not np.isfinite(log10_c).all():
        return Spread(np.nan, np.nan)
    core = np.maximum(np.hypot(noise, values["added_scatter"]), SHARPEST)
    tail = np.hypot(core, values["tail_width"] * (cell.virial_mass / TAIL_PIVOT) ** values["tail_slope"])
    tail_share = values["tail_share"]

    def excess(limit: float, quantile: float) -> float:
        gap = limit - log10_c
        return float(np.mean((1 - tail_share) * ndtr(gap / core) + tail_share * ndtr(gap / tail))) - quantile

    bounds = (log10_c - 2 * tail).min(), (log10_c + 2 * tail).max()
    low, median, high = (brentq(excess, *bounds, args=(share,), xtol=1e-7) for share in ndtr(PROBITS))
    return Spread(median, (high - low) / 2)
