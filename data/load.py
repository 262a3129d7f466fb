"""From settings to a target: choose the reader, apply the cuts, and ask for what is missing."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from halocal.model.cosmology import Cosmology

from .binned import is_binned, read_binned
from .catalogues.binning import bin_halos
from .catalogues.branches import MainBranches, main_branches
from .catalogues.catalogue import Catalogue
from .errors import DataError, MissingKeys, suggestion
from .facts import COSMOLOGY_KEYS, Facts, list_keys
from .files.hdf5 import is_hdf5, open_hdf5
from .files.tables import open_table
from .files.text import checksum
from .histogram import Histogram, apply_cuts
from .published import coco
from .published.galacticus import holds_spins, is_galacticus, read_galacticus
from .published.spins import read_spin_distribution
from .settings import CosmologySettings, TargetSettings
from .spectrum import read_spectrum
from .target import Target, describe

SUMMARY = "coco-summary"
_NAMES = (SUMMARY, "coco")
_LABELS = {SUMMARY: "COCO (summary)", "coco": "COCO"}
_SUFFIXES = {".hdf5", ".h5", ".hdf", ".list", ".dat", ".csv", ".tsv", ".ecsv", ".txt"}


def locate(settings: TargetSettings) -> Path:
    """The file that `settings.source` names."""
    source = settings.source
    if not source:
        raise DataError("No target is named. Give --target, or target.source: coco-summary, coco or a file.")
    if source == "coco":
        return coco.find_coco()
    if source == SUMMARY:
        raise DataError("coco-summary holds binned concentrations only. Name a halo catalogue.")
    path = Path(os.path.expanduser(source))  # noqa: PTH111, since it never raises
    if not os.path.exists(path):  # noqa: PTH110, likewise
        try:
            neighbours = [str(each) for each in path.parent.iterdir()]
        except (OSError, ValueError):
            neighbours = []
        raise DataError(
            f"The target '{source}' is not a file, nor one of the names {' and '.join(_NAMES)}."
            + (suggestion(source, _NAMES) or suggestion(source, neighbours))
        )
    return path


def _is_spin_file(path: Path) -> bool:
    if not is_hdf5(path):
        return False
    with open_hdf5(path) as file:
        return holds_spins(file)


def expand_source(source: str) -> list[str]:
    """The concentration files in a folder, sorted; any other source as it is."""
    folder = Path(os.path.expanduser(source))  # noqa: PTH111
    if not source or source in _NAMES or not os.path.isdir(folder):  # noqa: PTH112
        return [source]
    files = [
        str(path)
        for path in sorted(folder.glob("[!.]*"))
        if Path(path.name.lower().removesuffix(".gz")).suffix in _SUFFIXES
        and not path.name.lower().startswith(("readme", "license", "locations.", "forests."))
        and not path.is_dir()
        and not _is_spin_file(path)
    ]
    if not files:
        raise DataError(
            f"The folder {source} holds no concentration files ({', '.join(sorted(_SUFFIXES))}). Name the file itself."
        )
    return files


def _read_file(path: Path, facts: Facts) -> Histogram:
    if is_hdf5(path):
        with open_hdf5(path) as file:
            if holds_spins(file):
                raise facts.error("it holds a distribution of spins. A target needs concentrations.")
            if is_galacticus(file):
                if checksum(path) in (coco.CHECKSUM, coco.FIRST_BIN_CHECKSUM):
                    facts.note("Recognised by its checksum as COCO, whose published values are used.")
                    coco.offer_published_values(facts)
                return read_galacticus(file, facts)
    table = open_table(path)
    histogram = read_binned(table, facts) if is_binned(table) else bin_halos(Catalogue(table, facts))
    if table.ends_abruptly:
        facts.note("The last line has no line end. If the file was cut off, its last number is wrong.")
    return histogram


def _read(facts: Facts) -> Histogram:
    if facts.settings.source == SUMMARY:
        return apply_cuts(coco.expand_summary(facts), facts)
    return apply_cuts(_read_file(locate(facts.settings), facts), facts)


def _cosmology(spectrum: np.ndarray | None, facts: Facts) -> Cosmology:
    values = {key: facts.get(key) for key in COSMOLOGY_KEYS}
    if values["omega_b"] >= values["omega_m"]:
        raise facts.error(
            f"omega_b = {values['omega_b']:g} must be less than omega_m = {values['omega_m']:g}, "
            "which includes it. Check target.cosmology."
        )
    if spectrum is None:
        return Cosmology(**values)
    k = spectrum[0] * (values["H0"] / 100 if facts.get("k_units") == "h/Mpc" else 1)
    return Cosmology(**values, spectrum=(tuple(k.tolist()), tuple(spectrum[1].tolist())))


def alter_cosmology(cosmology: Cosmology, changes: CosmologySettings) -> Cosmology:
    """A cosmology with the keys that are set in `changes`."""
    merged = {key: getattr(cosmology, key) for key in COSMOLOGY_KEYS} | changes.model_dump(exclude_none=True)
    facts = Facts("The cosmology", TargetSettings(cosmology=CosmologySettings(**merged)))
    if (spectrum := read_spectrum(facts)) is None:
        return replace(_cosmology(None, facts), spectrum=cosmology.spectrum)
    facts.require("k_units")
    return _cosmology(spectrum, facts)


def source_kind(settings: TargetSettings) -> str:
    """What a source holds: "spins", "histogram", "catalogue" or "trees"."""
    if settings.source in _NAMES:
        return "histogram"
    if is_hdf5(path := locate(settings)):
        with open_hdf5(path) as file:
            if holds_spins(file) or is_galacticus(file):
                return "spins" if holds_spins(file) else "histogram"
    if is_binned(open_table(path)):
        return "histogram"
    return "trees" if open_catalogue(settings).selection.has_trees else "catalogue"


def _assemble(histogram: Histogram, spectrum: np.ndarray | None, facts: Facts) -> Target:
    facts.require(*facts.missing_for_fit())
    cosmology, relaxation_time = _cosmology(spectrum, facts), facts.relaxation_time()
    if relaxation_time >= (age := cosmology.age(facts.get("redshift"))):
        raise facts.error(
            f"a relaxation time of {relaxation_time:.3g} Gyr leaves no halos in a universe {age:.3g} Gyr "
            "old. Lower target.relaxation_time or target.relaxation_crossings."
        )
    if facts.settings.source == SUMMARY:
        name, digest = SUMMARY, coco.SUMMARY_CHECKSUM
    else:
        digest = checksum(path := locate(facts.settings))
        name = "coco" if digest == coco.CHECKSUM else path.name
    return Target(
        name=name,
        label=_LABELS[name] if digest in (coco.CHECKSUM, coco.SUMMARY_CHECKSUM) else name,
        is_summary=digest == coco.SUMMARY_CHECKSUM,
        checksum=digest,
        mass_bins=histogram.mass_bins,
        concentration_edges=histogram.concentration_edges,
        counts=histogram.counts,
        mass_definition=facts.get("mass_definition"),
        redshift=facts.get("redshift"),
        cosmology=cosmology,
        particle_mass=facts.get("particle_mass") or 0.0,
        relaxation_time=relaxation_time,
        noise_amplitude=facts.noise_amplitude,
        error_floor=facts.settings.error_floor,
        notes=tuple(facts.notes),
    )


def load_target(settings: TargetSettings) -> Target:
    """Read and bin a target. Raises DataError if the file is bad or a needed key is missing."""
    facts = Facts(str(settings.source), settings, for_fit=True)
    spectrum = read_spectrum(facts)
    return _assemble(_read(facts), spectrum, facts)


def describe_source(settings: TargetSettings) -> str:
    """What is understood of a source, followed by the keys that a fit still needs."""
    if settings.source != SUMMARY and _is_spin_file(path := locate(settings)):
        return f"{path.name}\n{read_spin_distribution(path).describe()}"
    facts = Facts(str(settings.source), settings)
    histogram, spectrum = None, read_spectrum(facts)
    try:
        histogram = _read(facts)
        return _assemble(histogram, spectrum, facts).describe()
    except MissingKeys as error:
        missing = dict.fromkeys([*error.keys, *facts.missing_for_fit()])
    values = {key: facts.get(key) for key in (*TargetSettings.model_fields, *COSMOLOGY_KEYS)}
    values["noise_amplitude"] = facts.noise_amplitude
    if facts.noise_amplitude is None and facts.get("noise") == "none":
        values["noise_amplitude"] = "no noise"
    if settings.relaxation_time is None and settings.relaxation_crossings is not None:
        values["relaxation_time"] = f"{settings.relaxation_crossings:g} crossing times"
    understood = describe(Path(facts.source).name, values, facts.notes, histogram)
    return f"{understood}\n\nA fit also needs these keys, each as --set KEY=VALUE:\n{list_keys(missing)}"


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
