"""From settings to targets of single halos: find the files, choose their reader, and apply the cuts."""

from pathlib import Path

import numpy as np

from halocal.model.arrays import Array
from halocal.model.cosmology import Cosmology
from halocal.model.trees.rows import Rows

from ..errors import DataError
from ..facts import Facts
from ..settings import TargetSettings
from ..spectrum import make_cosmology, read_spectrum
from ..trees import read_merger_trees
from .diffmah import is_diffmah, read_diffmah
from .florah import is_florah, read_florah
from .histories import Histories
from .selection import check_settings, select
from .target import HaloTarget

SPACING = 0.2  # in ln a, which is a crossing time: a halo's concentration is much the same at closer snapshots


def load_halos(settings: TargetSettings) -> list[HaloTarget]:
    """The targets of single halos in `settings.source`. Raises DataError if a file is bad or a key is missing."""
    path = Path(str(settings.source)).expanduser()
    if not path.exists():
        raise DataError(f"The target '{settings.source}' is not a file.")
    facts = Facts(str(path), settings)
    return [select(*read_histories(path, facts), facts)]


def read_histories(path: Path, facts: Facts) -> tuple[Histories, Cosmology]:
    """All that a file holds, whatever its format."""
    check_settings(facts)
    facts.identity.update(name=path.name, label=path.name)
    facts.found["noise"] = "rockstar"
    spectrum = read_spectrum(facts)
    if is_diffmah(path):
        return read_diffmah(path, facts), make_cosmology(spectrum, facts)
    if facts.settings.concentration_from == "vmax":
        raise facts.error("its concentrations are from the fit of a profile. Remove target.concentration_from.")
    histories = read_florah(path, facts) if is_florah(path) else _read_trees(path, facts)
    return histories, make_cosmology(spectrum, facts)


def _read_trees(path: Path, facts: Facts) -> Histories:
    trees = read_merger_trees(path, facts.given("H0"))
    for key, value in trees.cosmology.items():
        facts.offer(key, value)
    if trees.concentration is None:
        raise facts.error("its trees have no measured concentrations or scale radii to compare with.")
    rows = Rows(trees.mass, trees.redshift, trees.descendant, trees.host)
    return Histories(rows, trees.concentration, _at_spaced_snapshots(rows.redshift, facts))


def _at_spaced_snapshots(redshift: Array, facts: Facts) -> Array:
    """Whether each row is at the last snapshot, or at one of those before it that lie a crossing time apart."""
    if facts.settings.redshift is not None:
        return np.ones(redshift.size, bool)
    chosen = [redshift.min()]
    for snapshot in np.unique(redshift):
        if np.log((1 + snapshot) / (1 + chosen[-1])) >= SPACING:
            chosen.append(snapshot)
    facts.note(f"Hosts are taken at snapshots {SPACING:g} apart in ln a. Set target.redshift to take one snapshot.")
    return np.isin(redshift, chosen)
