"""A likelihood of each histogram's median, its scatter, and how far its two tails reach."""

import math

import numpy as np
from scipy.special import ndtr

from halocal.model.arrays import Array

from .base import Fit
from .binning.binned import EMPTY
from .binning.covariance import Observed
from .quantiles import Quantiles, quantiles_of

PROBITS = np.array([-2.0, 0.0, 2.0])  # the quantiles at 2.3%, 50% and 97.7%
FEWEST_HALOS = 1000  # a mass bin with fewer has too few in its tails, which are left out
# Of the gap from the median to an outer quantile, for N halos from a normal distribution, in units of σ²/N.
_SHARE, _DENSITY = float(ndtr(-2)), math.exp(-2) / math.sqrt(2 * math.pi)
REACH_VARIANCE = _SHARE * (1 - _SHARE) / _DENSITY**2 + math.pi / 2 - _SHARE * math.sqrt(2 * math.pi) / _DENSITY


class Tails(Quantiles):
    forms = ("tails",)
    counted = "medians, scatters and tails"

    def compare_sums(self, sums: Array, observed: Observed) -> Fit:
        """A tail's error is that of its halos, with twice `stretch` as a share of its reach: cuts shape it more."""
        body, (points, mass_bins) = super().compare_sums(sums, observed), sums.shape[:2]
        halos, measured = observed.counts.sum(axis=1)[:, None], reaches(observed.edges, observed.counts)
        errors = np.abs(measured) * np.sqrt(REACH_VARIANCE / 4 / halos + (2 * observed.stretch) ** 2)
        with np.errstate(divide="ignore", invalid="ignore"):
            modelled = reaches(observed.edges, sums[:, :, -1].reshape(points * mass_bins, -1))
            residuals = np.nan_to_num((modelled.reshape(points, mass_bins, 2) - measured) / errors, nan=EMPTY)
        is_used = halos[:, 0] >= FEWEST_HALOS
        residuals[:, ~is_used] = 0
        together = np.concatenate([body.residuals.reshape(points, mass_bins, 2), residuals], axis=-1)
        return Fit(together.reshape(points, -1), body.log_norm - np.log(math.sqrt(2 * math.pi) * errors[is_used]).sum())

    @property
    def count(self) -> int:
        return super().count + 2 * int(np.sum(self.data.counts.sum(axis=1) >= FEWEST_HALOS))


def reaches(edges: Array, counts: Array) -> Array:
    """(row, 2): the quantiles at 2.3% and 97.7% of each row of `counts`, less its median."""
    low, median, high = quantiles_of(edges, counts, PROBITS)
    return np.column_stack([low - median, high - median])
