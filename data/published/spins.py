"""Binned spins in Galacticus's HDF5 layout."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..facts import Facts
from ..files.hdf5 import open_hdf5, read_array
from ..settings import TargetSettings
from .galacticus import GROUP, edges_around, holds_spins, read_attributes


@dataclass(frozen=True, eq=False)
class SpinDistribution:
    """Counts of halos by spin. Masses are in Msun, and None stands for what the file does not say."""

    spin: np.ndarray
    """Centres of even logarithmic bins."""
    counts: np.ndarray
    """(spin, mass), or (spin,) if there are no mass bins."""
    mass_bins: np.ndarray | None
    """(n, 2) lower and upper log10(M/Msun)."""
    particle_mass: float | None
    minimum_mass: float | None
    """The lightest halo counted, by the file's limits on mass and on particle number."""
    redshift: float | None

    def describe(self) -> str:
        """A few lines on what it holds."""
        masses = "" if self.mass_bins is None else f" and {len(self.mass_bins)} mass bins"
        return (
            f"A distribution of spins: {self.counts.sum():.0f} halos in {len(self.spin)} spin bins{masses}, "
            f"from {self.spin[0]:.3g} to {self.spin[-1]:.3g}.\n"
            "It holds no concentrations. If it has mass bins, it can be fitted with target.kinds = spins."
        )


def read_spin_distribution(path: str | Path) -> SpinDistribution:
    """The binned spins in an HDF5 file of the Galacticus datasets. Masses are in Msun."""
    facts = Facts(str(path), TargetSettings())
    with open_hdf5(Path(path)) as file:
        if not holds_spins(file):
            raise facts.error(f"it has no dataset {GROUP}/spin. Name a distribution of spins.")
        group, found = file[GROUP], read_attributes(file, facts)
        spin, counts = read_array(group, "spin"), read_array(group, "count")
        particle_mass, mass_bins = facts.get("particle_mass"), None
        limits = [
            float(found.get("massMinimum", 0)),
            float(found.get("particleCountMinimum", 0)) * (particle_mass or 0),
        ]
        if "mass" in group:
            edges = edges_around(group, "mass", facts)
            mass_bins = np.column_stack([edges[:-1], edges[1:]])
            limits.append(float(10 ** edges[0]))
    shape = spin.shape if mass_bins is None else (len(spin), len(mass_bins))
    if counts.shape != shape:
        raise facts.error(f"'count' has shape {counts.shape}, but the bins call for {shape}.")
    return SpinDistribution(spin, counts, mass_bins, particle_mass, max(limits) or None, facts.get("redshift"))
