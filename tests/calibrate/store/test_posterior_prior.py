"""A posterior as a prior."""

import re
from dataclasses import replace

import numpy as np
import pytest

from halocal.calibrate import InputError, run
from halocal.calibrate.store.posterior_prior import load_fit

pytestmark = pytest.mark.usefixtures("no_figures")


def test_the_same_data_again_halve_the_variance_keep_the_correlation_and_draw_a_warning(small, finished, tmp_path):
    settings = {"prior.posterior": finished.folder, "sampler.ess": 400, "sampler.chains": 16}
    again = run(small, tmp_path, settings=settings, progress=False)
    assert again.converged and any("count twice" in warning for warning in again.summary["warnings"])
    before, after = (np.array([each.draws[name].ravel() for name in ("b", "gamma")]) for each in (finished, again))
    error = np.hypot(*(each.summary["parameters"]["b"]["ess"] ** -0.5 for each in (finished, again)))
    correlation = np.corrcoef(before)[0, 1]
    assert abs(correlation) > 0.5
    assert np.corrcoef(after)[0, 1] == pytest.approx(correlation, abs=4 * error * (1 - correlation**2))

    # Given the other parameters, b is set by the data alone, and so its precision doubles.
    names = "b", "gamma", "G0", "gamma1", "orbit_mu_low_high"
    first, second = (np.cov([each.draws[name].ravel() for name in names]) for each in (finished, again))
    assert np.linalg.inv(second)[0, 0] / np.linalg.inv(first)[0, 0] == pytest.approx(2, rel=4 * np.sqrt(2) * error)


def test_other_data_draw_no_warning(small, finished, tmp_path):
    other = replace(finished.stored.targets[0], name="other", checksum="0" * 64)
    settings = {"prior.posterior": finished.folder, "sampler.max_time": 1e-6}
    summary = run(small, tmp_path, target=other, settings=settings, progress=False).summary
    assert not any("count twice" in warning for warning in summary["warnings"])


def test_another_model_takes_only_the_trees_from_the_shipped_posterior():
    config = load_fit("quick", None, {"prior.posterior": "universal"})
    assert config.prior.names == ["G0", "gamma2"]  # universal holds gamma1 fixed
    assert np.shape(config.prior.correlation) == (len(config.prior.names),) * 2


def test_trees_that_differ_from_the_posteriors_draw_a_warning_until_its_advice_is_taken(caplog):
    load_fit("quick", None, {"prior.posterior": "universal"})
    advice = dict(re.findall(r"--set (\S+)=([\d.]*\d)", caplog.text))
    assert set(advice) == {"trees.environment", "parameters.gamma1", "parameters.pace_scatter"}
    caplog.clear()
    load_fit("quick", None, {"prior.posterior": "universal"} | {key: float(value) for key, value in advice.items()})
    assert "other settings" not in caplog.text


def test_a_run_that_has_not_converged_is_refused(small, tmp_path):
    run(small, tmp_path, settings={"sampler.max_time": 1e-6}, progress=False)
    with pytest.raises(InputError, match="has not converged"):
        load_fit(small, None, {"prior.posterior": tmp_path})
