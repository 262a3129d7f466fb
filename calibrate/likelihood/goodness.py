"""The model beside the data, at one set of parameters."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..forests.measuring import Forests
from ..observables import Comparison
from ..observables.binning.binned import BinnedConcentrations
from ..observables.binning.mass_bins import MassBin as MassBin
from ..observables.binning.mass_bins import moments as moments
from .joint import Batch


@dataclass(frozen=True)
class Prediction:
    """`bins` holds every mass bin of every histogram of concentrations, and `observables` the χ² of each target."""

    target: str
    chi2: float
    bins: list[MassBin]
    parameters: dict[str, float]
    trees: int
    trees_out_of_range: int  # beyond the tabulated concentrations, and held at the ends of that range
    reweighting_efficiency: float  # the share of the forest still effective at this γ1
    observables: list[Comparison] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """Values that JSON can hold."""
        return asdict(self)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Prediction":
        """The inverse of `to_dict`."""
        bins = [MassBin(**entry) for entry in values["bins"]]
        observables = [Comparison.from_dict(entry) for entry in values.get("observables", ())]
        return cls(**{**values, "bins": bins, "observables": observables})


def describe(forests: Forests, batch: Batch) -> Prediction:
    """The prediction at the one point of a batch that was walked exactly."""
    assert batch.measured is not None
    (values,), pairs = batch.points, list(zip(forests.observables, batch.measured, strict=True))
    comparisons = [observable.describe(quantities, values) for observable, quantities in pairs]
    binned = [(each, quantities) for each, quantities in pairs if isinstance(each, BinnedConcentrations)]
    reweights = [quantities["log_reweight"].ravel() for _, quantities in pairs if "log_reweight" in quantities]
    weight = np.exp(np.concatenate(reweights or [np.zeros(1)]), dtype=float)
    efficiencies = [each.reweighting_efficiency(quantities) for each, quantities in pairs]
    return Prediction(
        target=" + ".join(observable.data.name for observable in forests.observables),
        chi2=sum(comparison.chi2 for comparison in comparisons),
        bins=[mass_bin for each, quantities in binned for mass_bin in each.mass_bins(quantities, values)],
        parameters=dict(values),
        trees=forests.tree_count,
        trees_out_of_range=sum(each.trees_out_of_range(quantities) for each, quantities in binned),
        reweighting_efficiency=min(float(weight.mean() ** 2 / (weight**2).mean()), *efficiencies),
        observables=comparisons,
    )
