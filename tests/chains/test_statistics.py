import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, stats

from halocal.chains import Chains, LogUniform, Normal, StoppingRules, Uniform, assess
from halocal.chains.statistics import effective_size, gelman_rubin, grubbs_critical, grubbs_outliers, split_r_hat


def autoregressive(memory, shape, seed):
    return signal.lfilter(
        [np.sqrt(1 - memory**2)], [1, -memory], np.random.default_rng(seed).normal(size=shape), axis=0
    )


def chains_of(draws):
    lp = -0.5 * np.square(draws).sum(axis=-1)
    return Chains(("x", "y"), draws, lp, lp, np.ones(lp.shape, bool), 0, draws[0], {})


@pytest.mark.parametrize("offset", [0.0, 0.3, 2.0])
def test_r_hat_and_effective_size_agree_with_arviz(offset, seed):
    draws = np.exp(autoregressive(0.7, (400, 8), seed) + offset * np.arange(8) / 8)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

    assert split_r_hat(draws) == pytest.approx(float(arviz.rhat(draws.T, method="rank")), rel=1e-9)
    assert gelman_rubin(draws) == pytest.approx(float(arviz.rhat(draws.T, method="identity")), rel=1e-9)
    assert effective_size(draws) == pytest.approx(float(arviz.ess(draws.T, method="bulk")), rel=0.03)


def test_effective_size_of_an_autoregressive_process_is_the_known_one(seed):
    assert effective_size(autoregressive(0.8, (4000, 32), seed)) == pytest.approx(4000 * 32 * 0.2 / 1.8, rel=0.12)


@pytest.mark.parametrize(("count", "critical"), [(10, 2.290), (20, 2.709), (50, 3.128), (64, 3.224), (100, 3.384)])
def test_grubbs_critical_values_are_those_of_grubbs_and_beck(count, critical):
    assert grubbs_critical(count, 0.05) == pytest.approx(critical, abs=0.002)


def test_grubbs_flags_healthy_chains_at_its_stated_rate(seed):
    flagged = [
        bool(grubbs_outliers(means, 0.05, 6)) for means in np.random.default_rng(seed).normal(size=(2000, 64, 1))
    ]
    assert np.mean(flagged) == pytest.approx(0.05, abs=4 * np.sqrt(0.05 * 0.95 / 2000))


def test_a_stuck_chain_is_named_and_left_out(seed):
    draws = autoregressive(0.5, (200, 64, 2), seed)
    draws[:, 17] = 6.0
    judged = assess(chains_of(draws), StoppingRules(("x", "y")))
    assert judged.outliers == (17,)
    assert judged.converged
    assert not assess(chains_of(draws), StoppingRules(("x", "y"), max_outliers=0)).converged


@pytest.mark.parametrize("offset", [4.0, -30.0])
def test_a_chain_that_moves_about_far_from_the_rest_is_left_out(offset, seed):
    draws = autoregressive(0.5, (300, 64, 2), seed)
    draws[:, 5, 1] += offset
    judged = assess(chains_of(draws), StoppingRules(("x", "y")))
    assert (judged.outliers, judged.converged) == ((5,), True)


def test_healthy_chains_on_a_skewed_posterior_are_kept_where_grubbs_alone_rejects_them(seed):
    runs = [chains_of(np.exp(autoregressive(0.5, (100, 64, 2), seed + run))) for run in range(20)]
    rules = StoppingRules(("x", "y"))
    assert sum(bool(assess(chains, rules).outliers) for chains in runs) <= 1
    means = [np.dstack([chains.draws, chains.log_posterior]).mean(axis=0) for chains in runs]
    assert sum(bool(grubbs_outliers(values, 0.05, 6)) for values in means) >= 10


def test_the_burn_in_lasts_until_a_stuck_chain_comes_free(seed):
    draws = autoregressive(0.3, (400, 64, 2), seed)
    draws[:90, 3] = 20.0
    judged = assess(chains_of(draws), StoppingRules(("x", "y")))
    assert (judged.outliers, judged.converged) == ((), True)
    assert judged.burn_in >= 90


def test_a_run_does_not_end_before_its_last_proposals_have_been_put_to_the_test(seed):
    chains, rules = chains_of(autoregressive(0.0, (68, 64, 2), seed)), StoppingRules(("x", "y"))
    assert assess(replace(chains, refits=(4, 34)), rules).converged
    assert assess(replace(chains, refits=(4, 50)), rules).reason == "the proposals are still adapting"


def test_a_chain_is_not_given_up_on_short_evidence(seed):
    draws = autoregressive(0.0, (24, 64, 2), seed)
    draws[:, 3] = 6.0
    assert "may be stuck" in assess(chains_of(draws), StoppingRules(("x", "y"), ess=100, min_steps=4)).reason


def test_more_stuck_chains_than_may_be_rejected_are_no_convergence(seed):
    draws = autoregressive(0.3, (300, 64, 2), seed)
    draws[:, :2, 0] = 4.0
    assert assess(chains_of(draws), StoppingRules(("x", "y"), max_outliers=1)).reason == "more than 1 chains are stuck"


@pytest.mark.parametrize(("count", "rise"), [(1, 5.0), (3, 0.0)])
def test_chains_on_another_peak_that_is_as_high_are_no_convergence(count, rise, seed):
    chains = chains_of(autoregressive(0.3, (300, 64, 2), seed))
    chains.draws[:, :count, 0] += 15
    chains.log_posterior[:, :count] += rise
    assert "another peak" in assess(chains, StoppingRules(("x", "y"))).reason


def test_chains_in_two_places_never_converge(seed):
    draws = autoregressive(0.5, (200, 64, 2), seed)
    draws[:, :32, 0] += 4
    assert assess(chains_of(draws), StoppingRules(("x",), ess=1)).reason == "the burn-in is not over"


def test_a_drift_at_the_start_is_cut_as_burn_in(seed):
    draws = autoregressive(0.5, (300, 64, 2), seed)
    draws[:40] += np.random.default_rng(seed + 1).normal(0, 5, (64, 2))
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
