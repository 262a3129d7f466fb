"""From histories to a target: the cuts, and the rows that the halos which pass them need."""

import hashlib

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from halocal.model.arrays import Array
from halocal.model.cosmology import Cosmology
from halocal.model.trees.links import link
from halocal.model.trees.repairs import repair
from halocal.model.trees.rows import Rows

from ..errors import NothingLeft
from ..facts import Facts
from .histories import Histories, half_mass_redshift
from .target import HaloTarget

LEAST_PARTICLES = 1000  # unless `min_particles` is given
MOST_HALOS = 20_000  # more would slow a fit, and tell it nothing: the model's own errors are by then the larger
REDSHIFT_TOLERANCE = 0.01  # in ln a
BINNED_ONLY = "max_virial_ratio", "max_offset", "mass_column", "concentration_column", "parent_column"


def check_settings(facts: Facts) -> None:
    """Refuse the keys that halos taken one by one cannot honour."""
    settings = facts.settings
    if settings.mass_definition not in (None, "vir"):
        raise facts.error('single halos are compared in virial terms. Set target.mass_definition = "vir".')
    if settings.concentration_units == "log10":
        raise facts.error("single halos need c, and not its logarithm. Remove target.concentration_units.")
    if settings.concentration_from == "rmax":
        raise facts.error('for single halos, target.concentration_from is "profile" or "vmax".')
    for key in BINNED_ONLY:
        if getattr(settings, key) is not None:
            raise facts.error(f"target.{key} does not apply to single halos. Remove it, or use halos_from_arrays.")


def select(histories: Histories, cosmology: Cosmology, facts: Facts) -> HaloTarget:
    """The candidates that pass the cuts in `facts`, which must know the target's name and label."""
    rows, repairs = repair(histories.rows)
    if repairs.swaps or repairs.spikes:
        facts.note(f"Repaired as for a walk: {repairs.swaps} swaps, and {repairs.spikes} spikes and dips in mass.")
    if facts.noise_amplitude is not None or facts.settings.min_particles:
        facts.require("particle_mass")
    is_measured = histories.is_candidate & rows.is_host & (histories.concentration > 0)
    halos = _cut(rows, np.flatnonzero(is_measured & np.isfinite(histories.concentration)), cosmology, facts)
    if halos.size > MOST_HALOS:
        facts.note(f"Of the {halos.size} halos that pass the cuts, {MOST_HALOS} are taken at random.")
        halos = np.sort(np.random.default_rng(0).choice(halos, MOST_HALOS, replace=False))
    concentration = histories.concentration[halos]
    rows, halos = forests_of(rows, halos)
    digest = hashlib.sha256(b"".join(array.astype("<f4").tobytes() for array in (*rows[:2], concentration)))
    facts.log_warnings(facts.identity["label"])
    return HaloTarget(
        name=facts.identity["name"],
        label=facts.identity["label"],
        checksum=digest.hexdigest(),
        cosmology=cosmology,
        rows=rows,
        halos=halos,
        concentration=concentration,
        concentration_kind=facts.get("concentration_from") or "profile",
        particle_mass=facts.get("particle_mass") or 0.0,
        noise_amplitude=facts.noise_amplitude,
        notes=tuple(facts.notes),
        warnings=tuple(facts.warnings),
    )


def _cut(rows: Rows, halos: Array, cosmology: Cosmology, facts: Facts) -> Array:
    """No cut looks at a concentration, so none can bias the distribution of concentrations given a history."""
    settings = facts.settings
    if not halos.size:
        raise NothingLeft(f"{facts.source}: no host has a measured concentration, so none can be compared.")
    mass, redshift = rows.mass[halos], rows.redshift[halos]
    particles = LEAST_PARTICLES if settings.min_particles is None else settings.min_particles
    passes = {}
    if particle_mass := facts.get("particle_mass"):
        passes[f"min_particles = {particles}"] = mass >= particles * particle_mass
    if settings.log10_mass_min is not None:
        passes[f"log10_mass_min = {settings.log10_mass_min:g}"] = mass >= 10**settings.log10_mass_min
    if settings.log10_mass_max is not None:
        passes[f"log10_mass_max = {settings.log10_mass_max:g}"] = mass <= 10**settings.log10_mass_max
    if settings.redshift is not None:
        gap = np.abs(np.log((1 + redshift) / (1 + settings.redshift)))
        passes[f"redshift = {settings.redshift:g}"] = (gap == gap.min()) & (gap <= REDSHIFT_TOLERANCE)
    if settings.relaxation_time or settings.relaxation_crossings:
        formed = half_mass_redshift(link(rows, cosmology, 0), halos, cosmology)
        time = facts.relaxation_time()
        passes[f"relaxation_time = {time:.3g}"] = cosmology.age(redshift.clip(0)) - cosmology.age(formed) > time
    kept = halos[np.all([np.ones(halos.size, bool), *passes.values()], axis=0)]
    tally = ", ".join(f"{np.count_nonzero(passed)} pass target.{cut}" for cut, passed in passes.items())
    if not kept.size:
        raise NothingLeft(f"{facts.source}: the cuts leave none of its {halos.size} halos: {tally}. Loosen them.")
    if passes:
        facts.note(f"Of {halos.size} halos with a measured concentration, {tally}.")
    return kept


def forests_of(rows: Rows, halos: Array) -> tuple[Rows, Array]:
    """The rows that descendants and hosts connect with these, and where these lie among them."""
    own, other = np.tile(np.arange(rows.mass.size), 2), np.concatenate([rows.descendant, rows.host])
    edges = own[other >= 0], other[other >= 0]
    graph = coo_array((np.ones(edges[0].size, bool), edges), shape=2 * rows.mass.shape)
    forest = connected_components(graph, directed=False)[1]
    kept = np.isin(forest, forest[halos])
    place = np.append(np.cumsum(kept) - 1, -1)  # so that -1 stays -1
    return Rows(rows.mass[kept], rows.redshift[kept], place[rows.descendant[kept]], place[rows.host[kept]]), place[
        halos
    ]
