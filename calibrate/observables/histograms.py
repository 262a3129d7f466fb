"""Concentrations, compared bin by bin: the likelihood of Johnson, Benson & Grin (2021), and a multinomial one.

As in the paper, ln L is -χ²/2. The Gaussian form leaves out the determinant of its covariance, which would reward
a model for the quietness of its trees, and the multinomial form is measured from a model that fits every bin.
"""

import math

import numpy as np
from scipy.special import xlogy

from halocal.model.arrays import Array
from halocal.model.simd.compiling import kernel

from .base import Fit
from .binning.binned import EMPTY, BinnedConcentrations
from .binning.covariance import Observed


class Histograms(BinnedConcentrations):
    kind = "concentrations"
    forms = "gaussian", "multinomial"
    counted = "filled bins"

    def compare_sums(self, sums: Array, observed: Observed) -> Fit:
        form = gaussian if self.recipe.form == "gaussian" else multinomial
        return Fit(form(sums, observed).reshape(len(sums), -1), np.zeros(len(sums)))

    @property
    def count(self) -> int:
        return int((self.data.counts >= 0.5).sum())


def gaussian(sums: Array, observed: Observed) -> Array:
    """The paper's likelihood: differences whitened by the covariance of data plus model.

    `sums` is (point, mass bin, m + 1, m), and the result (point, mass bin, m). The covariance is singular, as
    both histograms sum to one. Leaving out any one bin gives the same χ².
    """
    size = observed.shares.shape[1]
    result, dropped = np.empty((len(sums), *observed.shares.shape)), observed.shares.argmax(axis=1)
    _whiten(sums, observed.shares, observed.covariance, dropped, np.empty((size + 3, size)), result)
    return result


@kernel
def _whiten(sums: Array, data: Array, covariance: Array, dropped: Array, room: Array, result: Array) -> None:
    """Rows 0 to m-1 of `room` take the covariance and row m the difference, which its factorisation then whitens."""
    size = data.shape[1]
    share, row_sum = room[size + 1], room[size + 2]
    for point in range(sums.shape[0]):
        for k in range(sums.shape[1]):
            model, total, overall = sums[point, k], 0.0, 0.0
            for i in range(size):
                total += model[size, i]
            inverse = 1 / total
            for i in range(size):
                share[i], row_sum[i] = model[size, i] * inverse, 0.0
                for j in range(size):
                    row_sum[i] += model[max(i, j), min(i, j)] * inverse * inverse
                overall += row_sum[i]

            for i in range(size):
                room[size, i] = 0.0 if i == dropped[k] else share[i] - data[k, i]
                for j in range(i + 1):
                    carried = share[i] * (share[j] * overall - row_sum[j]) - row_sum[i] * share[j]
                    room[i, j] = covariance[k, i, j] + model[i, j] * inverse * inverse + carried
                    if dropped[k] == i or dropped[k] == j:
                        room[i, j] = i == j

            for j in range(size):  # Cholesky factorisation in place, a column at a time
                pivot = 1.0
                for i in range(j, size + 1):
                    entry = room[i, j]
                    for n in range(j):
                        entry -= room[i, n] * room[j, n]
                    if i == j:
                        pivot = 1 / math.sqrt(entry)
                    room[i, j] = entry * pivot
                result[point, k, j] = EMPTY if total == 0 else room[size, j]


def multinomial(sums: Array, observed: Observed) -> Array:
    """Deviance residuals of a multinomial distribution, widened for the forest's own noise and the floor.

    Each bin is divided by its variance over the Poisson one, as in a quasi-likelihood. Half a tree is
    spread over the bins of the model, so that a halo where no tree landed is unlikely, not impossible.
    """
    counts = observed.counts
    size, halos = counts.shape[1], counts.sum(axis=1, keepdims=True)
    model, triangle = sums[..., size, :], sums[..., :size, :]
    with np.errstate(divide="ignore", invalid="ignore"):
        total = model.sum(axis=-1, keepdims=True)
        squares = 2 * triangle.sum(axis=(-2, -1)) - np.trace(triangle, axis1=-2, axis2=-1)
        trees = total**2 / squares[..., None]
        expected = halos * (model.clip(0) / total * trees + 0.5 / size) / (trees + 0.5)
        deviance = 2 * np.maximum(xlogy(counts, counts / expected) - counts + expected, 0)
        dispersion = 1 + halos / trees + observed.floor**2 * counts
        return np.where(total == 0, EMPTY, np.sign(expected - counts) * np.sqrt(deviance / dispersion))
