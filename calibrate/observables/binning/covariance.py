"""The covariance of a histogram that is normalised to one."""

import math

import numpy as np
from scipy.special import ndtri

from halocal.model.arrays import Array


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
