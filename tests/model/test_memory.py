import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from halocal.model.memory import deviates_along

LAGS = np.array([0.0, 0.01, 0.1, 0.3, 1.0, 3.0])


def test_deviates_stay_normal_and_forget_as_a_stretched_exponential(seed):
    random, count = np.random.default_rng(seed), 40_000
    last, seeds = random.normal(size=(count, 1)), random.integers(2**64, size=(count, 1), dtype=np.uint64)
    found = deviates_along(last, seeds, LAGS, 0.2)
    assert_allclose(found[:, :1], last, atol=1e-12)
    assert_allclose(np.corrcoef(found.T), np.exp(-np.sqrt(np.abs(LAGS[:, None] - LAGS) / 0.2)), atol=4.5 / count**0.5)
    assert min(stats.kstest(column, "norm").pvalue for column in found.T) > 1e-4
    assert_array_equal(deviates_along(last, seeds, LAGS[3:4], 0.2), found[:, 3:4])
    assert (deviates_along(last, seeds, LAGS, np.inf) == last).all()
