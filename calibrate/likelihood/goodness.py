"""The model's histograms beside the data's, at one set of parameters."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from halocal.data import Target
from halocal.model.kernels import Array
from halocal.model.parameters import Values
from halocal.model.profiles import MAX_CONCENTRATION, MIN_CONCENTRATION

from .direct import ENERGY, LOG_REWEIGHT
from .function import Likelihood, Sums
from .histograms import pairwise_total
from .residuals import normalise, normalise_counts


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
        return asdict(self)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Prediction":
        return cls(**{**values, "bins": [MassBin(**own) for own in values["bins"]]})


def moments(edges: Array | list[float], shares: Array | list[float]) -> tuple[float, float, float, float]:
    """Mean, scatter, skewness and excess kurtosis of a histogram that sums to one."""
    centres = (np.array(edges[1:]) + np.array(edges[:-1])) / 2
    mean = centres @ shares
    second, third, fourth = ((centres - mean) ** power @ shares for power in (2, 3, 4))
    with np.errstate(invalid="ignore", divide="ignore"):
        return float(mean), float(second**0.5), float(third / second**1.5), float(fourth / second**2 - 3)


def describe(likelihood: Likelihood, values: Values, features: Sums) -> Prediction:
    """The prediction made by the direct path's `features`. Only its χ² has `likelihood.smoothing` in it."""
    plain = replace(likelihood, bins=tuple(own._replace(least_width=0.0) for own in likelihood.bins))
    smoothed, totals = ([pairwise_total(own) for own in one.part_sums(values, features)] for one in (likelihood, plain))
    bins = list(_mass_bins(likelihood.targets, totals, likelihood.compare(smoothed)))
    profile, outside = likelihood.walker.model.profile, 0
    for own, binning in zip(features, likelihood.bins, strict=True):
        concentration = profile.concentration(own[ENERGY], binning.halo[1])
        outside += int(((concentration < 1.01 * MIN_CONCENTRATION) | (concentration > 0.99 * MAX_CONCENTRATION)).sum())
    weight = np.exp(np.concatenate([own[LOG_REWEIGHT] for own in features]), dtype=float)
    return Prediction(
        " + ".join(target.name for target in likelihood.targets),
        sum(own.chi2 for own in bins),
        bins,
        dict(values),
        weight.size,
        outside,
        float(weight.mean() ** 2 / (weight**2).mean()),
    )


def _mass_bins(targets: Sequence[Target], totals: Sums, all_residuals: list[Array]) -> Iterator[MassBin]:
    for target, sums, residuals in zip(targets, totals, all_residuals, strict=True):
        for (low, high), own, counts, residual in zip(target.mass_bins, sums, target.counts, residuals, strict=True):
            model, model_covariance = normalise(own[-1], own[:-1])
            data, data_covariance = normalise_counts(np.array(counts, float), float(target.error_floor))
            squares = 2 * own[:-1].sum() - np.trace(own[:-1])
            yield MassBin(
                target.label,
                target.mass_definition,
                target.redshift,
                float(low),
                float(high),
                *moments(target.concentration_edges, model),
                chi2=float(residual @ residual),
                filled_bins=int((counts >= 0.5).sum()),
                halos=float(counts.sum()),
                effective_trees=float(own[-1].sum() ** 2 / squares) if squares else 0.0,
                edges=target.concentration_edges.tolist(),
                model=model.tolist(),
                model_error=np.sqrt(np.diag(model_covariance).clip(0)).tolist(),
                data=data.tolist(),
                data_error=np.sqrt(np.diag(data_covariance).clip(0)).tolist(),
            )
