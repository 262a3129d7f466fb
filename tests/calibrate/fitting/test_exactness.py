"""A fit gives the direct path's posterior, however poorly the trees can be expanded."""

from dataclasses import replace

import numpy as np
import pytest

from halocal.calibrate import run
from halocal.calibrate.config.space import Space
from halocal.calibrate.fitting import checking, locating, planning
from halocal.calibrate.fitting.problem import recipe_of
from halocal.calibrate.likelihood.expansion import Expansion
from halocal.calibrate.likelihood.function import ForestLikelihood
from halocal.calibrate.store.folder import RunFolder
from halocal.calibrate.store.summary import summarise
from halocal.chains import Mode
from halocal.chains.pool import Pool

pytestmark = pytest.mark.usefixtures("no_figures")
MODEL = """
import numpy as np
from halocal.model import ConcentrationModel, Parameter

class Formation(ConcentrationModel):
    parameters = (Parameter("c0", 14.0, uniform=(5.0, 30.0)),)

    def concentration(self, trees, nodes, values):
        return (values["c0"] + {bump}) * (trees.formation_age(nodes) / 4) ** -0.6
"""


@pytest.fixture
def fit(tmp_path, seed):
    """Fit c0 alone, and compare its mean and sd with a quadrature of the direct likelihood."""

    def fit(bump, compare=True):
        (tmp_path / "model.py").write_text(MODEL.format(bump=bump))
        fixed = {"A": 0.31, "a": 0.852, "p": 0.126, "G0": 0.591, "gamma1": 0.253, "gamma2": 0.124}
        settings = {f"parameters.{name}": value for name, value in fixed.items()}
        settings |= {"model.name": str(tmp_path / "model.py"), "trees.count": 1000, "trees.resolution": 0.05}
        settings |= {"seed": seed, "sampler.chains": 16, "sampler.ess": 1000, "target.log10_mass_max": 10.0}
        result = run(out=tmp_path / "run", settings=settings, progress=False)
        assert result.converged
        if not compare:
            return result.summary

        stored, entry = result.stored, result.summary["parameters"]["c0"]
        space, check = Space(stored.config), result.summary["fast_path_check"]
        direct = ForestLikelihood.build(recipe_of(space), stored.targets, stored.plan.choices)
        grid = entry["mean"] + entry["sd"] * np.linspace(-7, 7, 128)
        log_likelihood = direct(Pool(), space.values(grid[:, None]))
        weights = np.exp(log_likelihood - log_likelihood.max())
        mean = np.average(grid, weights=weights)
        sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
        error = np.hypot(check["error_left"], entry["ess"] ** -0.5)
        assert result.summary["method"] == "fast" and check["passed"]
        assert entry["mean"] == pytest.approx(mean, abs=4 * error * sd)
        assert entry["sd"] == pytest.approx(sd, rel=4 * error)
        return check, sd

    return fit


def test_a_model_that_no_polynomial_follows_still_gives_the_direct_posterior(fit):
    check, _ = fit("0.04 * np.sin(15 * values['c0'])")
    assert check["rms"] > 0.01


def test_a_likelihood_with_several_narrow_peaks_draws_a_warning(fit):
    """The check sees only where the chains go, so it could miss the highest."""
    warnings = fit("0.1 * np.sin(40 * values['c0'])", compare=False)["warnings"]
    assert any("respond roughly to c0" in warning for warning in warnings)


@pytest.mark.parametrize("error", [0.1, 0.3])
def test_an_error_planted_in_the_expansion_is_taken_out(fit, monkeypatch, error):
    terms = Expansion.terms
    monkeypatch.setattr(
        Expansion, "terms", lambda self, points: terms(self, [p | {"c0": p["c0"] + error} for p in points])
    )
    check, sd = fit("0")
    assert check["corrected"] and error > 0.4 * sd


