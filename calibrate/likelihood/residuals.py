"""Comparing a model's histograms with counts. Each form gives residuals r, with ln L = -½ |r|²."""

import math

import numpy as np
from scipy.special import ndtri, xlogy

from halocal.model.arrays import Array
from halocal.model.simd.compiling import kernel

from .quantiles import quantile_residuals

EMPTY = 1e4  # the residual where the model leaves a whole histogram empty


def normalise(counts: Array, covariance: Array) -> tuple[Array, Array]:
    """p = n/Σn and its covariance J C' Jᵀ, with J_ij = (δ_ij - p_i)/Σn. Only C' below the diagonal is read."""
    with np.errstate(invalid="ignore", divide="ignore"):
        total = counts.sum(axis=-1, keepdims=True)
        share = counts / total
        jacobian = (np.eye(share.shape[-1]) - share[..., None]) / total[..., None]
        symmetric = np.tril(covariance) + np.tril(covariance, -1).swapaxes(-1, -2)
        return share, jacobian @ symmetric @ jacobian.swapaxes(-1, -2)


def normalise_counts(counts: Array, floor: float) -> tuple[Array, Array]:
    """The same for N-body counts, whose variance is Poisson, at least one, plus a fractional floor."""
    variance = np.maximum(counts, 1.0) + (floor * counts) ** 2
    return normalise(counts, variance[..., None] * np.eye(counts.shape[-1]))


def shared_errors(counts: Array, edges: Array, shift: float, stretch: float) -> Array:
    """(2, bin): how a histogram's shares change when log10 c moves by `shift`, and when it spreads by `stretch`.

    The stretch is a fraction, about the median. The density at each edge comes from the cumulative counts on a
    probit scale, which is exact for a normal distribution however wide the bins.
    """
    below = np.cumsum(counts)[:-1] / counts.sum()
    inner = (below > 0) & (below < 1 - 1e-12)
    if inner.sum() < 2:
        return np.zeros((2, counts.size))
    at, probit = edges[1:-1][inner], ndtri(below[inner])
    density = np.zeros(edges.size)
    density[1:-1][inner] = np.gradient(probit, at) * np.exp(-(probit**2) / 2) / math.sqrt(2 * math.pi)
    moves = np.array([np.full(edges.size, shift), stretch * (edges - np.interp(0.0, probit, at))])
    return -np.diff(density * moves)


class Observed:
    """One target's counts (mass bin, concentration bin), with the covariance of their shares."""

    def __init__(self, counts: Array, edges: Array, floor: float, shift: float = 0.0, stretch: float = 0.0) -> None:
        self.edges, self.floor, self.shift, self.stretch = edges, float(floor), shift, stretch
        self.shared = np.array([shared_errors(row, edges, shift, stretch) for row in counts])
        self.counts = np.array(counts, float, order="C")
        self.shares, poisson = normalise_counts(self.counts, self.floor)
        self.covariance = poisson + self.shared.swapaxes(-1, -2) @ self.shared

    def with_counts(self, counts: Array) -> "Observed":
        """Other counts, in the same bins and with the same allowances for error."""
        return Observed(counts, self.edges, self.floor, self.shift, self.stretch)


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


def quantiles(sums: Array, observed: Observed) -> Array:
    """Only each histogram's median and scatter are compared, so the result is (point, mass bin, 2)."""
    residuals = quantile_residuals(sums, observed.counts, observed.edges, observed.shift, observed.stretch)
    return np.nan_to_num(residuals, nan=EMPTY)


FORMS = {"gaussian": gaussian, "multinomial": multinomial, "quantiles": quantiles}
