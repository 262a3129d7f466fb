"""From settings to a target: choose the reader, apply the cuts, and ask for what is missing."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from halocal.model.cosmology import MULTIDARK, Cosmology

from .assembly import assemble
from .binned import is_binned, read_binned
from .catalogues.binning import bin_halos
from .catalogues.branches import MainBranches, main_branches
from .catalogues.catalogue import Catalogue
from .catalogues.opening import open_snapshot, snapshot_of
from .errors import MissingKeys
from .facts import COSMOLOGY_KEYS, Facts, list_keys
from .files.hdf5 import is_hdf5, open_hdf5
from .files.text import checksum, joint_checksum
from .histogram import Histogram, apply_cuts
from .published import coco
from .published.galacticus import holds_spins, is_galacticus, read_galacticus
from .published.hosts import read_hosts, simulation_in
from .published.spins import read_spin_distribution
from .settings import TargetSettings
from .sources import SUMMARY, is_spin_file, locate, locate_all
from .spectrum import Spectrum, alter_cosmology, make_cosmology, read_spectrum
from .target import Target, describe

__all__ = ["alter_cosmology", "locate"]


def _read_histogram(path: Path, facts: Facts) -> Histogram | None:
    """The histogram in a file of a Galacticus layout; None for any other file."""
    if not is_hdf5(path):
        return None
    with open_hdf5(path) as file:
        if holds_spins(file):
            raise facts.error("it holds a distribution of spins. A target needs concentrations.")
        if not is_galacticus(file):
            return None
        if (digest := checksum(path)) in (coco.CHECKSUM, coco.FIRST_BIN_CHECKSUM):
            facts.note("Recognised by its checksum as COCO, whose published values are used.")
            coco.offer_published_values(facts)
        if digest == coco.CHECKSUM:
            facts.identity.update(name="coco", label="COCO")
        facts.note("Read as a Galacticus HDF5 histogram.")
        return read_galacticus(file, facts)


def _read_files(paths: list[Path], facts: Facts) -> Histogram:
    whole = snapshot_of(paths[0]) if len(paths) > 1 else paths[0]
    facts.identity.update(name=whole.name, label=whole.name)
    if len(paths) > 1:
        facts.source = str(whole)
    histogram = _read_histogram(paths[0], facts) if len(paths) == 1 else None
    if histogram is None:
        table, finder = open_snapshot(paths, facts)
        histogram = read_binned(table, facts) if is_binned(table) else bin_halos(Catalogue(table, finder, facts))
        if table.ends_abruptly:
            facts.note("The last line has no line end. If the file was cut off, its last number is wrong.")
    facts.identity["checksum"] = joint_checksum([checksum(path) for path in paths])
    return histogram


def _read(facts: Facts) -> Histogram:
    if facts.settings.source == SUMMARY:
        facts.identity.update(name=SUMMARY, label="COCO (summary)", checksum=coco.SUMMARY_CHECKSUM)
        return apply_cuts(coco.expand_summary(facts), facts)
    paths = locate_all(facts.settings)
    return apply_cuts((read_hosts if simulation_in(paths[0]) else _read_files)(paths, facts), facts)


def source_kind(settings: TargetSettings) -> str:
    """What a source holds: "spins", "histogram", "catalogue" or "trees"."""
    if settings.source in (SUMMARY, "coco"):
        return "histogram"
    paths, facts = locate_all(settings), Facts(str(settings.source), settings)
    if is_hdf5(paths[0]):
        with open_hdf5(paths[0]) as file:
            if holds_spins(file) or is_galacticus(file):
                return "spins" if holds_spins(file) else "histogram"
    table, finder = open_snapshot(paths, facts)
    if is_binned(table):
        return "histogram"
    return "trees" if Catalogue(table, finder, facts).snapshot.has_trees else "catalogue"


def _cosmology(spectrum: Spectrum | None, facts: Facts) -> Cosmology:
    if facts.get("omega_m") and facts.get("H0"):
        facts.expansion()  # refuses a background that cannot be, in the file's name
    return make_cosmology(spectrum or read_spectrum(facts), facts)


def load_target(settings: TargetSettings) -> Target:
    """Read and bin a target. Raises DataError if the file is bad or a needed key is missing."""
    facts = Facts(str(settings.source), settings, for_fit=True)
    spectrum = read_spectrum(facts)  # first, since a large catalogue takes long to read
    histogram = _read(facts)
    target = assemble(histogram, _cosmology(spectrum, facts), facts)
    facts.log_warnings(target.label)
    return target


class Preview(NamedTuple):
    """As much of a source as can be read with the keys that are given."""

    text: str
    label: str = ""
    histogram: Histogram | None = None
    redshift: float | None = None
    mass_definition: str | None = None
    cosmology: Cosmology = MULTIDARK
    """Good enough to draw a relation with: MultiDark's values stand in for those that are not known."""
    is_relaxed: bool = False
    concentration_kind: str = ""


