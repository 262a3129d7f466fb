"""A concentration for each row of a user's trees. Every host is walked as the root of a tree of its own."""

import numpy as np

from halocal.model.compiling import allocating
from halocal.model.epochs import epoch_of
from halocal.model.kernels import Array
from halocal.model.leaves import typical_virial_mass
from halocal.model.registry import blamed

from ..growing import Grower
from ..measures import Measures, added_scatter
from .links import link
from .rows import Rows
from .spacing import respaced

ROWS_A_TASK = 8192


def walk_rows(grower: Grower, rows: Rows, definition: str, scatter: bool) -> tuple[Measures, Measures]:
    """Concentrations and scale radii as arrays (point, row), and then the columns that no parameter changes."""
    calibration, cosmology = grower.calibration, grower.cosmology
    model, redshift = calibration.model, rows.redshift.clip(0)
    mass = rows.mass.copy()
    mass[mass > 0] = typical_virial_mass(cosmology, mass[mass > 0], redshift[mass > 0], definition)
    links, last_host = link(mass, epoch_of(cosmology, rows.redshift), rows.descendant, rows.host, calibration.seed)
    is_host = last_host == np.arange(mass.size)
    hosts = np.flatnonzero(is_host)
    resolution = np.maximum(calibration.resolution * links.peak, links.lightest)
    cosmology.require_spectrum_for(resolution[hosts].min(), mass.max())

    def scale_radii(some: Array) -> Array:
        found = []
        for trees in respaced(links, some, resolution[some], cosmology):
            nodes = trees.root_nodes
            with blamed(calibration.model_name):
                at_points = [model.concentration(trees, nodes, values) for values in calibration.points]
            found.append(trees.virial_radius(nodes) / np.array(at_points))
        return np.hstack(found)

    scale_radius = np.hstack(grower.map(scale_radii, np.array_split(hosts, hosts.size // ROWS_A_TASK + 1)))
    if scatter:
        deviates = np.random.default_rng([calibration.seed, 4]).standard_normal(mass.size)
        branch = _first_rows(np.argsort(-links.epoch), links.main)[hosts]
        scale_radius /= [added_scatter(values, deviates[branch]) for values in calibration.points]
    mass, redshift = mass[hosts], redshift[hosts]
    concentration = cosmology.halo_radius(mass, redshift) / scale_radius
    if definition != "vir":
        density = cosmology.halo_density(redshift, definition) / cosmology.halo_density(redshift)
        shape = model.profile.shape(cosmology.peak_height(mass, redshift))
        concentration = model.profile.convert(concentration, density, shape)[0]
        scale_radius = cosmology.halo_radius(rows.mass[hosts], redshift, definition) / concentration

    def for_every_row(of_hosts: Array) -> Array:
        return np.where(last_host >= 0, of_hosts[..., np.searchsorted(hosts, last_host)], np.nan)

    found = {"concentration": for_every_row(concentration), "scale_radius": for_every_row(scale_radius)}
    return found, {"is_host": is_host, "resolution": for_every_row(resolution[hosts] / links.peak[hosts])}


@allocating
def _first_rows(order: Array, main: Array) -> Array:
    """Where each row's main branch begins."""
    first = np.arange(main.size)
    for row in order:
        if main[row] >= 0:
            first[row] = first[main[row]]
    return first
