"""One mass bin's histogram, of the model and of the data, as a run reports it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from halocal.data import Target
from halocal.model.arrays import Array

from .covariance import Observed, normalise


@dataclass(frozen=True)
class MassBin:
    """One histogram in log10 c. `model` and `data` each sum to one; the moments are the model's."""

    target: str
    mass_definition: str
    redshift: float
    log10_mass_min: float
    log10_mass_max: float
    mean: float
    scatter: float
    skewness: float
    kurtosis: float  # in excess of a normal distribution's
    chi2: float
    filled_bins: int  # with half a halo or more in the data
    halos: float
    effective_trees: float
    edges: list[float]
    model: list[float]
    model_error: list[float]
    data: list[float]
    data_error: list[float]


def moments(edges: Array | list[float], shares: Array | list[float]) -> tuple[float, float, float, float]:
    """Mean, scatter, skewness and excess kurtosis of a histogram that sums to one."""
    centres = (np.array(edges[1:]) + np.array(edges[:-1])) / 2
    mean = centres @ shares
    second, third, fourth = ((centres - mean) ** power @ shares for power in (2, 3, 4))
    with np.errstate(invalid="ignore", divide="ignore"):
        return float(mean), float(second**0.5), float(third / second**1.5), float(fourth / second**2 - 3)


def mass_bins(target: Target, observed: Observed, all_sums: Array, all_residuals: Array) -> Iterator[MassBin]:
    """From the sums and the residuals at one point, each with the mass bin as its first axis."""
    for index, (low, high) in enumerate(target.mass_bins.tolist()):
        sums, residuals, counts = all_sums[index], all_residuals[index], observed.counts[index]
        model, model_covariance = normalise(sums[-1], sums[:-1])
        squares = 2 * sums[:-1].sum() - np.trace(sums[:-1])
        yield MassBin(
            target.label,
            target.mass_definition,
            target.redshift,
            low,
            high,
            *moments(target.concentration_edges, model),
            chi2=float(residuals @ residuals),
            filled_bins=int((counts >= 0.5).sum()),
            halos=float(counts.sum()),
            effective_trees=float(sums[-1].sum() ** 2 / squares) if squares else 0.0,
            edges=target.concentration_edges.tolist(),
            model=model.tolist(),
            model_error=np.sqrt(np.diag(model_covariance).clip(0)).tolist(),
            data=observed.shares[index].tolist(),
            data_error=np.sqrt(np.diag(observed.covariance[index]).clip(0)).tolist(),
        )
