"""A model's median and scatter in a cell, as the cell's simulation would have selected and measured its halos."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from halocal.model import ConcentrationModel, Trees
from halocal.model.arrays import Array
from halocal.model.noise import TAIL_PIVOT, concentration_noise
from halocal.model.parameters import Values
from halocal.model.scatter import Measure
from halocal.model.trees.roots import Roots

from ...observables.quantiles import PROBITS
from ..growing import Grower
from ..measures import Measures, traits_at, traits_of_roots
from ..selection import select
from .cells import Cell, Spread

CHOICE = 2  # candidates for each tree. Trees are spread evenly in formation time among them, which quiets the median
SHARPEST = 1e-3  # dex; the width of a halo that has no error
STEP = 0.01  # dex, over which a slope is taken
STREAM = 11  # keeps the score's trees apart from those of fits and predictions


def modelled_spread(grower: Grower, cell: Cell, count: int) -> Spread:
    """From `count` trees of the cell's mass that pass its cut on formation time."""
    values = grower.calibration.points[0]
    halos = observed_halos(grower, cell, selected_roots(grower, cell, count))
    return blurred_spread(grower.calibration.model, cell, halos, values)


def selected_roots(grower: Grower, cell: Cell, count: int) -> Roots:
    """A cell's trees depend on its mass and redshift, and not on what else is scored."""
    values, redshift = grower.calibration.points[0], cell.target.redshift
    masses = grower.checked(cell.virial_mass, count, None, redshift)
    stream = STREAM, round(1000 * np.log10(cell.mass)), round(1000 * redshift)

    def candidates(size: int, batch: int) -> Roots:
        return grower.unchecked_roots(masses, size, False, redshift, stream=(*stream, batch))

    return select(candidates, count, values, cell.target.relaxation_time, CHOICE).roots


def observed_halos(grower: Grower, cell: Cell, roots: Roots) -> Measures:
    """Arrays (point, tree): the model's virial log10 c, the shape of each halo's profile, and its traits."""

    def measure(model: ConcentrationModel, trees: Trees, values: Values) -> Measures:
        nodes = trees.root_nodes
        virial = np.asarray(model.concentration(trees, nodes, values), float)
        shape = np.broadcast_to(model.shape(trees, nodes), nodes.shape)
        return {"log10_c": np.log10(virial), "shape": shape} | traits_of_roots(trees)

    return grower.measure_on_this_thread(roots, measure)


def blurred_spread(model: ConcentrationModel, cell: Cell, halos: Measures, values: Values) -> Spread:
    """Each halo is a distribution, of the model's scatter and its noise. Drawing from it would add noise to the score.

    Over the width of one halo's distribution, the change of mass definition is taken to be linear in log10 c.
    """
    log10_c, shape = halos["log10_c"][0], halos["shape"][0]
    if not np.isfinite(log10_c).all():
        return Spread(np.nan, np.nan)
    target, cosmology = cell.target, cell.target.cosmology
    measure: Measure = "profile" if target.concentration_kind == "profile" else "vmax"
    scatter = model.scatter(log10_c, traits_at(halos, 0), values, measure, target.relaxation_time > 0)
    virial = scatter.mean

    def converted(log10_c: Array, definition: str) -> tuple[Array, Array]:
        density = cosmology.halo_density(target.redshift, definition) / cosmology.halo_density(target.redshift)
        return model.profile.convert(10**log10_c, density, shape)

    centre, above = (np.log10(converted(virial + step, target.mass_definition)[0]) for step in (0, STEP))
    slope, noise = (above - centre) / STEP, np.zeros(centre.size)
    if target.noise_amplitude is not None:
        concentration_200c, mass_ratio = converted(virial, "200c")
        particles = cell.virial_mass * mass_ratio / target.particle_mass
        noise = concentration_noise(concentration_200c, particles, target.noise_amplitude)
    broad = values["tail_width"] * (cell.virial_mass / TAIL_PIVOT) ** values["tail_slope"]
    core = scatter.widened(np.maximum(noise, SHARPEST) / slope)
    parts = [(1 - values["tail_share"], core), (values["tail_share"], core.widened(broad / slope))]

    def excess(limit: float, quantile: float) -> float:
        at = virial + (limit - centre) / slope
        return sum(share * float(part.cdf(at).mean()) for share, part in parts if share) - quantile

    reach = 3 * np.sqrt(parts[1][1].variance)
    bounds = (centre - reach).min(), (centre + reach).max()
    low, median, high = (brentq(excess, *bounds, args=(share,), xtol=1e-7) for share in ndtr(PROBITS))
    return Spread(median, (high - low) / 2)
