"""The model's histograms beside the data's, at one set of parameters."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from halocal.data import Target
from halocal.model.arrays import Array
from halocal.model.profiles import MAX_CONCENTRATION, MIN_CONCENTRATION

from .direct import ENERGY, LOG_REWEIGHT
from .function import ForestLikelihood, Job
from .observing import SHAPE
from .residuals import Observed, normalise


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


@dataclass(frozen=True)
class Prediction:
    """Every mass bin of every target."""

    target: str
    chi2: float
    bins: list[MassBin]
    parameters: dict[str, float]
    trees: int
    trees_out_of_range: int  # beyond the tabulated concentrations, and held at the ends of that range
    reweighting_efficiency: float  # the share of the forest still effective at this γ1

    def to_dict(self) -> dict[str, Any]:
        """Values that JSON can hold."""
        return asdict(self)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Prediction":
        """The inverse of `to_dict`."""
        return cls(**{**values, "bins": [MassBin(**entry) for entry in values["bins"]]})


def moments(edges: Array | list[float], shares: Array | list[float]) -> tuple[float, float, float, float]:
    """Mean, scatter, skewness and excess kurtosis of a histogram that sums to one."""
    centres = (np.array(edges[1:]) + np.array(edges[:-1])) / 2
    mean = centres @ shares
    second, third, fourth = ((centres - mean) ** power @ shares for power in (2, 3, 4))
    with np.errstate(invalid="ignore", divide="ignore"):
        return float(mean), float(second**0.5), float(third / second**1.5), float(fourth / second**2 - 3)


def describe(likelihood: ForestLikelihood, job: Job) -> Prediction:
    """The prediction at the first point of a job of the direct path. Only its χ² has `likelihood.smoothing` in it."""
    job = job[:1]
    assert job.features is not None
    plain = replace(likelihood, bins=tuple(bins._replace(least_width=0.0) for bins in likelihood.bins))
    pieces = likelihood.targets, likelihood.observed, plain.sums(job), likelihood.compare(likelihood.sums(job))
    bins = [mass_bin for of_target in zip(*pieces, strict=True) for mass_bin in _mass_bins(*of_target)]

    features = np.hstack([array[0] for array in job.features])
    shape = np.concatenate([factors[SHAPE] for factors in likelihood.factors])
    concentration = likelihood.walker.model.profile.concentration(features[ENERGY], shape)
    outside = (concentration < 1.01 * MIN_CONCENTRATION) | (concentration > 0.99 * MAX_CONCENTRATION)
    weight = np.exp(features[LOG_REWEIGHT], dtype=float)
    return Prediction(
        target=" + ".join(target.name for target in likelihood.targets),
        chi2=sum(mass_bin.chi2 for mass_bin in bins),
        bins=bins,
        parameters=dict(job.points[0]),
        trees=weight.size,
        trees_out_of_range=int(outside.sum()),
        reweighting_efficiency=float(weight.mean() ** 2 / (weight**2).mean()),
    )


def _mass_bins(target: Target, observed: Observed, all_sums: Array, all_residuals: Array) -> Iterator[MassBin]:
    for index, (low, high) in enumerate(target.mass_bins.tolist()):
        sums, residuals, counts = all_sums[0, 0, index], all_residuals[0, 0, index], observed.counts[index]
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
