"""Cells: the mass bins of a target, each reduced to the median and scatter of log10 c."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from halocal.data import Target
from halocal.model.leaves import typical_virial_mass
from halocal.model.trees.environment import Environment

from ...observables.quantiles import MEDIAN_VARIANCE, median_and_scatter


class Spread(NamedTuple):
    """Of log10 c. The scatter is half the range from 16% to 84%."""

    median: float
    scatter: float


class Cell(NamedTuple):
    """One mass bin of a target. Masses are in Msun, in the target's definition."""

    target: Target
    log10_edges: tuple[float, float]
    mass: float
    """The median of the bin, at which models are evaluated."""
    halos: float
    measured: Spread

    @property
    def virial_mass(self) -> float:
        """Of a typical halo of the cell's mass."""
        target = self.target
        masses = typical_virial_mass(target.cosmology, np.array([self.mass]), target.redshift, target.mass_definition)
        return float(masses[0])

    @property
    def sampling_error(self) -> float:
        """Of the measured median, in dex."""
        return self.measured.scatter * float(np.sqrt(MEDIAN_VARIANCE / self.halos))


def cells_of(target: Target) -> list[Cell]:
    """Every mass bin that holds halos."""
    held = target.counts.sum(axis=1) > 0
    bins, counts = target.mass_bins[held].tolist(), target.counts[held]
    spreads = map(Spread, *median_and_scatter(target.concentration_edges, counts))
    return [
        Cell(target, (low, high), _median_mass(target, low, high), halos, spread)
        for (low, high), halos, spread in zip(bins, counts.sum(axis=1), spreads, strict=True)
    ]


def _median_mass(target: Target, log10_low: float, log10_high: float) -> float:
    """From the mass function of cold dark matter: Sheth and Tormen's form does not hold under a cut-off."""
    cold = replace(target.cosmology, spectrum=None, wdm_mass=None)
    log10_mass = np.linspace(log10_low, log10_high, 101)
    virial = typical_virial_mass(cold, 10**log10_mass, target.redshift, target.mass_definition)
    log_density = Environment(cold, target.redshift, enabled=False).log_mass_function(virial)
    below = cumulative_trapezoid(np.exp(log_density - log_density.max()), initial=0)
    return float(10 ** np.interp(below[-1] / 2, below, log10_mass))
