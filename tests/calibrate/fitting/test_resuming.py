import json
import signal
import subprocess
import time

import numpy as np
import pytest

from halocal.calibrate import run, status
from halocal.calibrate.observables import histograms
from halocal.chains import Checkpoint

pytestmark = pytest.mark.usefixtures("no_figures")
ENDLESS = "--set", "sampler.min_steps=1000000", "--set", "sampler.max_steps=1000000"


def draws(folder):
    return Checkpoint(folder).load().draws


def wait_for_step(process, folder, step):
    deadline = time.monotonic() + 200
    while not (folder / "checkpoint" / f"steps-{step:07d}.ckpt").exists():
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize(("ranks", "threads"), [(1, 3), (2, 1), (3, 2)])
def test_draws_are_the_same_to_the_bit_on_any_ranks_and_threads(
    command, mpiexec, small, finished, tmp_path, ranks, threads
):
    arguments = ["run", small, "--out", tmp_path, "--threads", str(threads), "--set", "sampler.max_steps=20"]
    done = subprocess.run([*mpiexec(ranks), *command, *arguments], capture_output=True, text=True, timeout=300)
    assert done.returncode == 3
    assert done.stdout.count("Not converged") == 1
    assert f"on {ranks} rank(s) of {threads} thread(s)" in done.stderr
    assert "\r" not in done.stderr and "\x1b" not in done.stderr
    assert np.array_equal(draws(tmp_path), draws(finished.folder)[:20])
    assert {path.stem for path in tmp_path.glob("*.png")} == {"corner", "fit", "trace", "priors"}


def test_a_killed_run_resumes_on_other_ranks_by_the_same_line(command, mpiexec, small, finished, tmp_path):
    line = [*command, "run", small, "--out", tmp_path, "--resume"]
    with subprocess.Popen(line, stderr=subprocess.DEVNULL) as process:
        wait_for_step(process, tmp_path, 5)
        process.kill()
    assert len(draws(tmp_path)) < len(draws(finished.folder))
    subprocess.run([*mpiexec(2), *line], check=True, capture_output=True, timeout=300)
    assert np.array_equal(draws(tmp_path), draws(finished.folder))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT], ids=lambda number: number.name)
def test_a_live_run_can_be_read_but_not_written_and_stops_on_a_signal(command, halocal, copy_of_run, number):
    steps = len(draws(copy_of_run))
    with subprocess.Popen([*command, "resume", copy_of_run, *ENDLESS], stdout=subprocess.PIPE, text=True) as process:
        try:
            wait_for_step(process, copy_of_run, steps)
            if number == signal.SIGTERM:
                live = json.loads(halocal("status", copy_of_run, "--json").stdout)
                assert live["running"] and not live["converged"]
                assert "being written by another run" in halocal("resume", copy_of_run).stderr
        finally:
            process.send_signal(number)
        assert "halocal resume" in process.communicate(timeout=120)[0]
    assert process.returncode == 3
    assert not status(copy_of_run).converged


def test_a_run_stopped_before_its_first_step_resumes(halocal, small, finished, tmp_path):
    assert halocal("run", small, "--out", "out", "--set", "sampler.max_time=0.001").returncode == 3
    assert "sampling has not begun" in halocal("status", "out").stdout
    assert halocal("resume", "out", "--set", "sampler.max_time=1000").returncode == 0
    assert np.array_equal(draws(tmp_path / "out"), draws(finished.folder))


def test_changed_stopping_rules_are_judged_anew(halocal, copy_of_run):
    before = draws(copy_of_run)
    done = halocal("resume", copy_of_run, "--set", "sampler.ess=1e5", "--set", f"sampler.max_steps={len(before) + 3}")
    assert done.returncode == 3
    assert "effective samples of the 100000 wanted" in done.stdout
    assert np.array_equal(draws(copy_of_run)[:-3], before)


@pytest.mark.parametrize(
    ("change", "shown"),
    [
        ("trees.count=1300", "trees.count: 1200 in the run, 1300 now"),
        ("parameters.b.uniform=[0, 1]", "parameters.b:"),
        ("model.profile=einasto", "nfw in the run, einasto now"),
        ("target.error_floor=0.1", "target.error_floor"),
    ],
)
def test_another_fit_is_refused_with_the_difference(refusal, copy_of_run, change, shown):
    before = (copy_of_run / "config.toml").read_text()
    assert shown in refusal("resume", copy_of_run, "--set", change)
    assert (copy_of_run / "config.toml").read_text() == before


def test_a_changed_likelihood_is_refused(refusal, copy_of_run, monkeypatch):
    monkeypatch.setattr(histograms, "gaussian", histograms.multinomial)
    assert "now comes out as" in refusal("resume", copy_of_run, "--set", "sampler.ess=1e4")


def test_a_run_is_never_overwritten(refusal, small, copy_of_run):
    assert "never overwritten" in refusal("run", small, "--out", copy_of_run)


def test_the_direct_path_gives_the_posterior_of_the_fast_one(small, fix_all_but, tmp_path):
    settings = fix_all_but("b", "gamma") | {"trees.count": 400}
    fast, direct = (
        run(small, tmp_path / method, settings=settings | {"likelihood.method": method}, progress=False).summary
        for method in ("fast", "direct")
    )
    assert (direct["method"], fast["method"]) == ("direct", "fast")
    for name in ("b", "gamma"):
        ours, theirs = direct["parameters"][name], fast["parameters"][name]
        error = np.hypot(*(entry["sd"] / np.sqrt(entry["ess"]) for entry in (ours, theirs)))
        assert ours["mean"] == pytest.approx(theirs["mean"], abs=4.5 * error)


def test_differential_evolution_alone_gives_the_default_posterior(small, finished, tmp_path):
    settings = {"sampler.moves": "de", "sampler.chains": 24}
    summary = run(small, tmp_path, settings=settings, progress=False).summary
    assert summary["converged"] and summary["moves"] == "de"
    for name in ("b", "gamma"):
        ours, theirs = summary["parameters"][name], finished.summary["parameters"][name]
        error = np.hypot(ours["ess"] ** -0.5, theirs["ess"] ** -0.5)
        assert ours["mean"] == pytest.approx(theirs["mean"], abs=4 * error * theirs["sd"])
        assert ours["sd"] == pytest.approx(theirs["sd"], rel=4 * error)
