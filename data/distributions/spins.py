"""A target of spins, from the published histograms or from a halo catalogue."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from halocal.model.arrays import Array

from ..errors import DataError
from ..facts import Facts
from ..files.hdf5 import open_hdf5
from ..files.text import checksum, joint_checksum
from ..load import open_catalogue, source_kind
from ..published.galacticus import GROUP, edges_around, holds_spins, read_attributes
from ..settings import TargetSettings
from ..sources import expand_source, locate_all
from .binned import BinnedHalos, MassBinner, common_fields, kept_bins, medians, require_virial
from .galacticus import add_hosts, identify_hosts, load_histograms, mass_bins_of, read_shaped

SPIN_EDGES = np.linspace(-3, 0, 31).round(10)  # log10 λ, for a catalogue


@dataclass(frozen=True, eq=False, kw_only=True)
class SpinTarget(BinnedHalos):
    """Counts of halos by virial mass and by the spin of Peebles, λ = J √|E| / (G M^(5/2))."""

    spin_edges: Array
    """(m + 1,) in log10 λ."""
    counts: Array
    """(mass bin, m)."""
    relaxation_time: float
    """Gyr. Halos that doubled their mass within it are not counted."""

    def describe(self) -> str:
        """What was understood, with the bins."""
        return self._describe("median spin", [f"{10**value:.4f}" for value in medians(self.spin_edges, self.counts)])


def load_spins(settings: TargetSettings) -> list[SpinTarget]:
    """The spins in `settings.source`: "suites", or a file or folder of published histograms or of catalogues."""
    if targets := load_histograms(settings, holds_spins, _read_histograms):
        return targets
    sources = expand_source(settings.source or "", settings)
    return [_bin_catalogue(settings.model_copy(update={"source": source})) for source in sources]


def _read_histograms(paths: list[Path], facts: Facts) -> SpinTarget:
    identify_hosts(paths, facts)
    mass_bins, counts, edges = [], [], []
    for path in paths:
        with open_hdf5(path) as file:
            group = file[GROUP]
            if "mass" not in group:
                raise facts.error("its spins are not binned by mass. Name a file that has the dataset 'mass'.")
            read_attributes(file, facts)
            mass_bins.append(mass_bins_of(group, "mass", facts))
            edges.append(edges_around(group, "spin", facts))
            counts.append(read_shaped(group, "count", (edges[-1].size - 1, len(mass_bins[-1])), facts).T)
    if facts.settings.relaxation_crossings is None:
        facts.require("relaxation_time")
    return _target(*add_hosts(mass_bins, counts, edges, facts), edges[0], facts)


def _bin_catalogue(settings: TargetSettings) -> SpinTarget:
    require_virial(Facts(str(settings.source), settings))
    if source_kind(settings) == "histogram":
        raise DataError(
            f"{settings.source} holds binned concentrations, and no spins. Name a catalogue or histograms of spins, "
            "or take spins out of target.kinds."
        )
    catalogue = open_catalogue(settings.model_copy(update={"mass_definition": "vir"}))
    facts, paths = catalogue.facts, locate_all(settings)
    if (column := catalogue.table.find("spin")) is None:
        raise facts.error(
            "it has no column `spin`. Give Peebles's λ under that name, or take spins out of target.kinds."
        )
    facts.note(f"{column.name} is taken to be Peebles's spin, not Bullock's, within the virial radius.")
    if settings.max_virial_ratio or settings.max_offset:
        facts.warn("The model imitates no cut on virial ratio or offset, and a tight one lowers the median spin.")
    facts.identity.update(label=paths[0].name, checksum=joint_checksum([checksum(path) for path in paths]))
    facts.require(*facts.mass_keys())
    binner, total, outside = MassBinner(facts), 0, 0
    counts = np.zeros((binner.size, SPIN_EDGES.size - 1))
    for halos in catalogue.halos(extras=True):
        inside = (halos["spin"] >= 10 ** SPIN_EDGES[0]) & (halos["spin"] < 10 ** SPIN_EDGES[-1])
        bins = binner.place(halos["log10_mass"][inside])
        columns = np.searchsorted(10**SPIN_EDGES, halos["spin"][inside], side="right") - 1
        np.add.at(counts, (bins[bins >= 0], columns[bins >= 0]), 1)
        total, outside = total + inside.size, outside + int(np.count_nonzero(~inside))
    if outside > total / 2:
        raise facts.error(f"{outside} halos have no spin from 0.001 to 1. Check that {column.name} holds λ itself.")
    if outside:
        facts.note(f"Dropped {outside} halos with no spin from 0.001 to 1.")
    return _target(binner.mass_bins, counts, SPIN_EDGES, facts)


def _target(mass_bins: Array, counts: Array, edges: Array, facts: Facts) -> SpinTarget:
    halos = counts.sum(axis=1)
    kept, time = kept_bins(mass_bins, halos, facts), facts.relaxation_time()
    if time:
        facts.note(f"Halos that doubled their mass in the last {time:.3g} Gyr are taken to be left out.")
    common = common_fields(facts, "spins")
    if time >= (age := common["cosmology"].age(common["redshift"])):
        raise facts.error(
            f"no halo formed {time:.3g} Gyr before an age of {age:.3g} Gyr. Lower target.relaxation_time."
        )
    return SpinTarget(
        mass_bins=mass_bins[kept],
        halos=halos[kept],
        spin_edges=edges,
        counts=counts[kept],
        relaxation_time=time,
        **common,
    )
