"""A stop, at any moment, loses nothing and overstates nothing."""

import json

import pytest

from halocal.calibrate import resume, status
from halocal.calibrate.fitting import running
from halocal.chains import files
from halocal.chains.stopping import Interrupted

pytestmark = pytest.mark.usefixtures("no_figures")
STRICTER = {"sampler.ess": 1e6}


class Killed(BaseException):
    pass


def written(folder):
    return json.loads((folder / "summary.json").read_text())


def diagnostics(summary):
    fit = summary["goodness_of_fit"]
    return fit["p_value"], fit["dic"], summary["parameters"]["b"]["tree_error"]


def test_a_resume_stopped_at_once_is_judged_by_its_new_rule(halocal, finished, copy_of_run):
    done = halocal("resume", copy_of_run, "--set", "sampler.ess=1e6", "--set", "sampler.max_time=1e-6")
    assert done.returncode == 3 and "Not converged" in done.stdout
    for summary in (written(copy_of_run), status(copy_of_run).summary):
        assert not summary["converged"] and not summary["finished"]
        assert diagnostics(summary) == diagnostics(finished.summary)


def test_a_finished_run_that_is_resumed_and_stopped_is_still_finished(halocal, finished, copy_of_run):
    assert halocal("resume", copy_of_run, "--set", "sampler.max_time=1e-6").returncode == 0
    assert diagnostics(written(copy_of_run)) == diagnostics(finished.summary)


@pytest.mark.parametrize("writes", [1, 2, 3])
def test_a_kill_after_any_write_leaves_the_summary_true(finished, copy_of_run, monkeypatch, writes):
    done = []

    def die_in_the_end(folder):
        done.append(folder)
        if len(done) >= writes:
            raise Killed

    def die(*_):
        raise Killed

    monkeypatch.setattr(files, "sync_folder", die_in_the_end)
    monkeypatch.setattr(running, "sample_posterior", die)
    with pytest.raises(Killed):
        resume(copy_of_run, settings=STRICTER, progress=False)
    read = status(copy_of_run).summary
    assert read["converged"] or not written(copy_of_run)["converged"]
    assert writes < 3 or not read["converged"]
    assert diagnostics(written(copy_of_run)) == diagnostics(read) == diagnostics(finished.summary)


def test_a_diagnosis_cut_short_is_not_success_and_the_last_one_is_kept(halocal, finished, copy_of_run, monkeypatch):
    def cut_short(*_, **__):
        raise Interrupted("SIGTERM")

    steps = finished.summary["steps"]
    with monkeypatch.context() as patch:
        patch.setattr("halocal.calibrate.fitting.sampling.diagnose", cut_short)
        done = halocal("resume", copy_of_run, "--set", f"sampler.min_steps={steps + 2}", "--set", "sampler.ess=5")
    assert done.returncode == 3 and f"are those of step {steps}" in done.stdout
    summary = written(copy_of_run)
    assert summary["converged"] and not summary["finished"]
    assert diagnostics(summary) == diagnostics(finished.summary)
    assert halocal("resume", copy_of_run).returncode == 0
    assert written(copy_of_run)["goodness_of_fit"]["measured_at_step"] == summary["steps"]
