"""What there is to say of all the rows that were walked, gathered batch by batch and said once."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from halocal.model import Cosmology
from halocal.model.arrays import Array
from halocal.model.trees.links import Links
from halocal.model.trees.repairs import JUMP, Repairs
from halocal.model.trees.rows import Rows

from ..calibration import Calibration
from ..validity import warn_of_range
from ..warning import warn

SURE_TO_MERGE = 100  # in cold dark matter, no halo grows by this factor without a merger that its tree would show
SURE_TO_SURVIVE = 500  # of so many rows of subhalos, whole forests have several at the last snapshot


@dataclass(eq=False)
class Tally:
    counts: Counter[str] = field(default_factory=Counter)
    mass: Array = field(default_factory=lambda: np.empty(0))  # virial, of the lightest and heaviest host at each time
    redshift: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, rows: Rows, links: Links, repairs: Repairs) -> "Tally":
        is_host, is_last = rows.is_host, rows.descendant < 0
        growth = links.peak[is_host] / links.first_seen[is_host]
        ends = is_host & is_last & (links.main >= 0)
        counts = {
            "rows": is_host.size,
            "hosts": is_host.sum(),
            "swaps": repairs.swaps,
            "spikes": repairs.spikes,
            "repaired": repairs.rows.sum(),
            "mergers": np.sum(links.first_secondary >= 0),
            "sure to merge": np.sum(growth > SURE_TO_MERGE),
            "grown": np.sum(rows.mass[ends] > links.first_seen[ends]),
            "shrunk": np.sum(rows.mass[ends] < links.first_seen[ends] / JUMP),
            "subhalos": np.sum(rows.host >= 0),
            "last subhalos": np.sum(~is_host & is_last),
        }
        whole = Counter({name: int(count) for name, count in counts.items()})
        return cls(whole, *_extremes(rows.mass[is_host], rows.redshift[is_host].clip(0)))

    def add(self, other: "Tally") -> None:
        self.counts.update(other.counts)
        self.mass, self.redshift = _extremes(np.append(self.mass, other.mass), np.append(self.redshift, other.redshift))

    def warn(self, calibration: Calibration, cosmology: Cosmology) -> None:
        counts, needs_mergers = self.counts, not calibration.model.main_branch_share
        if counts["shrunk"] > counts["grown"]:
            warn(
                "Most of these halos end lighter than they began, so time seems to run backwards in them. Check that "
                "the redshifts are in the order of the masses, and are not scale factors."
            )
        if counts["repaired"]:
            warn(
                f"Repaired {_counted(counts['swaps'], 'swap')} of a central and its satellite, and "
                f"{_counted(counts['spikes'], 'spike')} or dip{'s' * (counts['spikes'] != 1)} in mass. The column "
                f"`repaired` marks {_counted(counts['repaired'], 'row')} of {counts['rows']}. To walk the trees as "
                "they are, give repair=False or --no-repair."
            )
        if needs_mergers and counts["sure to merge"] and not counts["mergers"] and not cosmology.has_cutoff:
            warn(
                "These trees have no mergers, so all their mass is taken to have arrived smoothly. If they are main "
                "branches alone, this model's concentrations are too low. Give the other progenitors, or use universal."
            )
        effect = (
            "That lowers those hosts' concentrations" if needs_mergers else "Models that use mergers would be too low"
        )
        if counts["strays"]:
            warn(
                f"The hosts of {_counted(counts['strays'], 'subhalo')} are not in the same file, so some hosts' "
                f"satellites seem to lie in another file. {effect}. Give whole forests: for consistent-trees, the "
                "folder with its forests.list and locations.dat."
            )
        elif counts["subhalos"] > SURE_TO_SURVIVE and not counts["last subhalos"]:
            warn(
                "These trees have subhalos, but none that survives, so the hosts' satellites seem to lie in another "
                f"file. {effect}. Give whole forests."
            )
        warn_of_range(calibration, cosmology, self.mass, self.redshift)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _extremes(mass: Array, redshift: Array) -> tuple[Array, Array]:
    times, which = np.unique(redshift, return_inverse=True)
    low, high = np.full(times.size, np.inf), np.zeros(times.size)
    np.minimum.at(low, which, mass)
    np.maximum.at(high, which, mass)
    return np.append(low, high), np.tile(times, 2)
