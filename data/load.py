"""From settings to a target: choose the reader, apply the cuts, and ask for what is missing."""

import logging
from pathlib import Path

import numpy as np

from .assembly import assemble
from .binned import is_binned, read_binned
from .catalogues.binning import bin_halos
from .catalogues.branches import MainBranches, main_branches
from .catalogues.catalogue import Catalogue
from .errors import MissingKeys
from .facts import COSMOLOGY_KEYS, Facts, list_keys
from .files.hdf5 import is_hdf5, open_hdf5
from .files.tables import open_table
from .files.text import checksum
from .histogram import Histogram, apply_cuts
from .published import coco
from .published.galacticus import holds_spins, is_galacticus, read_galacticus
from .published.hosts import read_hosts, simulation_in
from .published.spins import read_spin_distribution
from .settings import TargetSettings
from .sources import SUMMARY, is_spin_file, locate, locate_all
from .spectrum import alter_cosmology, read_spectrum
from .target import Target, describe

__all__ = ["alter_cosmology", "locate"]

log = logging.getLogger("halocal")


def _read_file(path: Path, facts: Facts) -> Histogram:
    digest = checksum(path)
    facts.identity.update(name=path.name, label=path.name, checksum=digest)
    if digest == coco.CHECKSUM:
        facts.identity.update(name="coco", label="COCO")
    if is_hdf5(path):
        with open_hdf5(path) as file:
            if holds_spins(file):
                raise facts.error("it holds a distribution of spins. A target needs concentrations.")
            if is_galacticus(file):
                if digest in (coco.CHECKSUM, coco.FIRST_BIN_CHECKSUM):
                    facts.note("Recognised by its checksum as COCO, whose published values are used.")
                    coco.offer_published_values(facts)
                facts.note("Read as a Galacticus HDF5 histogram.")
                return read_galacticus(file, facts)
    table = open_table(path)
    histogram = read_binned(table, facts) if is_binned(table) else bin_halos(Catalogue(table, facts))
    if table.ends_abruptly:
        facts.note("The last line has no line end. If the file was cut off, its last number is wrong.")
    return histogram


def _read(facts: Facts) -> Histogram:
    if facts.settings.source == SUMMARY:
        facts.identity.update(name=SUMMARY, label="COCO (summary)", checksum=coco.SUMMARY_CHECKSUM)
        return apply_cuts(coco.expand_summary(facts), facts)
    paths = locate_all(facts.settings)
    if len(paths) > 1 or simulation_in(paths[0]):
        return apply_cuts(read_hosts(paths, facts), facts)
    return apply_cuts(_read_file(paths[0], facts), facts)


def source_kind(settings: TargetSettings) -> str:
    """What a source holds: "spins", "histogram", "catalogue" or "trees"."""
    if settings.source in (SUMMARY, "coco"):
        return "histogram"
    if is_hdf5(path := locate(settings)):
        with open_hdf5(path) as file:
            if holds_spins(file) or is_galacticus(file):
                return "spins" if holds_spins(file) else "histogram"
    if is_binned(open_table(path)):
        return "histogram"
    return "trees" if open_catalogue(settings).selection.has_trees else "catalogue"


def load_target(settings: TargetSettings) -> Target:
    """Read and bin a target. Raises DataError if the file is bad or a needed key is missing."""
    facts = Facts(str(settings.source), settings, for_fit=True)
    spectrum = read_spectrum(facts)  # first, since a large catalogue takes long to read
    histogram = _read(facts)
    target = assemble(histogram, spectrum or read_spectrum(facts), facts)
    for warning in target.warnings:
        log.warning("%s: %s", target.label, warning)
    return target


def describe_source(settings: TargetSettings) -> str:
    """What is understood of a source, followed by the keys that a fit still needs."""
    if settings.source != SUMMARY and is_spin_file(path := locate(settings)):
        return f"{path.name}\n{read_spin_distribution(path).describe()}"
    facts = Facts(str(settings.source), settings)
    histogram, spectrum = None, read_spectrum(facts)
    try:
        histogram = _read(facts)
        return assemble(histogram, spectrum or read_spectrum(facts), facts).describe()
    except MissingKeys as error:
        missing = dict.fromkeys([*error.keys, *facts.missing_for_fit()])
    values = {key: facts.get(key) for key in (*TargetSettings.model_fields, *COSMOLOGY_KEYS)}
    values["noise_amplitude"] = facts.noise_amplitude
    if facts.noise_amplitude is None and facts.get("noise") == "none":
        values["noise_amplitude"] = "no noise"
    if settings.relaxation_time is None and settings.relaxation_crossings is not None:
        values["relaxation_time"] = f"{settings.relaxation_crossings:g} crossing times"
    understood = describe(facts.identity.get("label", facts.source), values, facts.notes, facts.warnings, histogram)
    request = f"{list_keys(missing)}\n{facts.advice}".rstrip()
    return f"{understood}\n\nA fit also needs these keys, each as --set KEY=VALUE:\n{request}"


def open_catalogue(settings: TargetSettings) -> Catalogue:
    facts = Facts(str(settings.source), settings)
    return Catalogue(open_table(locate(settings)), facts)


def read_halos(settings: TargetSettings) -> dict[str, np.ndarray]:
    """A catalogue's hosts after the cuts.

    The keys are mass (Msun), concentration and, where the file has them, spin and virial_ratio (2T/|W|).
    """
    chunks = list(open_catalogue(settings).halos(extras=True))
    halos = {key: np.concatenate([chunk[key] for chunk in chunks]) for key in chunks[0]}
    return {"mass": 10 ** halos.pop("log10_mass"), **halos}


def read_main_branches(settings: TargetSettings) -> MainBranches:
    """The main branches of a consistent-trees file's hosts, after the cuts."""
    return main_branches(open_catalogue(settings))
