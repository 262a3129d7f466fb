import pickle

import emcee
import nautilus
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from halocal.calibrate import InputError, Likelihood


@pytest.fixture(scope="module")
def likelihood(small):
    return Likelihood(small, threads=1)


def test_it_is_the_likelihood_that_a_run_samples_and_survives_pickling(likelihood, finished):
    chains, copy = finished.stored.chains, pickle.loads(pickle.dumps(likelihood))
    assert copy.names == chains.names
    assert copy(chains.draws[-2:]) == pytest.approx(chains.log_likelihood[-2:], abs=1e-9)
    assert copy.log_posterior(chains.draws[-1, 0]) == pytest.approx(chains.log_posterior[-1, 0], abs=1e-9)
    assert copy(dict(zip(chains.names, chains.draws[-1].T, strict=True))) == pytest.approx(chains.log_likelihood[-1])


@pytest.mark.filterwarnings("ignore:Some points lie far")
def test_plain_emcee_finds_the_posterior_of_a_run(likelihood, finished, seed):
    sampler = emcee.EnsembleSampler(32, len(likelihood.names), likelihood.log_posterior, vectorize=True)
    sampler.run_mcmc(emcee.State(likelihood.start(32, seed), random_state=np.random.RandomState(seed).get_state()), 600)
    chain = sampler.get_chain(discard=100)
    for index, name in enumerate(likelihood.names[:2]):
        entry = finished.summary["parameters"][name]
        error = np.hypot(entry["ess"] ** -0.5, np.sqrt(120 / chain[..., 0].size))  # the stretch move's tau is under 120
        assert chain[..., index].mean() == pytest.approx(entry["mean"], abs=4 * error * entry["sd"])
        assert chain[..., index].std() == pytest.approx(entry["sd"], rel=4 * error)


def test_far_from_the_posterior_it_warns_or_is_exact(likelihood, small, monkeypatch):
    far = likelihood.best | {"G0": 0.7}
    assert likelihood.is_near(likelihood.best) and not likelihood.is_near(far)
    with pytest.warns(UserWarning, match="only rough"):
        rough = likelihood(far)
    monkeypatch.setattr(likelihood, "exact_when_far", True)
    direct = Likelihood(small, settings={"likelihood.method": "direct"}, threads=1)
    assert likelihood(far) == direct(far) != rough


def test_the_prior_transform_gives_the_priors(likelihood):
    point = dict(zip(likelihood.names, likelihood.prior_transform(np.full(8, 0.3)), strict=True))
    assert point["b"] == pytest.approx(0.6)
    assert point["G0"] == pytest.approx(stats.norm.ppf(0.3, 0.591, 0.005))
    assert likelihood(likelihood.best | {"b": 5.0}) == likelihood.log_posterior(likelihood.best | {"b": 5.0}) == -np.inf


@pytest.mark.parametrize(
    ("points", "message"),
    [({"gama": 1}, "Did you mean 'gamma'"), ({"beta": 0.7}, "beta is fixed"), ([0.7, 1.6], "Give 8 numbers")],
)
def test_points_that_it_cannot_take_are_refused(likelihood, points, message):
    with pytest.raises(InputError, match=message):
        likelihood(points)


def test_labels_are_heeded_in_any_order(likelihood):
    best = pd.Series(likelihood.best)
    assert likelihood(best[::-1]) == likelihood(likelihood.best)
    assert likelihood(pd.DataFrame([best, best]).iloc[:, ::-1]).tolist() == [likelihood(likelihood.best)] * 2
    with pytest.raises(InputError, match="Did you mean 'gamma'"):
        likelihood(best.rename({"gamma": "gama"}))


@pytest.mark.filterwarnings("ignore:Some points lie far")
def test_a_nested_sampler_finds_the_mode_from_the_whole_prior(small, fix_all_but, seed):
    likelihood = Likelihood(small, settings=fix_all_but("b", "gamma"), threads=1)
    options = {"n_dim": 2, "n_live": 300, "n_networks": 0, "vectorized": True, "seed": seed}
    sampler = nautilus.Sampler(likelihood.prior_transform, likelihood, **options)
    sampler.run(n_eff=500)
    points, log_weights, _ = sampler.posterior()
    mean = np.average(points, axis=0, weights=np.exp(log_weights))
    assert mean == pytest.approx(list(likelihood.best.values()), abs=0.15)
