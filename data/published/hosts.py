"""One snapshot of a published suite: a box's file, or the files of a zoom suite's hosts added up."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from ..facts import Facts
from ..files.hdf5 import is_hdf5, open_hdf5
from ..files.text import checksum, joint_checksum
from ..histogram import EDGE_TOLERANCE, Histogram
from .galacticus import holds_assembly, read_galacticus, simulation_of
from .suites import Simulation, offer_suite


def simulation_in(path: Path) -> Simulation | None:
    """The simulation, if this is a published suite's histogram of concentrations."""
    if not is_hdf5(path):
        return None
    status = path.stat()
    return _simulation_in(path.absolute(), (status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=8192)
def _simulation_in(path: Path, version: tuple[int, int]) -> Simulation | None:
    with open_hdf5(path) as file:
        return None if holds_assembly(file) else simulation_of(file)


def read_hosts(paths: list[Path], facts: Facts) -> Histogram:
    simulation = simulation_in(paths[0])
    digests: dict[str, Path] = {}
    for path in paths:
        if (twin := digests.setdefault(checksum(path), path)) is not path:
            raise facts.error(f"{path} is a copy of {twin}, and would count its halos twice. Remove one.")
    if simulation is None or any(simulation_in(path) != simulation for path in paths[1:]):
        raise facts.error("only the hosts of one zoom suite, at one redshift, can be added up.")
    if len(paths) > 1:
        facts.source = f"{simulation.label} ({paths[0]} and {len(paths) - 1} more)"
    facts.identity.update(name=simulation.label, label=simulation.label, checksum=joint_checksum(list(digests)))
    hosts = f", adding up {len(paths)} hosts" if len(paths) > 1 else ""
    facts.note(f"Recognised as {simulation.label}{hosts}, with concentrations from Vmax (Rs_Klypin).")
    offer_suite(simulation, paths[0], facts)
    histograms = []
    for path in paths:
        with open_hdf5(path) as file:
            histograms.append(read_galacticus(file, facts))
    total = _add_up(histograms, paths, facts)
    # The grid of masses overhangs any one simulation, and a zoom has a gap between its field and its host.
    return total.without(total.counts.sum(axis=1) == 0, "with no halos", facts)


def _add_up(histograms: list[Histogram], paths: list[Path], facts: Facts) -> Histogram:
    edges = histograms[0].concentration_edges
    mass_bins = np.unique(np.concatenate([histogram.mass_bins for histogram in histograms]).round(6), axis=0)
    overlap = (mass_bins[1:, 0] < mass_bins[:-1, 1] - EDGE_TOLERANCE).any()
    counts = np.zeros((len(mass_bins), len(edges) - 1))
    for path, histogram in zip(paths, histograms, strict=True):
        its_edges = histogram.concentration_edges
        if overlap or its_edges.shape != edges.shape or not np.allclose(its_edges, edges, 0, EDGE_TOLERANCE):
            raise facts.error(f"the hosts' bins differ, so {path} cannot be added to the others.")
        counts[np.searchsorted(mass_bins[:, 0], histogram.mass_bins[:, 0].round(6))] += histogram.counts
    return Histogram(mass_bins, edges, counts)