def test_trees_are_expanded_again_where_the_chains_have_gone(fit, monkeypatch):
    def misled(problem):
        guess = locating.scout(problem)
        middle = Mode(guess.middle.point + 1.5, np.array([[0.02**2]]))
        return replace(guess, middle=middle, start=middle.point)

    monkeypatch.setattr(planning, "scout", misled)
    monkeypatch.setattr(locating, "FULL_ROUNDS", 1)
    assert not any("far from where" in warning for warning in fit("0", compare=False)["warnings"])


def test_chains_that_outgrow_the_trial_run_draw_a_warning(fit, monkeypatch):
    region = checking.Check.region.fget
    narrow = property(lambda check: {name: [mean, sd / 3] for name, (mean, sd) in region(check).items()})
    monkeypatch.setattr(checking.Check, "region", narrow)
    assert any("c0 lie far from where" in warning for warning in fit("0", compare=False)["warnings"])


def test_a_posterior_that_the_proposals_take_long_to_learn_draws_a_warning(fit, tmp_path, monkeypatch):
    assert not any("still adapting" in warning for warning in fit("0", compare=False)["warnings"])
    monkeypatch.setattr(RunFolder, "chains", replace(RunFolder(tmp_path / "run").chains, refits=(4, 265)))
    warnings = summarise(RunFolder(tmp_path / "run"))["warnings"]
    assert any("still adapting at step 265" in warning for warning in warnings)


def test_a_trial_that_is_cut_short_is_followed_by_a_longer_one(fit, monkeypatch):
    checks = []
    monkeypatch.setattr(checking, "TRIAL_STEPS", (16, 15))
    monkeypatch.setattr(checking, "TRIAL_CALLS", 0)
    monkeypatch.setattr(planning, "Check", lambda *given: checks.append(checking.Check(*given)) or checks[-1])
    fit("0")
    first, second = checks
    assert second.covered and not first.covered


def test_ludlow_s_posterior_is_that_of_a_grid_of_direct_likelihoods(tmp_path, seed):
    fixed = {"A": 0.31, "a": 0.852, "p": 0.126, "G0": 0.591, "gamma1": 0.253, "gamma2": 0.124}
    settings = {f"parameters.{name}": value for name, value in fixed.items()}
    settings |= {"seed": seed, "trees.count": 1500, "trees.resolution": 0.02, "target.log10_mass_max": 10.0}
    settings |= {"parameters.f.uniform": [0.08, 0.2], "sampler.chains": 32, "sampler.ess": 600}
    result = run("ludlow", tmp_path, settings=settings, progress=False)
    stored, check = result.stored, result.summary["fast_path_check"]
    assert result.converged and result.summary["method"] == "fast" and list(stored.plan.stencil.track) == ["f", "C"]

    # The grid follows the ridge, and spans the whole prior of f.
    space, track = Space(stored.config), stored.plan.stencil.track
    f = np.linspace(0.08, 0.2, 81)[:, None] + np.zeros(17)
    contrast = np.exp(np.polyval(np.polyfit(track["f"], np.log(track["C"]), 1), f) + np.linspace(-0.08, 0.08, 17))
    direct = ForestLikelihood.build(recipe_of(space), stored.targets, stored.plan.choices)
    heights = direct(Pool(), space.values(np.column_stack([contrast.ravel(), f.ravel()]))).reshape(f.shape)
    weights = np.exp(heights - heights.max()) * contrast
    weights[[0, -1]] /= 2
    for name, grid in (("C", contrast), ("f", f)):
        mean, entry = np.average(grid, weights=weights), result.summary["parameters"][name]
        sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
        kurtosis = np.average((grid - mean) ** 4, weights=weights) / sd**4
        error = np.hypot(check["error_left"], entry["ess"] ** -0.5)
        assert entry["mean"] == pytest.approx(mean, abs=4 * error * sd)
        assert entry["sd"] == pytest.approx(sd, rel=4 * error * np.sqrt(kurtosis - 1) / 2)
