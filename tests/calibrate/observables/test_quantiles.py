import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from halocal.calibrate.observables.binning.covariance import Observed
from halocal.calibrate.observables.quantiles import median_and_scatter, offsets_and_errors

EDGES = np.linspace(0, 2.4, 13)


def normal_shares(mean, width):
    return np.diff(ndtr((EDGES - np.asarray(mean)[..., None]) / width))


def test_a_normal_distribution_is_recovered_from_bins_twice_its_width():
    means = np.linspace(0.8, 1.0, 7)
    median, scatter = median_and_scatter(EDGES, normal_shares(means, 0.1))
    assert_allclose(median, means, atol=1e-6)
    assert_allclose(scatter, 0.1, atol=1e-6)


def test_the_interpolant_is_scipys(seed):
    counts = np.random.default_rng(seed).uniform(0.1, 1, (20, 12)) * [0.2, *[1] * 10, 0.2]
    for row, median, scatter in zip(counts, *median_and_scatter(EDGES, counts), strict=True):
        low, middle, high = PchipInterpolator(ndtri(row.cumsum()[:-1] / row.sum()), EDGES[1:-1])([-1, 0, 1])
        assert (median, scatter) == pytest.approx((middle, (high - low) / 2))


def test_halos_in_one_bin_fill_it_evenly():
    median, scatter = median_and_scatter(EDGES, 5 * np.eye(12)[[4]])
    assert (median[0], scatter[0]) == pytest.approx((0.9, 0.2 * 0.3413), rel=1e-3)


def test_residuals_of_a_true_model_have_unit_variance(seed):
    random, repeats = np.random.default_rng(seed), 400
    trees = normal_shares(random.normal(1.0, 0.15, (repeats, 300)), 0.15)
    sums = np.concatenate([np.einsum("kti,ktj->kij", trees, trees), trees.sum(axis=1, keepdims=True)], axis=1)
    shifted = normal_shares(random.normal(1.0, 0.01, repeats), np.hypot(0.15, 0.15))
    counts = random.multinomial(1000, shifted / shifted.sum(axis=1, keepdims=True)).astype(float)
    residuals = np.divide(*offsets_and_errors(sums, Observed(counts, EDGES, 0.0, shift=0.01)))
    assert_allclose(residuals.mean(axis=0), 0, atol=4 / np.sqrt(repeats))
    # The scatter's error is a bound: the trees make up only part of the scatter, and binning quiets its quantiles.
    assert residuals[:, 0].std() == pytest.approx(1, abs=4.5 / np.sqrt(2 * repeats))
    assert 0.5 < residuals[:, 1].std() < 1


def test_the_likelihood_is_a_normalised_density(build, pool, sums_of):
    likelihood, values = build(**{"likelihood.form": "quantiles", "likelihood.shift": 0.01})
    offsets, errors = offsets_and_errors(sums_of(likelihood, values), likelihood.forests.observables[0].observed)
    assert likelihood(pool, [values])[0] == pytest.approx(stats.norm.logpdf(offsets, scale=errors).sum())
