import json

import numpy as np
import pytest
from scipy import stats

from halocal.chains import (
    Approximation,
    ChainError,
    Chains,
    Correlation,
    JointPrior,
    Normal,
    Posterior,
    StoppingRules,
    Uniform,
    find_mode,
    sample,
)

CORRELATION = Correlation(("c", "a"), [[1, -0.9], [-0.9, 1]])
UNCUT = {"a": Normal(1, 2), "flat": Uniform(0, 4), "c": Normal(-1, 0.5)}
ONE_CUT = UNCUT | {"a": Normal(1, 2, 0)}
TWO_CUTS = ONE_CUT | {"c": Normal(-1, 0.5, -1.4, 0)}
KNOWN = stats.multivariate_normal([1, -1], [[4, -0.9], [-0.9, 0.25]])


def assert_follow(points, priors, seed):
    """Against scipy's draws, less those outside the bounds."""
    known = KNOWN.rvs(100_000, seed)
    known = known[(known[:, 0] > priors["a"].low) & (known[:, 1] > priors["c"].low) & (known[:, 1] < priors["c"].high)]
    for direction in ([1, 0], [0, 1], [1, 4]):
        assert stats.ks_2samp(points[:, [0, 2]] @ direction, known @ direction).pvalue > 1e-5
    assert stats.kstest(points[:, 1] / 4, "uniform").pvalue > 1e-5


@pytest.mark.parametrize("priors", [UNCUT, ONE_CUT, TWO_CUTS])
def test_density_and_draws_are_those_of_a_cut_multivariate_normal(priors, seed):
    prior = JointPrior(priors, CORRELATION)
    points = prior.draw(20_000, np.random.default_rng(seed))
    assert_follow(points, priors, seed)
    inside = KNOWN.cdf([50, min(priors["c"].high, 50)], lower_limit=[max(priors[name].low, -50) for name in "ac"])
    assert prior.log_density(points) == pytest.approx(KNOWN.logpdf(points[:, [0, 2]]) - np.log(4 * inside), abs=0.02)
    assert (prior.log_density(np.array([[-0.1, 1, -1]]))[0] == -np.inf) == (priors is not UNCUT)


def test_the_transform_from_the_cube_is_right_or_refused(seed):
    cube = np.random.default_rng(seed).random((20_000, 3))
    assert_follow(JointPrior(ONE_CUT, CORRELATION).transform(cube), ONE_CUT, seed)
    with pytest.raises(ChainError, match="no transform"):
        JointPrior(TWO_CUTS, CORRELATION).transform(cube)


@pytest.mark.parametrize("moves", ["adaptive", "de"])
def test_data_on_one_parameter_move_an_inert_one_that_is_correlated_with_it(moves, seed):
    def residuals(points):
        return (points[:, [0]] - 4) / 0.5

    gain = KNOWN.cov[0] / (4 + 0.25)
    mean, covariance = KNOWN.mean + 3 * gain, KNOWN.cov - np.outer(gain, KNOWN.cov[0])
    inert = "c", "flat"
    mode = find_mode(UNCUT, residuals, np.array([1.0, 2, -1]), inert, correlation=CORRELATION)
    assert mode.point[[0, 2]] == pytest.approx(mean, abs=1e-3)
    assert mode.covariance[np.ix_([0, 2], [0, 2])] == pytest.approx(covariance, rel=1e-3)

    posterior = Posterior(UNCUT, lambda points: -0.5 * residuals(points)[:, 0] ** 2, inert, CORRELATION)
    guess = Approximation.at_mode(posterior, mode)
    begun, rules = Chains.begin(posterior.names, guess.draw(posterior, 64, seed)), StoppingRules(("a", "c"), ess=1500)
    chains, judged = sample(posterior, begun, rules, seed=seed, moves=moves, approximation=guess)
    kept, sd = chains.draws[judged.burn_in :, :, [0, 2]].reshape(-1, 2), np.sqrt(np.diag(covariance))
    assert np.abs((kept.mean(axis=0) - mean) / sd).max() < 4.5 / np.sqrt(1500)
    assert kept.std(axis=0) == pytest.approx(sd, rel=4.5 / np.sqrt(3000))


def test_a_correlation_survives_json_and_bad_ones_are_refused():
    assert Correlation.from_dict(json.loads(json.dumps(CORRELATION.to_dict()))) == CORRELATION
    for matrix in ([[1, 1], [1, 1]], [[1, 0.5], [0, 1]], [[4, 0], [0, 1]], np.eye(3), [[1, np.nan], [np.nan, 1]]):
        with pytest.raises(ChainError, match="positive definite"):
            Correlation(("a", "c"), matrix)
    with pytest.raises(ChainError, match="normal prior"):
        JointPrior(UNCUT, Correlation(("a", "flat"), np.eye(2)))
    with pytest.raises(ChainError, match="next to none"):
        JointPrior(UNCUT | {"a": Normal(1, 2, 5), "c": Normal(-1, 0.5, 0)}, CORRELATION).log_density(np.ones((1, 3)))


def test_a_cut_in_one_parameter_moves_the_moments_of_another():
    """With x half-normal, y = 0.8 x + 0.6 z has the mean 0.8 √(2/π) and the variance 1 - 0.64 (2/π)."""
    priors = {"y": Normal(0, 1), "flat": Uniform(0, 6), "x": Normal(0, 1, 0)}
    moments = JointPrior(priors, Correlation(["x", "y"], [[1, 0.8], [0.8, 1]])).moments()
    assert list(moments) == list(priors)
    assert moments["y"] == pytest.approx((0.8 * np.sqrt(2 / np.pi), np.sqrt(1 - 1.28 / np.pi)), abs=1e-3)
    assert moments["flat"] == pytest.approx((3, np.sqrt(3)))