def preview(settings: TargetSettings) -> Preview:
    if settings.source != SUMMARY and is_spin_file(path := locate(settings)):
        return Preview(f"{path.name}\n{read_spin_distribution(path).describe()}")
    facts = Facts(str(settings.source), settings)
    histogram, spectrum = None, read_spectrum(facts)
    try:
        histogram = _read(facts)
        target = assemble(histogram, _cosmology(spectrum, facts), facts)
        halos = target.redshift, target.mass_definition, target.cosmology, target.relaxation_time > 0
        return Preview(target.describe(), target.label, histogram, *halos, target.concentration_kind)
    except MissingKeys as error:
        missing = dict.fromkeys([*error.keys, *facts.missing_for_fit()])
    values = {key: facts.get(key) for key in (*TargetSettings.model_fields, *COSMOLOGY_KEYS)}
    values |= facts.background() | facts.identity
    values["noise_amplitude"] = facts.noise_amplitude
    if facts.noise_amplitude is None and facts.get("noise") == "none":
        values["noise_amplitude"] = "no noise"
    if settings.relaxation_time is None and settings.relaxation_crossings is not None:
        values["relaxation_time"] = f"{settings.relaxation_crossings:g} crossing times"
    label = facts.identity.get("label", facts.source)
    understood = describe(label, values, facts.notes, facts.warnings, histogram)
    request = f"A fit also needs these keys, each as --set KEY=VALUE:\n{list_keys(missing)}\n{facts.advice}".rstrip()
    known = {key: values[key] for key in ("omega_m", "H0", "sigma8", "ns") if values[key] is not None}
    cosmology = replace(MULTIDARK, **known, **facts.background())
    halos = values["redshift"], values["mass_definition"], cosmology, bool(values["relaxation_time"])
    return Preview(f"{understood}\n\n{request}", label, histogram, *halos, values.get("concentration_kind") or "")


def describe_source(settings: TargetSettings) -> str:
    """What is understood of a source, followed by the keys that a fit still needs."""
    return preview(settings).text


def open_catalogue(settings: TargetSettings) -> Catalogue:
    facts = Facts(str(settings.source), settings)
    return Catalogue(*open_snapshot(locate_all(settings), facts), facts)


def read_halos(settings: TargetSettings) -> dict[str, np.ndarray]:
    """A catalogue's hosts after the cuts.

    The keys are mass (Msun), concentration and, where the file has them, spin and virial_ratio (2T/|W|).
    """
    catalogue = open_catalogue(settings)
    chunks = list(catalogue.halos(extras=True))
    catalogue.facts.log_warnings(catalogue.table.path.name)
    halos = {key: np.concatenate([chunk[key] for chunk in chunks]) for key in chunks[0]}
    return {"mass": 10 ** halos.pop("log10_mass"), **halos}


def read_main_branches(settings: TargetSettings) -> MainBranches:
    """The main branches of a consistent-trees file's hosts, after the cuts."""
    return main_branches(open_catalogue(settings))
