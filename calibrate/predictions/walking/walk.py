"""A concentration for each row of some whole forests. Every host is walked as the root of a tree of its own."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from halocal.model import Cosmology
from halocal.model.arrays import Array
from halocal.model.cosmology.epochs import EPOCHS, background
from halocal.model.leaves import typical_virial_mass
from halocal.model.memory import deviates_along
from halocal.model.registry import blamed
from halocal.model.scatter import Measure, Scatter
from halocal.model.simd.compiling import allocating
from halocal.model.traits import Traits
from halocal.model.trees.links import Links, link
from halocal.model.trees.main_branches import half_mass_epochs
from halocal.model.trees.repairs import Repairs, repair
from halocal.model.trees.respacing import below_peak, laid_out, resolution_of
from halocal.model.trees.rows import Rows
from halocal.model.velocities import circular_velocity_peak

from ..calibration import Calibration
from ..growing import Grower
from ..measures import BAND
from .tally import Tally

HOSTS_A_TASK = 8192
INTERVALS = {"68": 0.68, "95": 0.95}
Columns = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Request:
    """What is asked of the trees. The calibration has a point for each draw of a band, if one is wanted."""

    calibration: Calibration
    cosmology: Cosmology
    definition: str
    measure: Measure
    scatter: bool
    repair: bool

    def scatter_of(self, walked: Array, traits: Traits, point: int = 0) -> Scatter:
        return self.calibration.model.scatter(np.log10(walked), traits, self.calibration.points[point], self.measure)


class _Walked(NamedTuple):
    concentration: Array  # virial, (point, host)
    links: Links


def walk_forests(request: Request, given: Rows, threads: int) -> tuple[Columns, Tally]:
    """The columns that the walk adds, and what there is to say of these rows."""
    rows, repairs = repair(given) if request.repair else (given, Repairs(np.zeros(given.mass.size, bool), 0, 0))
    calibration, cosmology, definition = request.calibration, request.cosmology, request.definition
    profile, hosts = calibration.model.profile, np.flatnonzero(rows.is_host)
    mass = rows.mass[hosts]
    redshift: Any = rows.redshift[hosts].clip(0)
    density = cosmology.halo_density(redshift, definition) / cosmology.halo_density(redshift)

    # A virial mass depends on the concentration. Typical ones serve a first walk, and its results the second.
    virial = rows._replace(mass=rows.mass.copy())
    virial.mass[hosts] = typical_virial_mass(cosmology, mass, redshift, definition)
    shape = profile.shape(cosmology.peak_height(virial.mass[hosts], redshift))
    if definition != "vir":
        first = _walk_hosts(replace(request, calibration=calibration.central()), virial, hosts, threads)
        median = 10 ** request.scatter_of(first.concentration[0], Traits.of_rows(first.links, hosts, cosmology)).median
        virial.mass[hosts] = mass / profile.convert(median, density, shape)[1]
    walked, links = _walk_hosts(request, virial, hosts, threads)
    traits = Traits.of_rows(links, hosts, cosmology)

    def at_deviate(deviate: Any, point: int = 0) -> Array:
        found = 10 ** request.scatter_of(walked[point], traits, point).at_deviate(deviate)
        return found if definition == "vir" else profile.convert(found, density, shape)[0]

    deviate = _branch_deviates(links, hosts, redshift, calibration.model.scatter_memory) if request.scatter else 0.0
    concentration = np.array([at_deviate(deviate, point) for point in range(len(walked))])
    radius = cosmology.halo_radius(mass, redshift, definition)
    vmax, rmax = circular_velocity_peak(profile, mass, radius, concentration, shape)
    at_points = {"concentration": concentration, "scale_radius": radius / concentration, "vmax": vmax, "rmax": rmax}
    of_hosts = {}
    for name, values in at_points.items():
        of_hosts[name] = values[0]
        if len(values) > 1:
            of_hosts[f"{name}_low"], of_hosts[f"{name}_high"] = np.quantile(values[1:], BAND, axis=0)
    for name, share in INTERVALS.items():
        of_hosts[f"concentration_{name}_low"] = at_deviate(ndtri((1 - share) / 2))
        of_hosts[f"concentration_{name}_high"] = at_deviate(ndtri((1 + share) / 2))
    formed, tables = half_mass_epochs(links, hosts), background(cosmology)
    of_hosts["formation_time"] = np.interp(formed, EPOCHS, tables.age)
    of_hosts["formation_redshift"] = np.interp(formed, EPOCHS, tables.redshift)
    of_hosts["resolution"] = resolution_of(links, hosts, calibration.resolution) / links.peak[hosts]

    place = np.where(links.last_host >= 0, np.searchsorted(hosts, links.last_host), -1)
    columns = {name: np.append(values, np.nan)[place] for name, values in of_hosts.items()}
    at_infall = {"mass": mass, "redshift": rows.redshift[hosts], "concentration": concentration[0]}
    for name, values in at_infall.items():
        columns[f"infall_{name}"] = np.where(rows.is_host, np.nan, np.append(values, np.nan)[place])
    return columns | {"is_host": rows.is_host, "repaired": repairs.rows}, Tally.of(virial, links, repairs)


def _walk_hosts(request: Request, rows: Rows, hosts: Array, threads: int) -> _Walked:
    calibration, cosmology, model = request.calibration, request.cosmology, request.calibration.model
    links, finest, gamma1 = (
        link(rows, cosmology, calibration.seed),
        calibration.resolution,
        calibration.points[0]["gamma1"],
    )
    if not hosts.size:
        return _Walked(np.empty((len(calibration.points), 0)), links)
    cosmology.require_spectrum_for(resolution_of(links, hosts, finest).min(), rows.mass.max())

    def at_peak_mass(some: Array) -> Array:
        with blamed(calibration.model_name):
            blocks = laid_out(links, some, finest, cosmology, gamma1, model.main_branch_share)
            return np.hstack(
                [[model.concentration(trees, trees.root_nodes, at) for at in calibration.points] for trees in blocks]
            )

    tasks = np.array_split(hosts, hosts.size // HOSTS_A_TASK + 1)
    found = (
        Grower(calibration, cosmology, threads).map(at_peak_mass, tasks) if threads > 1 else map(at_peak_mass, tasks)
    )
    share_of_peak = rows.mass[hosts] / links.peak[hosts]
    return _Walked(below_peak(np.hstack(list(found)).astype(float), share_of_peak, model.main_branch_share), links)


def _branch_deviates(links: Links, rows: Array, redshift: Array, memory: float) -> Array:
    """A normal deviate for each of these rows, from the seed of the row at which its main branch begins."""
    seed = links.seed[_first_rows(np.argsort(-links.epoch), links.main)[rows]]
    return deviates_along(ndtri(((seed >> np.uint64(12)) + 0.5) * 2.0**-52), seed, np.log1p(redshift), memory)


@allocating
def _first_rows(order: Array, main: Array) -> Array:
    first = np.arange(main.size)
    for row in order:
        if main[row] >= 0:
            first[row] = first[main[row]]
    return first
