"""What a target's `source` stands for: a name, a file, or a folder of many targets."""

import logging
import os
import re
from pathlib import Path

from .catalogues.finders import all_finders
from .catalogues.opening import is_piece, pieces_of, snapshot_of, without_copies
from .errors import DataError, NothingLeft, suggestion
from .facts import Facts
from .files.hdf5 import is_hdf5, open_hdf5
from .histogram import apply_cuts
from .published import coco, manifest
from .published.cache import cache_folder
from .published.galacticus import holds_assembly, holds_spins
from .published.hosts import read_hosts, simulation_in
from .published.suites import Simulation
from .settings import TargetSettings

SUMMARY = "coco-summary"
_NAMES = (SUMMARY, "coco", manifest.NAME)
_SUFFIXES = {".hdf5", ".h5", ".hdf", ".list", ".dat", ".csv", ".tsv", ".ecsv", ".txt"}
_AND = " + "
"""Joins the files of a zoom suite's hosts, or the tiles of a box, into one source."""

log = logging.getLogger("halocal")


def _path(source: str) -> Path:
    return Path(os.path.expanduser(source))  # noqa: PTH111, since it never raises


def has_suites() -> bool:
    """Whether the published suites have been fetched. Until then, their name can only mean a folder."""
    return (cache_folder() / manifest.NAME).is_dir()


def _is_collection(source: str) -> bool:
    return source == manifest.NAME or (source not in _NAMES and os.path.isdir(_path(source)))  # noqa: PTH112


def locate_all(settings: TargetSettings) -> list[Path]:
    """The files of the one target that `settings.source` names."""
    source = settings.source
    if not source:
        raise DataError("No target is named. Give --target, or target.source: coco-summary, coco or a file.")
    if source == "coco":
        return [coco.find_coco()]
    if source == SUMMARY:
        raise DataError("coco-summary holds binned concentrations only. Name a halo catalogue.")
    if _is_collection(source):
        source, *others = expand_source(source, settings)
        if others:
            raise DataError(
                f"{settings.source} holds {len(others) + 1} targets, where one is needed. Name a file; "
                "in Python, expand_source gives the source of each."
            )
    for paths in ([_path(source)], [_path(part) for part in source.split(_AND)]):
        if all(map(os.path.exists, paths)):
            return paths if len(paths) > 1 else pieces_of(paths[0])
    try:
        neighbours = [str(each) for each in _path(source).parent.iterdir()]
    except (OSError, ValueError):
        neighbours = []
    raise DataError(
        f"The target '{source}' is not a file, nor one of the names {', '.join(_NAMES)}."
        + (suggestion(source, _NAMES) or suggestion(source, neighbours))
    )


def locate(settings: TargetSettings) -> Path:
    """The file that `settings.source` names, or the first of them."""
    return locate_all(settings)[0]


def is_spin_file(path: Path) -> bool:
    if not is_hdf5(path):
        return False
    with open_hdf5(path) as file:
        return holds_spins(file)


def expand_source(source: str, settings: TargetSettings | None = None) -> list[str]:
    """A source for each target in or below a folder, or in `suites`; any other source as it is.

    The pieces of a snapshot make one target, and so do a zoom suite's hosts at one redshift. A snapshot of a
    published suite is left out if the cuts, which `settings` may change, leave it no mass bin.
    """
    if not source or not _is_collection(source):
        return [source]
    is_folder = os.path.isdir(folder := _path(source)) and not (source == manifest.NAME and has_suites())  # noqa: PTH112
    if is_folder and source == manifest.NAME:
        log.warning("The published suites have not been fetched, so %s is the folder %s.", source, folder.absolute())
    groups: dict[Simulation | Path, list[Path]] = {}
    outliers = 0
    for path in _files_below(folder) if is_folder else manifest.find_suites():
        simulation = simulation_in(path)
        if simulation and simulation.is_outlier:
            outliers += 1
        else:
            groups.setdefault(simulation if simulation and simulation.is_zoom else snapshot_of(path), []).append(path)
    kept = [paths for paths in groups.values() if _has_bins(paths, settings or TargetSettings())]
    reasons = {"of BigMDPL beyond z = 0": outliers, "in which the cuts leave no mass bin": len(groups) - len(kept)}
    left_out = " and ".join(f"{count} {reason}" for reason, count in reasons.items() if count)
    if not kept and left_out:
        raise DataError(
            f"{source} holds only snapshots that are left out: {left_out}. Name a file itself, or lower "
            "target.min_halos or target.min_particles."
        )
    if not kept:
        raise DataError(
            f"The folder {source} holds no halo finder's catalogues, nor files that end in "
            f"{', '.join(sorted(_SUFFIXES))}. Name the file itself."
        )
    if left_out:
        log.info("%s: %d targets. Snapshots left out: %s.", source, len(kept), left_out)
    kinds = {re.sub(r"[\d.]*\d", "N", paths[0].name) for paths in kept if not simulation_in(paths[0])}
    if len(kinds) > 1:
        named = ", ".join(sorted(kinds)[:4])
        log.warning("%s holds files of several kinds (%s). Halos that are in two of them count twice.", source, named)
    return [str(paths[0]) if is_piece(paths[0]) else _AND.join(map(str, paths)) for paths in kept]


def _has_bins(paths: list[Path], settings: TargetSettings) -> bool:
    """False for a snapshot of a published suite that the cuts empty."""
    if simulation_in(paths[0]):
        facts = Facts(str(paths[0]), settings)
        try:
            apply_cuts(read_hosts(paths, facts), facts)
        except NothingLeft:
            return False
    return True


def _files_below(folder: Path) -> list[Path]:
    """The files that may hold concentrations, in order."""
    return [path for path in files_below(folder) if simulation_in(path) or not _is_assembly_file(path)]


def _is_assembly_file(path: Path) -> bool:
    if not is_hdf5(path):
        return False
    with open_hdf5(path) as file:
        return holds_assembly(file)


def files_below(folder: Path) -> list[Path]:
    """The files that may hold halos, in order. Hidden folders and those of runs are passed over."""
    found, visited = [], set()

    def refuse(error: OSError) -> None:
        raise DataError(f"Cannot read the folder {error.filename}: {error.strerror}.")

    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        real = os.path.realpath(parent)
        if real in visited or {"config.toml", "run.json"} <= set(names):
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith(".") and name != "transfer")
        found += [Path(parent, name) for name in names if _may_hold_halos(name)]
    return without_copies(sorted(found))


def _may_hold_halos(name: str) -> bool:
    name = name.lower().removesuffix(".gz")
    if name.startswith((".", "readme", "license", "transferfunction", "cells.csv")):
        return False
    if any(finder.other_files and re.fullmatch(finder.other_files, name) for finder in all_finders()):
        return False
    endings = (finder.suffixes for finder in all_finders() if finder.suffixes)
    return Path(name).suffix in _SUFFIXES or any(re.search(f"{ending}$", name) for ending in endings)
