import logging
import sys

import numpy as np
import pytest

from halocal.calibrate import concentration

cobaya = pytest.importorskip("cobaya")
pytestmark = pytest.mark.filterwarnings("ignore:Some points lie far")
NAME = "halocal.calibrate.interfaces.cobaya.HalocalLikelihood"


@pytest.fixture(autouse=True)
def logging_restored(monkeypatch):
    """Cobaya takes over the root logger, which would hide our warnings from later tests."""
    root, level = logging.getLogger(), logging.getLogger().level
    monkeypatch.setattr(root, "handlers", list(root.handlers))
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)
    yield
    root.setLevel(level)


@pytest.fixture
def info(small):
    return {"likelihood": {NAME: {"config": str(small), "threads": 1, "prefix": "c_"}}, "debug": 40}


def test_cobaya_sees_the_posterior_that_a_run_samples(info, finished):
    model, chains = cobaya.get_model(info), finished.stored.chains
    assert list(model.parameterization.sampled_params()) == [f"c_{name}" for name in chains.names]
    found = [model.logposterior(point) for point in chains.draws[-1]]
    assert [each.loglike for each in found] == pytest.approx(chains.log_likelihood[-1], abs=1e-6)
    assert [each.logpost for each in found] == pytest.approx(chains.log_posterior[-1], abs=1e-6)


def test_cobayas_sampler_starts_in_the_posterior_and_moves(info, finished, seed):
    _, sampler = cobaya.run(info | {"sampler": {"mcmc": {"max_samples": 60, "seed": seed, "measure_speeds": False}}})
    draws = sampler.samples()
    for name in ("b", "gamma"):
        entry = finished.summary["parameters"][name]
        assert np.abs(draws[f"c_{name}"] - entry["mean"]).max() < 5 * entry["sd"]
        assert draws[f"c_{name}"].std() > 0


def test_a_chain_that_varies_the_cosmology_finds_the_one_that_made_its_data(seed):
    truth = {"omega_m": 0.28, "sigma8": 0.85, "w0": -0.85}

    def relation(cosmology):
        return np.log(concentration([[1e11], [1e13], [5e14]], [0, 0.5, 1, 2], cosmology, "500c", mask=True)[0])

    def clusters(omega_m, sigma8, w0):
        return -0.5 * np.sum(((relation({"omega_m": omega_m, "sigma8": sigma8, "w0": w0}) - measured) / 0.01) ** 2)

    measured, ranges = relation(truth), {"omega_m": [0.2, 0.4], "sigma8": [0.6, 1.0], "w0": [-1.3, -0.6]}
    priors = {name: {"prior": ends, "ref": np.mean(ends), "proposal": 0.01} for name, ends in ranges.items()}
    sampler = {"mcmc": {"max_samples": 300, "seed": seed, "measure_speeds": False}}
    chain = cobaya.run({"likelihood": {"c": clusters}, "params": priors, "sampler": sampler, "debug": 40})[1]
    draws = chain.samples(skip_samples=0.5)
    assert clusters(0.3, 0.8, -0.95) < -50 and np.median(draws["chi2"]) < 10  # of 3 degrees of freedom
    assert draws["sigma8"].mean() == pytest.approx(truth["sigma8"], abs=0.05)
