"""A concentration for each row of a user's trees. Every host is walked as the root of a tree of its own."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from halocal.model import Cosmology
from halocal.model.arrays import Array
from halocal.model.leaves import typical_virial_mass
from halocal.model.registry import blamed
from halocal.model.simd.compiling import allocating
from halocal.model.trees.links import Links, link
from halocal.model.trees.respacing import resolution_of, respaced
from halocal.model.trees.rows import Rows

from ..growing import Grower
from ..measures import Measures, added_scatter
from ..warning import warn

ROWS_A_TASK = 8192
SURE_TO_MERGE = 100  # in cold dark matter, no halo grows by this factor without a merger that its tree would show


class _Walked(NamedTuple):
    concentration: Array  # virial, (point, host)
    links: Links
    last_host: Array
    resolution: Array  # of each host's tree, in Msun


def walk_rows(grower: Grower, rows: Rows, definition: str, scatter: bool) -> tuple[Measures, Measures]:
    """Concentrations and scale radii as arrays (point, row), and then the columns that no parameter changes."""
    calibration, cosmology = grower.calibration, grower.cosmology
    hosts = np.flatnonzero((rows.host < 0) & (rows.mass > 0))
    mass = rows.mass[hosts]
    redshift: Any = rows.redshift[hosts].clip(0)
    density = cosmology.halo_density(redshift, definition) / cosmology.halo_density(redshift)
    profile = calibration.model.profile

    # A virial mass depends on the concentration. Typical ones serve a first walk, and its results the second.
    virial_mass = rows.mass.copy()
    virial_mass[hosts] = typical_virial_mass(cosmology, mass, redshift, definition)
    shape = profile.shape(cosmology.peak_height(virial_mass[hosts], redshift))
    if definition != "vir":
        first = _walk_hosts(replace(grower, calibration=calibration.central()), rows, virial_mass, hosts)
        virial_mass[hosts] = mass / profile.convert(first.concentration[0], density, shape)[1]
    concentration, links, last_host, resolution = _walk_hosts(grower, rows, virial_mass, hosts)
    _warn_if_only_main_branches(links, hosts, cosmology)

    if scatter:
        deviates = np.random.default_rng([calibration.seed, 4]).standard_normal(rows.mass.size)
        branch = _first_rows(np.argsort(-links.epoch), links.main)[hosts]
        concentration *= [added_scatter(values, deviates[branch]) for values in calibration.points]
    if definition != "vir":
        concentration = profile.convert(concentration, density, shape)[0]
    scale_radius = cosmology.halo_radius(mass, redshift, definition) / concentration
    place = np.searchsorted(hosts, last_host)

    def for_every_row(of_hosts: Array) -> Array:
        return np.where(last_host >= 0, of_hosts[..., place], np.nan)

    found = {"concentration": for_every_row(concentration), "scale_radius": for_every_row(scale_radius)}
    is_host = last_host == np.arange(last_host.size)
    return found, {"is_host": is_host, "resolution": for_every_row(resolution / links.peak[hosts])}


def _walk_hosts(grower: Grower, rows: Rows, virial_mass: Array, hosts: Array) -> _Walked:
    """A host that has lost mass keeps the scale radius of its peak mass."""
    calibration, cosmology = grower.calibration, grower.cosmology
    links = link(rows._replace(mass=virial_mass), cosmology, calibration.seed)
    resolution = resolution_of(links, hosts, calibration.resolution)
    cosmology.require_spectrum_for(resolution.min(), virial_mass.max())

    def scale_radii(some: Array) -> Array:
        found = []
        for trees in respaced(links, some, calibration.resolution, cosmology, calibration.points[0]["gamma1"]):
            nodes = trees.root_nodes
            with blamed(calibration.model_name):
                at_points = [calibration.model.concentration(trees, nodes, values) for values in calibration.points]
            found.append(trees.virial_radius(nodes) / np.array(at_points))
        return np.hstack(found)

    scale_radius = np.hstack(grower.map(scale_radii, np.array_split(hosts, hosts.size // ROWS_A_TASK + 1)))
    radius = cosmology.halo_radius(virial_mass[hosts], rows.redshift[hosts].clip(0))
    return _Walked(radius / scale_radius, links, links.last_host, resolution)


def _warn_if_only_main_branches(links: Links, hosts: Array, cosmology: Cosmology) -> None:
    growth = (links.peak[hosts] / links.first_seen[hosts]).max()
    if growth > SURE_TO_MERGE and (links.first_secondary < 0).all() and not cosmology.has_cutoff:
        warn(
            "These trees have no mergers, so all their mass is taken to have arrived smoothly. If they are main "
            "branches alone, their concentrations are too low, by a third or more. Give the other progenitors too."
        )


@allocating
def _first_rows(order: Array, main: Array) -> Array:
    """Where each row's main branch begins."""
    first = np.arange(main.size)
    for row in order:
        if main[row] >= 0:
            first[row] = first[main[row]]
    return first
