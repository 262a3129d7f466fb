"""A fit gives the posterior of exact walks, however poorly a polynomial follows the trees."""

from dataclasses import replace

import numpy as np
import pytest

from halocal.calibrate import Likelihood, run
from halocal.calibrate.emulator.polynomial import Emulator
from halocal.calibrate.fitting import training
from halocal.calibrate.store.folder import RunFolder
from halocal.calibrate.store.summary import summarise
from halocal.chains import Mode

pytestmark = pytest.mark.usefixtures("no_figures")
MODEL = """
import numpy as np
from halocal.model import ConcentrationModel, Parameter

class Formation(ConcentrationModel):
    parameters = (Parameter("c0", 14.0, uniform=(5.0, 30.0)),)

    def concentration(self, trees, nodes, values):
        return (values["c0"] + {bump}) * (trees.formation_age(nodes) / 4) ** -0.6
"""
FIXED = {"A": 0.31, "a": 0.852, "p": 0.126, "G0": 0.591, "gamma1": 0.253, "gamma2": 0.124}
ONE_BIN = {f"parameters.{name}": value for name, value in FIXED.items()} | {"target.log10_mass_max": 10.0}


def exact(result, points):
    """ln L by walking the run's own trees."""
    return Likelihood(result.stored.config, settings={"likelihood.method": "direct"}, threads=1)(points)


def assert_moments(result, name, grid, weights):
    entry, check = result.summary["parameters"][name], result.summary["fast_path_check"]
    mean = np.average(grid, weights=weights)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    kurtosis = np.average((grid - mean) ** 4, weights=weights) / sd**4
    error = np.linalg.norm([check["error_left"], check["error_uncertainty"], entry["ess"] ** -0.5])
    assert result.converged and result.summary["method"] == "fast" and error < 0.15
    assert entry["mean"] == pytest.approx(mean, abs=4 * error * sd)
    assert entry["sd"] == pytest.approx(sd, rel=4 * error * np.sqrt(kurtosis - 1) / 2)


@pytest.fixture
def fit(tmp_path, seed):
    """Fit c0 alone, and compare its mean and sd with a quadrature of the exact likelihood."""

    def fit(bump, compare=True):
        (tmp_path / "model.py").write_text(MODEL.format(bump=bump))
        settings = {"model.name": str(tmp_path / "model.py"), "trees.count": 1000, "trees.resolution": 0.05}
        settings |= ONE_BIN | {"seed": seed, "sampler.chains": 16, "sampler.ess": 1000}
        result = run(out=tmp_path / "run", settings=settings, progress=False)
        assert result.converged
        if compare:
            grid = result.summary["parameters"]["c0"]["mean"] + np.linspace(-1, 1, 256)
            heights = exact(result, grid[:, None])
            assert heights[[0, -1]].max() < heights.max() - 15
            assert result.summary["fast_path_check"]["passed"]
            assert_moments(result, "c0", grid, np.exp(heights - heights.max()))
        return result

    return fit


def test_a_model_that_no_polynomial_follows_still_gives_the_exact_posterior(fit):
    result = fit("0.05 * np.sin(40 * values['c0'])")
    grid = np.sort(result.draws["c0"].ravel())[::50]
    heights = exact(result, grid[:, None])
    assert np.std(heights - np.polynomial.Polynomial.fit(grid, heights, 2)(grid)) > 0.1


def test_a_likelihood_with_several_narrow_peaks_is_sampled_whole_and_draws_a_warning(fit):
    warnings = fit("0.1 * np.sin(40 * values['c0'])").summary["warnings"]
    assert any("respond roughly to c0" in warning for warning in warnings)


@pytest.mark.parametrize("error", [0.1, 0.3])
def test_an_error_planted_in_the_polynomials_is_taken_out(fit, monkeypatch, error):
    predict = Emulator.predict
    monkeypatch.setattr(
        Emulator, "predict", lambda self, points: predict(self, [p | {"c0": p["c0"] + error} for p in points])
    )
    assert error > 0.4 * fit("0").summary["parameters"]["c0"]["sd"]


def test_the_emulator_follows_the_posterior_from_a_wrong_guess(fit, monkeypatch):
    pilot_fit = training.pilot_fit
    monkeypatch.setattr(training, "pilot_fit", lambda problem: Mode(pilot_fit(problem).point + 1.5, np.eye(1) * 4e-4))
    assert not any("far from where" in each or "roughly" in each for each in fit("0").summary["warnings"])


def test_chains_that_outgrow_the_validation_or_adapt_for_long_draw_warnings(fit, monkeypatch):
    result = fit("0", compare=False)
    assert not any("far from where" in each or "still adapting" in each for each in result.summary["warnings"])
    stored = result.stored
    mean, sd = stored.plan.checked_region["c0"]
    monkeypatch.setattr(RunFolder, "plan", replace(stored.plan, checked_region={"c0": [mean, sd / 3]}))
    monkeypatch.setattr(RunFolder, "chains", replace(stored.chains, refits=(4, 265)))
    warnings = " ".join(summarise(RunFolder(result.folder))["warnings"])
    assert "c0 lie far from where" in warnings and "still adapting at step 265" in warnings


def test_ludlow_s_posterior_is_that_of_a_grid_of_exact_likelihoods(tmp_path, seed):
    settings = ONE_BIN | {"seed": seed, "trees.count": 1500, "trees.resolution": 0.02}
    settings |= {"parameters.f.uniform": [0.08, 0.2], "sampler.chains": 32, "sampler.ess": 600}
    result = run("ludlow", tmp_path, settings=settings, progress=False)

    # The grid follows the ridge, and spans the whole prior of f.
    ridge = np.polyfit(result.draws["f"].ravel(), np.log(result.draws["C"].ravel()), 1)
    f = np.linspace(0.08, 0.2, 61)[:, None] + np.zeros(17)
    contrast = np.exp(np.polyval(ridge, f) + np.linspace(-0.12, 0.12, 17))
    heights = exact(result, {"C": contrast.ravel(), "f": f.ravel()}).reshape(f.shape)
    weights = np.exp(heights - heights.max()) * contrast
    weights[[0, -1]] /= 2
    assert weights[:, [0, -1]].sum() < 0.01 * weights.sum()
    assert_moments(result, "C", contrast, weights)
    assert_moments(result, "f", f, weights)
