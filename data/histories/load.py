"""From settings to targets of single halos: find the files, choose their reader, and apply the cuts."""

import os
from pathlib import Path

import numpy as np

from halocal.model.arrays import Array
from halocal.model.cosmology import Cosmology

from ..errors import DataError, suggestion
from ..facts import Facts
from ..published import manifest
from ..settings import TargetSettings
from ..spectrum import make_cosmology, read_spectrum
from ..trees import Box, MergerTrees, holds_trees, open_box
from .diffmah import is_diffmah, read_diffmah
from .florah import is_florah, read_florah
from .histories import Histories
from .selection import check_settings, select
from .target import HaloTarget

BRANCHES = "vsmdpl"
NAMES = BRANCHES, manifest.NAME  # both stand for the published branches of VSMDPL
SPACING = 0.2  # in ln a, which is a crossing time. Closer snapshots of a halo would add little
MOST_ROWS = 2_000_000  # that are read of a box. A run's folder keeps them


def load_halos(settings: TargetSettings) -> list[HaloTarget]:
    """The targets of single halos in a file or folder. Raises DataError if a file is bad or a key is missing."""
    if not (paths := find_histories(settings)):
        raise DataError(
            f"{settings.source} holds no merger trees or main branches, which the kind 'halos' needs. Name others, "
            "or change target.kinds."
        )
    targets = []
    for path in paths:
        facts = Facts(str(path), settings)
        targets.append(select(*read_histories(path, facts), facts))
    return targets


def holds_histories(settings: TargetSettings) -> bool:
    """Whether the source is a file or folder of trees or main branches, or a name that stands for nothing else."""
    if settings.source == BRANCHES:
        return True
    path = Path(os.path.expanduser(str(settings.source)))  # noqa: PTH111, since it never raises
    if not path.is_absolute() or not os.path.exists(path):  # noqa: PTH110, likewise
        return False
    return bool(find_histories(settings)) if path.is_dir() else is_florah(path) or is_diffmah(path) or holds_trees(path)


def find_histories(settings: TargetSettings) -> list[Path]:
    """Each file of main branches in or below the source, and each folder of trees, which are of one simulation."""
    if settings.source in NAMES:
        return [manifest.find_branches()]
    source = Path(os.path.expanduser(str(settings.source)))  # noqa: PTH111, since it never raises
    if not os.path.exists(source):  # noqa: PTH110, likewise
        raise DataError(
            f"The target '{settings.source}' is not a file, nor one of the names {', '.join(NAMES)}, which are those "
            f"that hold single halos.{suggestion(str(settings.source), NAMES)}"
        )
    if not source.is_dir():
        return [source]
    found = []
    for parent, folders, names in os.walk(source):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        if {"config.toml", "run.json"} <= set(names):
            continue
        paths = [Path(parent, name) for name in sorted(names) if not name.startswith(".")]
        found += [path for path in paths if is_florah(path) or is_diffmah(path)]
        found += [Path(parent)] * any(map(holds_trees, paths))
    return found


def read_histories(path: Path, facts: Facts) -> tuple[Histories, Cosmology]:
    """All that one of those holds, before the cuts."""
    check_settings(facts)
    facts.identity.update(name=path.name, label=path.name)
    facts.found["noise"] = "rockstar"
    spectrum = read_spectrum(facts)
    if path.is_file() and is_diffmah(path):
        return read_diffmah(path, facts), make_cosmology(spectrum, facts)
    if facts.settings.concentration_from == "vmax":
        raise facts.error("its concentrations are from the fit of a profile. Remove target.concentration_from.")
    if path.is_file() and is_florah(path):
        return read_florah(path, facts, hold_out=facts.settings.source in NAMES), make_cosmology(spectrum, facts)

    box = open_box(path, facts.given("H0"), mass_units=facts.given("mass_units"))
    for key, value in box.cosmology.items():
        facts.offer(key, value)
    trees = _read_sample(box, facts)
    if trees.concentration is None and trees.scale_radius is None:
        raise facts.error("its trees have neither concentrations nor scale radii to compare with. Export them too.")
    needs_particles = facts.noise_amplitude is not None
    facts.require("omega_m", "H0", "sigma8", *facts.spectrum_keys, *["particle_mass"] * needs_particles)
    cosmology = make_cosmology(spectrum, facts)
    facts.notes += box.notes + trees.notes
    facts.warnings += box.warnings + trees.warnings
    concentration = np.asarray(trees.measured_concentration(cosmology))
    return Histories(trees.rows, concentration, _at_spaced_snapshots(trees.redshift, facts)), cosmology


def _read_sample(box: Box, facts: Facts) -> MergerTrees:
    """Whole forests: all of them, or of a large box a random part."""
    if not box.parts:
        raise facts.error("it holds no halos.")
    parts: dict[int, MergerTrees] = {}
    rows = 0
    for index in np.random.default_rng(0).permutation(len(box.parts)).tolist():
        if rows >= MOST_ROWS:
            facts.note(f"The box is large, so {len(parts)} of its {len(box.parts)} groups of forests are read.")
            break
        parts[index] = box.parts[index].read()
        rows += parts[index].mass.size
    return MergerTrees.joined([parts[index] for index in sorted(parts)])


def _at_spaced_snapshots(redshift: Array, facts: Facts) -> Array:
    """Whether each row is at the last snapshot, or at one of those before it that lie a crossing time apart."""
    if facts.settings.redshift is not None:
        return np.ones(redshift.size, bool)
    chosen = [redshift.min()]
    for snapshot in np.unique(redshift):
        if np.log((1 + snapshot) / (1 + chosen[-1])) >= SPACING:
            chosen.append(snapshot)
    facts.note(
        f"Hosts are taken at snapshots {SPACING:g} apart in ln a. Those of one branch count as independent, so a "
        "fit's error bars are too small. Set target.redshift to take one snapshot."
    )
    return np.isin(redshift, chosen)
