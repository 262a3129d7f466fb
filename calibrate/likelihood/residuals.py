"""Comparing a model's histograms with counts. Each form gives residuals r, with ln L = -½ |r|²."""

import math

import numpy as np
from scipy.special import xlogy

from halocal.model.compiling import allocating
from halocal.model.kernels import Array

EMPTY = 1e4  # the residual where the model leaves a whole histogram empty


@allocating
def normalise(counts: Array, covariance: Array) -> tuple[Array, Array]:
    """p = n/Σn and its covariance J C' Jᵀ, with J_ij = (δ_ij - p_i)/Σn. Only C' below the diagonal is read."""
    size, total = counts.size, counts.sum()
    share, rows, result = counts / total, np.zeros(size), np.empty((size, size))
    for i in range(size):
        for j in range(size):
            result[i, j] = covariance[max(i, j), min(i, j)] / total / total
            rows[i] += result[i, j]
    overall = rows.sum()
    for i in range(size):
        for j in range(size):
            result[i, j] += share[i] * (share[j] * overall - rows[j]) - rows[i] * share[j]
    return share, result


@allocating
def normalise_counts(counts: Array, floor: float) -> tuple[Array, Array]:
    """The same for N-body counts, whose variance is Poisson, at least one, plus a fractional floor."""
    return normalise(counts, np.diag(np.maximum(counts, 1.0) + (floor * counts) ** 2))


@allocating
def gaussian(sums: Array, counts: Array, floor: float) -> Array:
    """The paper's likelihood: differences whitened by the covariance of data plus model.

    That covariance is singular, as both histograms sum to one. Leaving out any one bin gives the same χ².
    """
    size = counts.shape[1]
    result = np.zeros(counts.shape)
    for k in range(len(counts)):
        if sums[k, size].sum() == 0:
            result[k] = EMPTY
            continue
        model, model_covariance = normalise(sums[k, size], sums[k, :size])
        data, matrix = normalise_counts(counts[k], floor)
        matrix += model_covariance
        dropped = np.argmax(data)
        matrix[dropped, :] = matrix[:, dropped] = 0.0
        matrix[dropped, dropped], model[dropped] = 1.0, data[dropped]
        for i in range(size):  # Cholesky factorisation in place, with forward substitution
            remainder = model[i] - data[i]
            for j in range(i + 1):
                entry = matrix[i, j]
                for n in range(j):
                    entry -= matrix[i, n] * matrix[j, n]
                if j < i:
                    matrix[i, j] = entry / matrix[j, j]
                    remainder -= matrix[i, j] * result[k, j]
                else:
                    matrix[i, i] = math.sqrt(entry)
            result[k, i] = remainder / matrix[i, i]
    return result


def multinomial(sums: Array, counts: Array, floor: float) -> Array:
    """Deviance residuals of a multinomial distribution, widened for the forest's own noise and the floor.

    Each bin is divided by its variance over the Poisson one, as in a quasi-likelihood. Half a tree is
    spread over the bins of the model, so that a halo where no tree landed is unlikely, not impossible.
    """
    size, halos = counts.shape[1], counts.sum(axis=1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        total = sums[:, size].sum(axis=1, keepdims=True)
        triangle = sums[:, :size]
        squares = 2 * triangle.sum(axis=(1, 2)) - np.trace(triangle, axis1=1, axis2=2)
        trees = total**2 / squares[:, None]
        expected = halos * (sums[:, size].clip(0) / total * trees + 0.5 / size) / (trees + 0.5)
        deviance = 2 * np.maximum(xlogy(counts, counts / expected) - counts + expected, 0)
        dispersion = 1 + halos / trees + floor**2 * counts
        return np.where(total == 0, EMPTY, np.sign(expected - counts) * np.sqrt(deviance / dispersion))


FORMS = {"gaussian": gaussian, "multinomial": multinomial}
