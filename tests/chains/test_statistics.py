import warnings

import numpy as np
import pytest
from scipy import signal, stats

from halocal.chains import Chains, LogUniform, Normal, StoppingRules, Uniform, assess
from halocal.chains.statistics import effective_size, gelman_rubin, grubbs_critical, grubbs_outliers, split_r_hat


def autoregressive(memory, shape, seed=0):
    return signal.lfilter(
        [np.sqrt(1 - memory**2)], [1, -memory], np.random.default_rng(seed).normal(size=shape), axis=0
    )


def chains_of(draws):
    lp = -0.5 * np.square(draws).sum(axis=-1)
    return Chains(("x", "y"), draws, lp, lp, np.ones(lp.shape, bool), 0, draws[0], {})


@pytest.mark.parametrize("offset", [0.0, 0.3, 2.0])
def test_r_hat_and_effective_size_agree_with_arviz(offset):
    draws = np.exp(autoregressive(0.7, (400, 8)) + offset * np.arange(8) / 8)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

    assert split_r_hat(draws) == pytest.approx(float(arviz.rhat(draws.T, method="rank")), rel=1e-9)
    assert gelman_rubin(draws) == pytest.approx(float(arviz.rhat(draws.T, method="identity")), rel=1e-9)
    assert effective_size(draws) == pytest.approx(float(arviz.ess(draws.T, method="bulk")), rel=0.03)


def test_effective_size_of_an_autoregressive_process_is_the_known_one():
    assert effective_size(autoregressive(0.8, (4000, 32))) == pytest.approx(4000 * 32 * 0.2 / 1.8, rel=0.08)


@pytest.mark.parametrize(("count", "critical"), [(10, 2.290), (20, 2.709), (50, 3.128), (64, 3.224), (100, 3.384)])
def test_grubbs_critical_values_are_those_of_grubbs_and_beck(count, critical):
    assert grubbs_critical(count, 0.05) == pytest.approx(critical, abs=0.002)


def test_grubbs_flags_healthy_chains_at_its_stated_rate():
    flagged = [bool(grubbs_outliers(means, 0.05, 6)) for means in np.random.default_rng(1).normal(size=(2000, 64, 1))]
    assert np.mean(flagged) == pytest.approx(0.05, abs=3.5 * np.sqrt(0.05 * 0.95 / 2000))


def test_a_stuck_chain_is_named_and_left_out():
    draws = autoregressive(0.5, (200, 64, 2))
    draws[:, 17] = 6.0
    judged = assess(chains_of(draws), StoppingRules(("x", "y")))
    assert judged.outliers == (17,)
    assert judged.converged
    assert not assess(chains_of(draws), StoppingRules(("x", "y"), max_outliers=0)).converged


def test_chains_in_two_places_never_converge():
    draws = autoregressive(0.5, (200, 64, 2))
    draws[:, :32, 0] += 4
    assert assess(chains_of(draws), StoppingRules(("x",), ess=1)).reason == "the burn-in is not over"


def test_a_drift_at_the_start_is_cut_as_burn_in():
    draws = autoregressive(0.5, (300, 64, 2))
    draws[:40] += np.random.default_rng(2).normal(0, 5, (64, 2))
    assert 40 <= assess(chains_of(draws), StoppingRules(("x",))).burn_in <= 110


@pytest.mark.parametrize(
    ("prior", "known"),
    [
        (Uniform(-1, 3), stats.uniform(-1, 4)),
        (LogUniform(0.1, 7), stats.loguniform(0.1, 7)),
        (Normal(-0.012, 0.035, 0, 1), stats.truncnorm(0.012 / 0.035, 1.012 / 0.035, -0.012, 0.035)),
    ],
)
def test_priors_agree_with_scipy(prior, known):
    shares = np.linspace(0.01, 0.99, 9)
    assert prior.quantile(shares) == pytest.approx(known.ppf(shares))
    assert prior.log_density(known.ppf(shares)) == pytest.approx(known.logpdf(known.ppf(shares)))
    assert prior.moments() == pytest.approx((known.mean(), known.std()))
    assert prior.log_density(np.array([prior.low - 1]))[0] == -np.inf
