"""The median and scatter of a histogram, and a likelihood that compares only those.

N-body histograms have a long tail of low concentrations. With a million halos, a fit of every bin moves the model's
median to make up for that tail. These two numbers do not see it.
"""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from halocal.model.arrays import Array
from halocal.model.parameters import Values
from halocal.model.simd.compiling import allocating

from .base import Fit, Quantities
from .binning.binned import EMPTY, BinnedConcentrations
from .binning.covariance import Observed
from .comparison import Comparison, Panel

PROBITS = np.array([-1.0, 0.0, 1.0])  # the quantiles at 16%, 50% and 84%
NEGLIGIBLE = 1e-9  # a share of a histogram
MEDIAN_VARIANCE = math.pi / 2  # of N halos from a normal distribution, in units of σ²/N
SCATTER_VARIANCE = 0.925


class Quantiles(BinnedConcentrations):
    kind = "concentrations"
    forms: ClassVar[tuple[str, ...]] = ("quantiles",)
    counted = "medians and scatters"

    def compare_sums(self, sums: Array, observed: Observed) -> Fit:
        offsets, errors = offsets_and_errors(sums, observed)
        residuals = np.nan_to_num(offsets / errors, nan=EMPTY).reshape(len(sums), -1)
        log_norm = -np.nan_to_num(np.log(math.sqrt(2 * math.pi) * errors)).reshape(len(sums), -1).sum(axis=1)
        residuals[np.isnan(sums).any(axis=(1, 2, 3))] = np.nan
        return Fit(residuals, log_norm)

    @property
    def count(self) -> int:
        return 2 * len(self.data.counts)

    def describe(self, quantities: Quantities, values: Values) -> Comparison:
        """A panel of the medians, and one of the scatters. The data's errors have the trees' noise in them."""
        offsets, errors = offsets_and_errors(self.sums(quantities, [values])[0, 0], self.observed)
        mass, measured = self.data.mass_bins.mean(axis=1), median_and_scatter(self.observed.edges, self.observed.counts)
        x_label, panels = rf"$\log_{{10}} M_\mathrm{{{self.data.mass_definition}}}/\mathrm{{M}}_\odot$", []
        for name, data, offset, error in zip(("median", "scatter in"), measured, offsets.T, errors.T, strict=True):
            columns = np.array([mass, data, error, data + offset, np.zeros(mass.size)])
            panels.append(Panel("", x_label, rf"{name} $\log_{{10}} c$", *columns.tolist()))
        return replace(super().describe(quantities, values), panels=panels)


def median_and_scatter(edges: Array, counts: Array) -> tuple[Array, Array]:
    """Of each row of `counts`. The scatter is half the range from 16% to 84%."""
    low, median, high = quantiles_of(edges, counts, PROBITS)
    return median, (high - low) / 2


def quantiles_of(edges: Array, counts: Array, wanted: Array) -> Array:
    """(probit, row): the quantiles of each row of `counts` that these normal deviates stand for.

    A monotonic cubic is put through the cumulative counts on a probit scale, which is exact for a normal
    distribution however wide the bins are. It is scipy's PCHIP, compiled, since a likelihood needs hundreds of them.
    """
    below = np.zeros((len(counts), edges.size))
    np.cumsum(counts.clip(0), axis=1, out=below[:, 1:])
    below /= below[:, -1:]
    return _quantiles(edges, below, ndtri(below), wanted, ndtr(wanted))


@allocating
def _quantiles(edges: Array, below: Array, probits: Array, wanted: Array, shares: Array) -> Array:
    found = np.empty((wanted.size, len(below)))
    for row in range(len(below)):
        usable = (below[row] > NEGLIGIBLE) & (below[row] < 1 - NEGLIGIBLE)
        usable[1:] &= probits[row, 1:] > probits[row, :-1]
        for k in range(wanted.size):
            if usable.sum() >= 2:
                found[k, row] = _monotonic_cubic(wanted[k], probits[row][usable], edges[usable])
            else:  # the halos lie in one or two bins, and are taken to fill them evenly
                found[k, row] = np.interp(shares[k], below[row], edges)
    return found


@allocating
def _monotonic_cubic(at: float, x: Array, y: Array) -> float:
    """The interpolant of Fritsch & Butland (1984) through rising points. Beyond them it goes straight on."""
    widths = x[1:] - x[:-1]
    secants = (y[1:] - y[:-1]) / widths
    if at <= x[0] or x.size == 2:
        return y[0] + secants[0] * (at - x[0])
    if at >= x[-1]:
        return y[-1] + secants[-1] * (at - x[-1])
    i = np.searchsorted(x, at) - 1
    t = (at - x[i]) / widths[i]
    left, right = _slope(i, widths, secants) - secants[i], _slope(i + 1, widths, secants) - secants[i]
    return y[i] + widths[i] * t * (secants[i] + (1 - t) * ((1 - t) * left - t * right))


@allocating
def _slope(point: int, widths: Array, secants: Array) -> float:
    """A weighted harmonic mean of the secants either side, or at an end the slope of a parabola."""
    if point == 0 or point == widths.size:
        near, far = (0, 1) if point == 0 else (point - 1, point - 2)
        return max(secants[near] + (secants[near] - secants[far]) * widths[near] / (widths[near] + widths[far]), 0.0)
    before, after = 2 * widths[point] + widths[point - 1], widths[point] + 2 * widths[point - 1]
    return (before + after) / (before / secants[point - 1] + after / secants[point])


def offsets_and_errors(sums: Array, observed: Observed) -> tuple[Array, Array]:
    """Of the model's median and scatter from the data's, as (..., mass bin, 2). NaN where the model has no halo.

    The errors are the halos' and the trees' own, with `shift` (dex) and `stretch` (a share) in quadrature.
    """
    counts, edges, shift, stretch = observed.counts, observed.edges, observed.shift, observed.stretch
    size, halos = counts.shape[1], counts.sum(axis=1)
    rows, shape = sums.reshape(-1, size + 1, size), sums.shape[:-2]
    with np.errstate(divide="ignore", invalid="ignore"):
        model_median, model_scatter = (each.reshape(shape) for each in median_and_scatter(edges, rows[:, size]))
    median, scatter = median_and_scatter(edges, counts)
    trees = _variance_of_mean(rows, (edges[1:] + edges[:-1]) / 2).reshape(shape)
    median_error = np.sqrt(MEDIAN_VARIANCE * scatter**2 / halos + trees + shift**2)
    scatter_error = np.sqrt(SCATTER_VARIANCE * scatter**2 / halos + trees / 2 + (stretch * scatter) ** 2)
    offsets = np.stack([model_median - median, model_scatter - scatter], axis=-1)
    return offsets, np.stack([median_error, scatter_error], axis=-1)


@allocating
def _variance_of_mean(sums: Array, centres: Array) -> Array:
    """Of each mass bin's mean log10 c, from the noise of its trees."""
    size, variance = centres.size, np.zeros(len(sums))
    for k in range(len(sums)):
        total = sums[k, size].sum()
        offset = (centres - (centres * sums[k, size]).sum() / total) / total
        for i in range(size):
            for j in range(i + 1):
                variance[k] += (1 if i == j else 2) * sums[k, i, j] * offset[i] * offset[j]
    return variance
