"""The MultiDark, Symphony and COZMIC histograms of the Galacticus datasets: what they are, and what they omit.

The files lie at FAMILY/SUITE/resolutionXN/MATTER/HOST/concentrationDistributionFunction_zZ.hdf5, and each
describes itself as "... for the FAMILY SUITE MATTER zZ simulation". Their cosmology group is a placeholder.
"""

import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from halocal.model.cosmology import GYR_PER_MPC_OVER_KM_S, MULTIDARK, SYMPHONY, Cosmology, G

from ..facts import COSMOLOGY_KEYS, Facts
from . import manifest
from .cache import cache_folder

MIN_PARTICLES = 2000
CROSSINGS = 1.25
"""Halos that formed within this many virial crossing times, 2 (R³/GM)^½, were left out of the files."""


class Family(NamedTuple):
    name: str
    is_zoom: bool
    cosmology: Cosmology
    min_halos: int


_FAMILIES = {
    "MDPL": Family("MultiDark", False, MULTIDARK, 200),  # Klypin et al. (2016)
    "Symphony": Family("Symphony", True, SYMPHONY, 200),  # Nadler et al. (2023)
    "COZMIC": Family("COZMIC", True, SYMPHONY, 100),  # Nadler et al. (2025)
}
# Symphony's cluster suites zoom in on other boxes. The values are from the table of suites in its library, symlib.
_OTHER_COSMOLOGIES = {
    "LCluster": Cosmology(omega_m=0.3, omega_b=0.049, H0=70.0, sigma8=0.85, ns=0.95),
    "Cluster": Cosmology(omega_m=0.25, omega_b=0.049, H0=70.0, sigma8=0.8, ns=1.0),
}
_FIRST_PARTICLE_MASSES = {"LMC": 5.0354e4, "MilkyWay": 4.0283e5, "Group": 3.2226e6}
"""Msun, at resolution X1, for the zoom suites that are known to have their family's cosmology."""

_DESCRIPTION = re.compile(r"for the (\S+) (\S+) (\S+) z(\d+(?:\.\d+)?) simulation")
_PATH = re.compile(rf"/({'|'.join(_FAMILIES)})/([^/]+)/resolutionX\d+/([^/]+)/[^/]+/[^/]*_z(\d+(?:\.\d+)?)\.hdf5$")


class Simulation(NamedTuple):
    """One snapshot of a box, or of every host in a zoom suite."""

    folder: str
    """The family's name in the repository."""
    suite: str
    resolution: str
    matter: str
    redshift: str
    particle_mass: str

    @property
    def family(self) -> Family | None:
        return _FAMILIES.get(self.folder)

    @property
    def is_zoom(self) -> bool:
        return self.family is not None and self.family.is_zoom

    @property
    def suite_name(self) -> str:
        return "-".join(filter(None, [self.folder, self.suite, self.resolution])) if self.is_zoom else self.suite

    @property
    def label(self) -> str:
        return f"{self.suite_name} {self.matter} z={float(self.redshift):g}"

    @property
    def is_outlier(self) -> bool:
        """BigMDPL beyond z = 0 lies 0.02 to 0.06 dex above the other boxes, and has far fewer halos."""
        return self.suite == "BigMDPL" and float(self.redshift) > 0


def identify(path: Path, attributes: Mapping[str, str]) -> Simulation | None:
    """The simulation that a file's description names, or failing that its path."""
    full_path = path.absolute().as_posix()
    named = _DESCRIPTION.search(attributes.get("description", "")) or _PATH.search(full_path)
    if named is None:
        return None
    folder, suite, matter, redshift = named.groups()
    particle_mass = float(attributes.get("massParticle", 0))
    if in_path := re.findall(r"/resolution(X\d+)/", full_path):
        resolution = in_path[-1]
    elif suite in _FIRST_PARTICLE_MASSES and particle_mass >= 1:
        resolution = f"X{_FIRST_PARTICLE_MASSES[suite] / particle_mass:.0f}"
    else:
        resolution = ""
    return Simulation(folder, suite, resolution, matter, redshift, f"{particle_mass:.3g}")


def offer_suite(simulation: Simulation, path: Path, facts: Facts) -> None:
    """Offer the mass definition, cosmology, spectrum, noise and cuts that go with the file at `path`."""
    family = simulation.family
    facts.identity.update(suite=simulation.suite_name, matter=simulation.matter, concentration_kind="vmax")
    facts.identity["family"] = family.name if family else simulation.folder
    if facts.given("mass_definition") not in (None, "vir"):
        raise facts.error("its masses are virial, and bins cannot be converted. Leave target.mass_definition out.")
    facts.offer("mass_definition", "vir")
    facts.found.update(noise="rockstar", min_particles=MIN_PARTICLES, min_halos=family.min_halos if family else 200)
    if family is None:
        facts.note(f"The cosmology of {simulation.folder} is not known, and the file's is a placeholder.")
    else:
        cosmology = _OTHER_COSMOLOGIES.get(simulation.suite, family.cosmology)
        for key in COSMOLOGY_KEYS:
            facts.offer(key, getattr(cosmology, key))
        if family.is_zoom and simulation.suite not in _FIRST_PARTICLE_MASSES | _OTHER_COSMOLOGIES:
            facts.warn(f"The suite {simulation.suite} is not known. It is given the usual cosmology of {family.name}.")
    if simulation.is_outlier:
        facts.warn("BigMDPL beyond z = 0 lies 0.02 to 0.06 dex above the other MultiDark boxes.")
    facts.offer("redshift", float(simulation.redshift))
    _offer_relaxation_time(facts)
    _offer_spectrum(simulation, path, facts)


def _offer_relaxation_time(facts: Facts) -> None:
    if facts.get("omega_m") is None or facts.get("H0") is None:
        return
    density = facts.halo_density("vir")
    crossing_time = 2 * GYR_PER_MPC_OVER_KM_S / math.sqrt(4 / 3 * math.pi * G * density)
    facts.offer("relaxation_time", round(CROSSINGS * crossing_time, 6))


def _offer_spectrum(simulation: Simulation, path: Path, facts: Facts) -> None:
    """Find the spectrum of a matter that is not cold: beside the files, in the cache, or from a formula."""
    if simulation.matter == "CDM" or facts.given("power_spectrum") or facts.given("wdm_mass"):
        return
    name = f"transferFunction_{simulation.folder}_{simulation.matter}.hdf5"
    nearby = [*path.absolute().parents[:7], *path.resolve().parents[:7], cache_folder() / manifest.NAME]
    places = [place for folder in nearby for place in (folder / "transfer" / name, folder / name)]
    thermal = re.fullmatch(r"WDM:(\d+(?:\.\d+)?)keV", simulation.matter)
    if found := next(filter(os.path.isfile, places), None):
        facts.offer("power_spectrum", str(found))
    elif thermal:
        facts.note(f"{name} is not in a folder `transfer` above the files, so a formula stands in for it.")
        facts.offer("wdm_mass", float(thermal[1]))
    else:
        facts.spectrum_keys = ("power_spectrum",)
        facts.advice = (
            f"Its dark matter is {simulation.matter}, not cold. Put {name}, from {manifest.TRANSFER_URL}, "
            "in a folder `transfer` above the files, or name it as the power spectrum."
        )
