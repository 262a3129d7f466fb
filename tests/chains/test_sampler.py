import numpy as np
import pytest
from scipy import stats

from halocal.chains import (
    Approximation,
    ChainError,
    Chains,
    Normal,
    Posterior,
    StoppingRules,
    Uniform,
    approximate,
    find_mode,
    sample,
)

KS_LIMIT = 2.4  # over the root of the sample size; passed by chance twice in 100,000


def draw(posterior, start, seed, ess, approximation=None, **rules):
    rules = StoppingRules(posterior.names[:2], ess=ess, **rules)
    chains, judged = sample(
        posterior, Chains.begin(posterior.names, start), rules, seed=seed, approximation=approximation
    )
    assert judged.converged
    return chains.draws[judged.burn_in :].reshape(-1, start.shape[1]), np.array([*judged.ess.values()]), chains


def test_a_correlated_normal_in_44_dimensions_is_recovered(seed):
    random = np.random.default_rng(seed)
    factor = (np.eye(44) + 0.12 * random.normal(size=(44, 44)) + 0.3) * 10 ** random.uniform(-2, 0, (44, 1))
    mean, whitening, sd = random.normal(size=44), np.linalg.inv(factor), np.linalg.norm(factor, axis=1)
    priors = {f"x{index}": Uniform(-50, 50) for index in range(44)}

    def residuals(points):
        return (points - mean) @ whitening.T

    posterior = Posterior(priors, lambda points: -0.5 * np.square(residuals(points)).sum(axis=1))
    guide = approximate(posterior, find_mode(priors, residuals, np.zeros(44)), seed=seed)
    draws, ess, _ = draw(posterior, guide.draw(posterior, 64, seed=seed), seed, 2000, guide)
    assert np.abs((draws.mean(axis=0) - mean) / sd * np.sqrt(ess)).max() < 4.8
    assert np.abs((draws.std(axis=0) / sd - 1) * np.sqrt(2 * ess)).max() < 4.8
    assert np.abs(np.cov(residuals(draws).T) - np.eye(44)).max() < 4.8 * np.sqrt(2 / ess.min())


@pytest.mark.parametrize(
    "guide", [None, Approximation(np.array([4.0, 0.3]), np.diag([1.0, 1.5]))], ids=["plain", "misled"]
)
def test_a_skewed_posterior_is_exact_whatever_guides_the_proposals(guide, seed):
    known = stats.gamma(3), stats.halfnorm(), stats.norm(1, 2)
    priors = {"x": Uniform(0, 60), "y": Normal(0, 1, 0), "idle": Normal(1, 2)}
    posterior = Posterior(priors, lambda points: 2 * np.log(points[:, 0]) - points[:, 0], inert={"idle"})
    draws, ess, _ = draw(posterior, np.random.default_rng(seed).uniform(0.5, 2, (64, 3)), seed, 1500, guide)
    for column, distribution, size in zip(draws.T, known, ess, strict=True):
        assert stats.kstest(column, distribution.cdf).statistic < KS_LIMIT / np.sqrt(size)


def test_a_posterior_pressed_against_a_bound_is_exact_and_still_mixes(seed):
    priors, known = {"x": Uniform(-9, 0), "y": Uniform(-30, 30)}, stats.truncnorm(-np.inf, -7, loc=7)

    def residuals(points):
        return np.column_stack([points[:, 0] - 7, points[:, 1] - 2 * points[:, 0]])

    posterior = Posterior(priors, lambda points: -0.5 * np.square(residuals(points)).sum(axis=1))
    guide = approximate(posterior, find_mode(priors, residuals, np.array([-1.0, 0.0])), seed=seed)
    draws, ess, _ = draw(posterior, guide.draw(posterior, 32, seed=seed), seed, 1000, guide)
    assert stats.kstest(draws[:, 0], known.cdf).statistic < KS_LIMIT / np.sqrt(ess[0])
    assert len(draws) / ess.min() < 8


def with_nan_above(limit):
    priors = {"x": Normal(0, 1), "y": Normal(0, 1)}
    return Posterior(priors, lambda points: np.where(points[:, 0] > limit, np.nan, 0.0))


def test_a_rare_nan_is_rejected_counted_and_logged(caplog, seed):
    draws, _, chains = draw(
        with_nan_above(2.7), np.random.default_rng(seed).normal(0, 0.5, (32, 2)), seed, 100, min_steps=100
    )
    assert draws[:, 0].max() <= 2.7
    assert 0 < chains.nan_count == caplog.text.count("Rejected a NaN likelihood at x=")


def test_a_frequent_nan_stops_the_run(seed):
    with pytest.raises(ChainError, match=r"NaN \d+ times.*x=.*narrow the priors"):
        draw(with_nan_above(0.0), -np.random.default_rng(seed).random((32, 2)), seed, 1000)
