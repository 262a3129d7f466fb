"""What a prediction reads off dated trees: halos as they end, and their main branches."""

import numpy as np
from scipy.special import ndtri

from halocal.model import ConcentrationModel, Trees
from halocal.model.arrays import Array
from halocal.model.cosmology.epochs import epoch_of
from halocal.model.memory import deviates_along
from halocal.model.parameters import Values
from halocal.model.scatter import Measure
from halocal.model.spins import spins
from halocal.model.traits import Traits

BAND = 0.15865, 0.84135  # the quantiles of a posterior band
Measures = dict[str, Array]  # trees run along the first axis


def _deviates(trees: Trees) -> Array:
    """A normal deviate for each tree, from its seed, so that it stays with the halo in every prediction."""
    return ndtri(((trees.forest.roots.seed >> np.uint64(12)) + 0.5) * 2.0**-52)


def traits_of_roots(trees: Trees) -> Measures:
    return Traits.of_nodes(trees, trees.root_nodes)._asdict()


def traits_at(measured: Measures, point: int) -> Traits:
    """From arrays (point, tree) that hold `traits_of_roots`."""
    return Traits(*(measured[name][point] for name in Traits._fields))


def final_halos(
    model: ConcentrationModel,
    trees: Trees,
    values: Values,
    definition: str,
    spin: bool,
    walked: Array | None = None,
    measure: Measure = "vmax",
    relaxed: bool = False,
) -> Measures:
    """Each root in this mass definition. Spin and formation time are always those of the virial mass.

    `walked` holds the roots' concentrations from the model, if they are known already.
    """
    cosmology, nodes, redshift = trees.cosmology, trees.root_nodes, trees.forest.roots.redshift
    if walked is None:
        walked = np.asarray(model.concentration(trees, nodes, values), float)
    scatter = model.scatter(np.log10(walked), Traits.of_nodes(trees, nodes), values, measure, relaxed)
    virial = 10 ** scatter.at_deviate(_deviates(trees))
    shape = model.shape(trees, nodes)
    mass, radius = trees.mass[nodes], trees.virial_radius(nodes)
    formed = trees.formation_age(nodes)
    density = cosmology.halo_density(redshift, definition) / cosmology.halo_density(redshift)
    concentration, growth = model.profile.convert(virial, density, shape)
    found = {"mass": mass * growth, "concentration": concentration, "scale_radius": radius / virial}
    if spin:
        energy = model.profile.energy(walked, shape)
        found["spin"] = spins(trees, nodes, energy, values) * 10 ** (-values["spin_coupling"] * _deviates(trees))
    return found | {"formation_time": formed, "formation_redshift": cosmology.redshift_at(formed)}


def main_branches(
    model: ConcentrationModel,
    trees: Trees,
    values: Values,
    definition: str,
    redshifts: Array,
    measure: Measure = "vmax",
) -> Measures:
    """Arrays (tree, redshift), which are NaN before a branch begins.

    Between nodes a halo accretes smoothly, and its scale radius changes by that share of the step's growth.
    """
    cosmology, epoch = trees.cosmology, trees.epoch
    when = epoch_of(cosmology, redshifts).astype(epoch.dtype).clip(epoch[0])
    later = np.array(
        [root + np.searchsorted(epoch[trees.main_branch(root)][1:], when) for root in trees.root_nodes.tolist()]
    )
    begun = trees.main[later] >= 0
    earlier = later + begun
    nodes, place = np.unique(np.ravel([later, earlier]), return_inverse=True)
    scale_radii = trees.virial_radius(nodes) / model.concentration(trees, nodes, values)
    after, before = scale_radii[place].reshape(2, *later.shape)

    elapsed = np.where(begun, (when - epoch[later]) / np.maximum(epoch[earlier] - epoch[later], 1e-12), np.nan)
    accreted = elapsed * trees.forest.accreted[later] * trees.mass[later]
    scale_radius = after * (before / after) ** (accreted / np.maximum(trees.mass[later] - trees.mass[earlier], 1e-9))
    mass = trees.mass[later] - accreted
    radius = cosmology.halo_radius(mass, redshifts)
    roots = trees.forest.roots
    lag = np.log((1 + redshifts) / (1 + roots.redshift))
    deviates = deviates_along(_deviates(trees)[:, None], roots.seed[:, None], lag, model.scatter_memory)
    traits = Traits(*np.reshape(Traits.of_nodes(trees, later.ravel()), (-1, *later.shape)))
    virial = 10 ** model.scatter(np.log10(radius / scale_radius), traits, values, measure).at_deviate(deviates)
    density = cosmology.halo_density(redshifts, definition) / cosmology.halo_density(redshifts)
    concentration, growth = model.profile.convert(virial, density, model.shape(trees, later))
    return {"mass": mass * growth, "concentration": concentration, "scale_radius": radius / virial}
