"""Finding and reading the progenitor and spin histograms of the Galacticus datasets."""

import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from halocal.model.arrays import Array

from ..errors import DataError, NothingLeft
from ..facts import Facts
from ..files.hdf5 import is_hdf5, open_hdf5, read_array
from ..files.text import checksum, joint_checksum
from ..histogram import EDGE_TOLERANCE
from ..published import manifest
from ..published.galacticus import edges_around, simulation_of
from ..published.suites import Simulation, offer_suite
from ..settings import TargetSettings
from ..sources import files_below
from .binned import require_virial

MIN_HALOS = 500  # in a mass bin of a published suite

T = TypeVar("T")

log = logging.getLogger("halocal")


def load_histograms(
    settings: TargetSettings, holds: Callable[[Any], bool], read: Callable[[list[Path], Facts], T]
) -> list[T]:
    """A target for each snapshot that the source has in this layout, with a zoom suite's hosts read together.

    From a folder, snapshots are left out that the cuts empty, or that are known to be off.
    """
    source = settings.source or ""
    path = Path(os.path.expanduser(source))  # noqa: PTH111, since it never raises
    if source and os.path.isdir(path):  # noqa: PTH112, likewise
        paths = files_below(path)
    elif source == manifest.NAME:
        paths = manifest.find_assembly()
    else:
        is_ours = os.path.isfile(path) and _snapshots([path], holds)  # noqa: PTH113, likewise
        return [read([path], Facts(source, settings))] if is_ours else []

    targets, snapshots = [], _snapshots(paths, holds)
    for simulation, hosts in snapshots:
        if not (simulation and simulation.is_outlier):
            try:
                targets.append(read(hosts, Facts(str(hosts[0]), settings)))
            except NothingLeft:
                continue
    if snapshots and not targets:
        raise DataError(
            f"{source} holds only snapshots that are left out, for lack of halos or as BigMDPL beyond z = 0. "
            "Name a file itself, or lower target.min_halos or target.min_particles."
        )
    if left_out := len(snapshots) - len(targets):
        log.info("%s: %d snapshots are left out, for lack of halos or as BigMDPL beyond z = 0.", source, left_out)
    return targets


def _snapshots(paths: list[Path], holds: Callable[[Any], bool]) -> list[tuple[Simulation | None, list[Path]]]:
    groups: dict[Simulation | Path, tuple[Simulation | None, list[Path]]] = {}
    for path in filter(is_hdf5, paths):
        with open_hdf5(path) as file:
            if holds(file):
                simulation = simulation_of(file)
                key = simulation if simulation and simulation.is_zoom else path
                groups.setdefault(key, (simulation, []))[1].append(path)
    return list(groups.values())


def identify_hosts(paths: list[Path], facts: Facts) -> None:
    """Offer what is known of the simulation that these files are from."""
    require_virial(facts)
    digests: dict[str, Path] = {}
    for path in paths:
        if (twin := digests.setdefault(checksum(path), path)) is not path:
            raise facts.error(f"{path} is a copy of {twin}, and would count its halos twice. Remove one.")
    with open_hdf5(paths[0]) as file:
        simulation = simulation_of(file)
    facts.identity.update(label=simulation.label if simulation else paths[0].name, checksum=joint_checksum([*digests]))
    if simulation:
        hosts = f", adding up {len(paths)} hosts" if len(paths) > 1 else ""
        facts.note(f"Recognised as {simulation.label}{hosts}.")
        offer_suite(simulation, paths[0], facts)
        facts.found["min_halos"] = MIN_HALOS
    else:
        facts.note("Read as a Galacticus HDF5 histogram, with virial masses in Msun.")


def mass_bins_of(group: Any, name: str, facts: Facts) -> Array:
    edges = edges_around(group, name, facts)
    return np.column_stack([edges[:-1], edges[1:]])


def read_shaped(group: Any, name: str, shape: tuple[int, ...], facts: Facts) -> Array:
    values = read_array(group, name)
    if values.shape != shape:
        raise facts.error(f"'{name}' has shape {values.shape}, but the bins call for {shape}.")
    return values


def add_hosts(mass_bins: list[Array], counts: list[Array], axes: list[Array], facts: Facts) -> tuple[Array, Array]:
    """The mass bins of all the hosts, and the sum of their counts (mass bin, ...). Their other `axes` must agree."""
    merged = np.unique(np.concatenate(mass_bins).round(6), axis=0)
    overlap = (merged[1:, 0] < merged[:-1, 1] - EDGE_TOLERANCE).any()
    if overlap or any(
        each.shape != axes[0].shape or not np.allclose(each, axes[0], 0, EDGE_TOLERANCE) for each in axes
    ):
        raise facts.error("the hosts' bins differ, so they cannot be added up. Name one file.")
    total = np.zeros((len(merged), *counts[0].shape[1:]))
    for bins, of_host in zip(mass_bins, counts, strict=True):
        total[np.searchsorted(merged[:, 0], bins[:, 0].round(6))] += of_host
    return merged, total
