"""Binned concentrations in the three HDF5 layouts of the Galacticus datasets."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..facts import Facts, is_plausible
from ..files.hdf5 import attributes, read_array
from ..files.units import parse_mass_unit
from ..histogram import EDGE_TOLERANCE, Histogram, check_size
from .suites import Simulation, identify

GROUP = "simulation0001"
_KEYS = {
    "HubbleConstant": "H0",
    "OmegaBaryon": "omega_b",
    "powerSpectrumIndex": "ns",
    "sigma8": "sigma8",
    "massParticle": "particle_mass",
    "redshift": "redshift",
    "timeRecent": "relaxation_time",
}


def is_galacticus(file: Any) -> bool:
    return GROUP in file or "distribution" in file


def holds_spins(file: Any) -> bool:
    return f"{GROUP}/spin" in file and f"{GROUP}/concentration" not in file


def holds_progenitors(file: Any) -> bool:
    return f"{GROUP}/massRatioProgenitor" in file


def holds_assembly(file: Any) -> bool:
    """Whether it is one of the files that are published beside the concentrations."""
    return holds_spins(file) or holds_progenitors(file)


def _all_attributes(file: Any) -> dict[str, str]:
    found: dict[str, str] = {}
    for name in ("/", "parameters", GROUP, f"{GROUP}/simulation"):
        if name in file:
            found |= attributes(file[name])
    return found


def simulation_of(file: Any) -> Simulation | None:
    """The simulation, if the file is one of the published suites."""
    return identify(Path(file.filename), _all_attributes(file)) if GROUP in file else None


def read_attributes(file: Any, facts: Facts) -> dict[str, str]:
    """Offer what the file says of its simulation, and return all the attributes."""
    if "simulation0002" in file:
        raise facts.error("it holds several simulations. Put each in a file of its own.")
    found = _all_attributes(file)
    if simulation := identify(Path(file.filename), found):
        # The cosmology group of these files is a placeholder.
        found.setdefault("redshift", simulation.redshift)
    elif f"{GROUP}/cosmology" in file:
        found |= attributes(file[f"{GROUP}/cosmology"])
    for name, key in _KEYS.items():
        if name in found:
            facts.offer(key, float(found[name]))
    facts.offer_densities(*(float(found[n]) if n in found else None for n in ("OmegaMatter", "OmegaDarkEnergy")))
    named = re.search(r"_z(\d+(?:\.\d+)?)(?=_|\.[a-zA-Z]|$)", Path(file.filename).name)
    if named and "redshift" not in found:
        facts.note(f"The file's name gives the redshift as {named[1]}.")
        facts.offer("redshift", float(named[1]))
    return found


def edges_around(group: Any, name: str, facts: Facts) -> np.ndarray:
    """log10 of the edges of even logarithmic bins, from the dataset of their centres."""
    centres = read_array(group, name)
    if centres.ndim == 1 and centres.size > 1 and centres.all():
        steps = np.diff(logs := np.log10(centres))
        if steps.min() > 0 and np.ptp(steps) < min(EDGE_TOLERANCE, 0.05 * steps.min()):
            half = steps.mean() / 2
            return np.linspace(logs[0] - half, logs[-1] + half, len(logs) + 1).round(10) + 0.0
    raise facts.error(
        f"'{name}' must hold two or more bin centres, not logarithms, that rise in even logarithmic steps. "
        "For other bins, write a table of bin edges and counts."
    )


def _mass_bins(group: Any, found: dict[str, str], facts: Facts) -> np.ndarray:
    unit = "Msun"
    if "mass" in group:
        edges = 10 ** edges_around(group, "mass", facts)
        described = attributes(group["mass"])
        unit = described.get("units", unit)
        if "200 times the critical" in described.get("definition", ""):
            facts.offer("mass_definition", "200c")
    elif {"massMinimum", "massMaximum"} <= found.keys():
        edges = np.array([float(found["massMinimum"]), float(found["massMaximum"])])
    else:
        raise facts.error("it has neither a 'mass' dataset nor massMinimum and massMaximum attributes.")
    if parsed := parse_mass_unit(unit):
        facts.offer("mass_units", str(parsed))
    logs = facts.log10_mass(edges)
    for value in edges[~is_plausible(logs)]:
        raise facts.error(facts.implausible_mass(value))
    if logs[0] >= logs[1]:
        raise facts.error("massMinimum must be less than massMaximum.")
    return np.column_stack([logs[:-1], logs[1:]]).round(10)


def _counts_behind(shares: np.ndarray, variances: np.ndarray, facts: Facts) -> np.ndarray:
    """Undo the normalisation of one histogram, whose covariance is Poisson with variance max(N_i, 1)."""
    if not shares.any():
        return shares
    if not 0.8 < shares.sum() < 1.01:
        raise facts.error(
            f"a distribution integrates to {shares.sum():.3g} over ln c, not to 1. "
            "This layout holds densities per ln c, not per log10 c."
        )
    empty = variances[(shares == 0) & (variances > 0)]
    peak = shares.argmax()
    if empty.size:
        total = empty.min() ** -0.5
    elif variances[peak] > 0:
        total = shares[peak] * (1 - shares[peak]) / variances[peak]
    else:
        raise facts.error("a covariance has no positive diagonal, so the number of halos is unknown.")
    counts = shares * total
    if np.allclose(counts, counts.round(), rtol=0, atol=0.01):
        return counts.round()
    facts.note("The counts are effective ones: those whose Poisson errors match the stored covariance.")
    return counts


def read_galacticus(file: Any, facts: Facts) -> Histogram:
    group = file.get(GROUP, file)
    found = read_attributes(file, facts)
    edges = edges_around(group, "concentration", facts)
    mass_bins = _mass_bins(group, found, facts)
    masses, concentrations = len(mass_bins), len(edges) - 1
    check_size(masses, concentrations, facts)

    def shaped(name: str, *shape: int) -> np.ndarray:
        values = read_array(group, name, signed=name.endswith("Covariance"))
        if values.squeeze().shape != tuple(size for size in shape if size > 1):
            raise facts.error(f"'{name}' has shape {values.shape}, but the bins call for {shape}.")
        return values.reshape(shape)

    if "count" in group:
        counts = shaped("count", concentrations, masses).T.copy()
        if identify(Path(file.filename), found):
            return Histogram(mass_bins, edges, counts)
        # The grid of masses is the same for a whole suite, and so overhangs any one simulation.
        filled = counts.sum(axis=1) > 0
        overhang = (filled.cumsum() == 0) | (filled[::-1].cumsum()[::-1] == 0)
        return Histogram(mass_bins, edges, counts).without(overhang, "with no halos", facts)
    name = "distribution" if "distribution" in group else "concentrationDistributionFunction"
    width = np.log(10) * (edges[1] - edges[0])
    shares = shaped(name, masses, concentrations) * width
    covariances = shaped(f"{name}Covariance", masses, concentrations, concentrations) * width**2
    counts = np.array([_counts_behind(p, np.diag(c), facts) for p, c in zip(shares, covariances, strict=True)])
    facts.note("Counts are recovered from the densities per ln c and their covariance.")
    return Histogram(mass_bins, edges, counts)
