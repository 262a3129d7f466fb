import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr
from scipy.stats import skewnorm

from halocal.calibrate import predict
from halocal.calibrate.observables.tails import REACH_VARIANCE, reaches

EDGES = np.linspace(0, 2, 21)


def test_the_reaches_of_a_skewed_histogram_are_those_of_its_distribution():
    skewed = skewnorm(-3, 1.1, 0.2)
    expected = skewed.ppf(ndtr([-2, 2])) - skewed.median()
    assert_allclose(reaches(EDGES, np.diff(skewed.cdf(EDGES))[None])[0], expected, atol=0.003)


def test_the_variance_of_a_reach_is_that_of_samples(seed):
    low, median = np.quantile(np.random.default_rng(seed).standard_normal((2000, 2000)), ndtr([-2, 0]), axis=1)
    assert 2000 * np.var(median - low) == pytest.approx(REACH_VARIANCE, rel=4 * np.sqrt(2 / 2000))


def test_tails_add_to_the_misfit_of_full_mass_bins_alone():
    settings = {"trees.count": 600, "trees.resolution": 0.02}
    body, both = (predict("quick", settings=settings | {"likelihood.form": form}) for form in ("quantiles", "tails"))
    added = np.array([full.chi2 - part.chi2 for part, full in zip(body.bins, both.bins, strict=True)])
    is_full = np.array([each.halos >= 1000 for each in both.bins])
    assert is_full.sum() == 3 and (added[is_full] > 0).all()
    assert_allclose(added[~is_full], 0, atol=1e-9)
