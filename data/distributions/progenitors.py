"""A target of progenitor masses, from the published histograms or from merger trees."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from halocal.model.arrays import Array
from halocal.model.trees.repairs import repair

from ..errors import DataError
from ..facts import Facts
from ..files.hdf5 import open_hdf5, read_array
from ..files.text import checksum, joint_checksum
from ..published.galacticus import GROUP, edges_around, holds_progenitors, read_attributes
from ..settings import TargetSettings
from ..sources import SUMMARY
from ..trees.box import NotTrees, open_box
from .binned import BinnedHalos, MassBinner, common_fields, kept_bins, medians, require_virial
from .counting import RATIO_EDGES, choose_snapshots, count_rows
from .galacticus import add_hosts, identify_hosts, load_histograms, mass_bins_of, read_shaped

_ORDERED = "progenitorOrderStatistics/count"


@dataclass(frozen=True, eq=False, kw_only=True)
class ProgenitorTarget(BinnedHalos):
    """Counts of halos' progenitors at earlier redshifts, by their share of the halo's virial mass."""

    redshifts: Array
    """(k,) of the progenitors, rising."""
    ratio_edges: Array
    """(m + 1,) in log10 of that share."""
    counts: Array
    """(mass bin, 3, k, m): of all progenitors, of each halo's heaviest, and of its second heaviest."""

    def describe(self) -> str:
        """What was understood, with the bins."""
        heading = f"median share of the heaviest progenitor at z = {', '.join(f'{z:.3g}' for z in self.redshifts)}"
        shares = 10 ** medians(self.ratio_edges, self.counts[:, 1])
        return self._describe(heading, ["  ".join(f"{share:.3f}" for share in row) for row in shares])


def load_progenitors(settings: TargetSettings) -> list[ProgenitorTarget]:
    """The progenitors in `settings.source`: "suites", or a file or folder of published histograms or of trees."""
    return load_histograms(settings, holds_progenitors, _read_histograms) or [_count_trees(settings)]


def _read_histograms(paths: list[Path], facts: Facts) -> ProgenitorTarget:
    identify_hosts(paths, facts)
    mass_bins, parents, counts, axes = [], [], [], []
    for path in paths:
        with open_hdf5(path) as file:
            group = file[GROUP]
            if "redshiftParent" in (found := read_attributes(file, facts)):
                facts.found["redshift"] = max(float(found["redshiftParent"]), 0.0)
            mass_bins.append(mass_bins_of(group, "massParent", facts))
            edges, redshifts = (
                edges_around(group, "massRatioProgenitor", facts),
                read_array(group, "redshiftProgenitor"),
            )
            shape = redshifts.size, edges.size - 1, len(mass_bins[-1])
            every, ranked = read_shaped(group, "count", shape, facts), read_shaped(group, _ORDERED, (2, *shape), facts)
            parents.append(read_shaped(group, "countParent", shape[-1:], facts))
        order = np.argsort(redshifts)
        counts.append(np.moveaxis(np.array([every, *ranked])[:, order], -1, 0))
        axes.append(np.append(edges, redshifts[order]))
    merged, halos = add_hosts(mass_bins, parents, axes, facts)
    return _target(merged, halos, redshifts[order], edges, add_hosts(mass_bins, counts, axes, facts)[1], facts)


def _target(
    mass_bins: Array, halos: Array, redshifts: Array, edges: Array, counts: Array, facts: Facts
) -> ProgenitorTarget:
    kept = kept_bins(mass_bins, halos, facts)
    if (counts[:, 1:].sum(axis=-1) > halos[:, None, None]).any():
        raise facts.error("it counts more heaviest progenitors than there are halos. Correct the file.")
    common = common_fields(facts, "progenitors")
    if redshifts[0] <= common["redshift"]:
        raise facts.error(
            f"its progenitors at z = {redshifts[0]:g} are no earlier than the halos. Check target.redshift."
        )
    return ProgenitorTarget(
        mass_bins=mass_bins[kept],
        halos=halos[kept],
        redshifts=redshifts,
        ratio_edges=edges,
        counts=counts[kept],
        **common,
    )


def _count_trees(settings: TargetSettings) -> ProgenitorTarget:
    """A box is read a part at a time, so memory does not grow with it."""
    source = settings.source or ""
    facts = Facts(source, settings)
    require_virial(facts)
    if source in (SUMMARY, "coco") or not source:
        raise DataError(
            f"The target '{source}' has no progenitors. Give `suites`, or a file or folder of merger trees."
        )
    try:
        box = open_box(source, facts.given("H0"), mass_units=settings.mass_units)
    except NotTrees as error:
        raise DataError(f"{error} If it is not meant to have any, take progenitors out of target.kinds.") from None
    for key, value in box.cosmology.items():
        facts.offer(key, value)
    facts.require("particle_mass", "omega_m", "H0", "sigma8", *facts.spectrum_keys)
    facts.notes += box.notes
    facts.warnings += box.warnings
    facts.identity.update(label=Path(source).name, checksum=joint_checksum([checksum(path) for path in box.paths]))
    binner, snapshots, totals = MassBinner(facts), None, None
    for part in box.parts:
        rows = repair(part.read().rows)[0]
        snapshots = snapshots or choose_snapshots(rows.redshift, facts)
        found = count_rows(rows, *snapshots, binner)
        totals = found if totals is None else (totals[0] + found[0], totals[1] + found[1])
    if snapshots is None or totals is None:
        raise facts.error("it holds no trees. Name a file or folder that does.")
    if not totals[1][:, 2].any():
        raise facts.error("no halo in it has two progenitors. Give whole trees, not main branches.")
    facts.found["redshift"] = max(snapshots[0], 0.0)
    facts.note("Halos that are or once were subhalos are left out, as parents and as progenitors.")
    return _target(binner.mass_bins, totals[0].astype(float), snapshots[1], RATIO_EDGES, totals[1], facts)
