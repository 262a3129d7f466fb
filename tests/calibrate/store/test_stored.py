"""Run folders as earlier releases wrote them. Never make these again: add one for each new format.

The paths in them lead nowhere. `inputs` holds the files that they named, and `relations-0.2.0.json` the median
concentrations that 0.2.0 itself predicted from two of them.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from halocal.calibrate import InputError, Predictor, export, plot, resume, run, status
from halocal.calibrate.store.folder import RunFolder
from halocal.chains import Checkpoint

HERE = Path(__file__).parent
UNFINISHED = "format-1", "format-1-clusters", "format-1-ludlow", "format-2", "format-2-unfinished"
QUIETLY = {"threads": 1, "progress": False}


@pytest.fixture
def stored(tmp_path):
    return lambda name: shutil.copytree(HERE / "stored" / name, tmp_path / name)


@pytest.mark.parametrize("name", UNFINISHED)
def test_an_unfinished_run_keeps_its_draws_as_burn_in_and_goes_on(stored, no_figures, name):
    folder = stored(name)
    before, steps = Checkpoint(folder).load().draws, status(folder).summary["steps"]
    assert steps == len(before) > 0
    for more in (2, 3):
        summary = resume(folder, settings={"sampler.max_steps": steps + more}, **QUIETLY).summary
        assert (summary["steps"], summary["restarted_at"]) == (steps + more, steps)
        assert summary["burn_in"] >= steps and summary["run_format"] == int(name[7])
    chains = Checkpoint(folder).load()
    assert np.array_equal(chains.draws[:steps], before)
    stayed = ~chains.accepted[steps].astype(bool)  # a chain that refused its first move is where it stood
    assert stayed.any() and np.array_equal(chains.draws[steps, stayed, :2], before[-1, stayed, :2])


def test_an_unfinished_run_of_format_3_trains_its_emulator_again_and_goes_straight_on(stored, no_figures):
    folder = stored("format-3")
    before = Checkpoint(folder).load().draws
    summary = resume(folder, settings={"sampler.max_steps": 2000}, **QUIETLY).summary
    assert summary["converged"] and (summary["run_format"], summary["restarted_at"]) == (3, 0)
    assert np.array_equal(Checkpoint(folder).load().draws[:12], before)


def test_an_unfinished_run_ends_with_its_own_trees_and_says_what_became_of_its_draws(stored, halocal, no_figures):
    folder = stored("format-2-unfinished")
    before = RunFolder(folder).plan
    done = halocal("resume", folder, "--set", "sampler.max_steps=2000", "--threads", "1")
    assert done.returncode == 0 and "count as burn-in" in done.stdout
    after = RunFolder(folder).plan
    assert after.choices == before.choices
    assert after.best_fit.chi2 == pytest.approx(before.best_fit.chi2, abs=5)  # both are near one mode


def test_a_stricter_rule_takes_up_a_finished_fit_of_the_earlier_universal(stored, no_figures):
    folder = stored("format-2-universal")
    before = status(folder).summary
    after = resume(folder, settings={"sampler.ess": 300, "sampler.max_steps": 2000}, **QUIETLY).summary
    assert after["converged"] and after["model"] == "universal-0.2" and after["restarted_at"] == before["steps"]
    for name in before["watched"]:
        ours, theirs = after["parameters"][name], before["parameters"][name]
        error = np.hypot(ours["ess"] ** -0.5, theirs["ess"] ** -0.5)
        assert ours["mean"] == pytest.approx(theirs["mean"], abs=4 * error * theirs["sd"])


@pytest.mark.parametrize(("name", "expected"), json.loads((HERE / "relations-0.2.0.json").read_text()).items())
def test_a_stored_fit_predicts_what_it_did(stored, name, expected):
    found = Predictor(stored(name), draws=4, threads=1).relation([1e10, 1e12], 200)["median_concentration"]
    assert list(found) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("written", sorted(HERE.glob("stored/*/summary.json")), ids=lambda path: path.parent.name)
def test_a_summary_is_read_whole_and_its_chains_give_it_again(stored, written):
    folder, before = stored(written.parent.name), json.loads(written.read_text())
    read = status(folder).summary
    assert {key: read[key] for key in before} == before
    (folder / "summary.json").unlink()
    again = status(folder).summary
    assert all(again[key] == before[key] for key in ("converged", "reason", "steps", "burn_in", "outliers", "chi2"))
    for name, entry in before["parameters"].items():
        for key in ("mean", "sd", "ess", "r_hat"):
            assert again["parameters"][name][key] == pytest.approx(entry[key], rel=1e-9)


@pytest.mark.parametrize("name", ["format-1-finished", "format-2-universal"])
def test_a_finished_run_is_plotted_exported_and_predicts(stored, name):
    folder = stored(name)
    assert len(plot(folder)) == 4 and export(folder)
    relation = Predictor(folder, draws=4, threads=1).relation(1e11, 50)
    assert 3 < relation["median_concentration_low"] < relation["median_concentration_high"] < 40


@pytest.mark.parametrize("name", ["format-1-finished", "format-2-finished"])
def test_a_finished_run_resumes_to_the_same_result(stored, no_figures, name):
    folder = stored(name)
    before, after = status(folder).summary, resume(folder, **QUIETLY).summary
    assert after["converged"] and after["steps"] == before["steps"]
    assert after["parameters"]["b"]["mean"] == pytest.approx(before["parameters"]["b"]["mean"], rel=1e-12)
    assert after["goodness_of_fit"]["dic"] == pytest.approx(before["goodness_of_fit"]["dic"], abs=0.05)


def test_a_stop_keeps_the_diagnostics_that_only_the_old_summary_held(stored, no_figures):
    folder = stored("format-1-finished")
    before = status(folder).summary
    after = resume(folder, settings={"sampler.ess": 1e6, "sampler.max_time": 1e-6}, **QUIETLY).summary
    assert not after["converged"]
    assert after["goodness_of_fit"]["dic"] == before["goodness_of_fit"]["dic"]
    assert after["parameters"]["b"]["tree_error"] == before["parameters"]["b"]["tree_error"] > 0


def test_the_line_that_began_a_run_resumes_it_though_its_preset_has_changed(stored, no_figures):
    folder = stored("format-1-ludlow")
    line = {"trees.count": 400, "trees.resolution": 0.005, "sampler.chains": 8, "sampler.max_time": 1e-6}
    assert run("ludlow", folder, settings=line, resume=True, **QUIETLY).summary["steps"] == 12
    with pytest.raises(InputError, match="another fit"):
        run("quick", folder, settings=line, resume=True, **QUIETLY)


def test_an_old_run_knows_its_files_by_their_content(stored, no_figures, tmp_path):
    """The table would be binned with another noise today, which must not make it another target."""
    folder, inputs = stored("format-1-clusters"), shutil.copytree(HERE / "inputs", tmp_path / "inputs")
    settings = {"sampler.max_time": 1e-6, "target.cosmology.power_spectrum": inputs / "spectrum.txt"}
    assert resume(folder, target=inputs / "clusters.csv", settings=settings, **QUIETLY).summary["steps"] == 12
    with (inputs / "clusters.csv").open("a") as file:
        file.write("2e13,7\n")
    with pytest.raises(InputError, match=r"target.counts: changed"):
        resume(folder, target=inputs / "clusters.csv", settings=settings, **QUIETLY)


def test_an_old_run_that_had_not_begun_to_sample_is_a_new_fit_of_its_own_target(stored, no_figures, tmp_path):
    folder = stored("format-1-clusters")
    shutil.rmtree(folder / "checkpoint")
    old = resume(folder, settings={"sampler.max_steps": 3}, **QUIETLY)
    values = old.stored.config.to_dict()
    (tmp_path / "new.toml").write_text(tomli_w.dumps({key: values[key] for key in values if key != "target"}))
    new = run(tmp_path / "new.toml", tmp_path / "new", target=list(old.stored.targets), **QUIETLY)
    assert old.summary["restarted_at"] == 0
    assert np.array_equal(Checkpoint(folder).load().draws, Checkpoint(new.folder).load().draws)


def test_an_old_run_takes_its_model_back_only_if_it_is_the_same(stored, no_figures, tmp_path):
    folder, source = stored("format-1-model"), (HERE / "inputs" / "formation.py").read_text()
    file = tmp_path / "moved.py"
    with pytest.raises(InputError, match="keeps no copy of its model"):
        resume(folder, **QUIETLY)
    file.write_text(source.replace("return ", "return 1.01 * "))
    with pytest.raises(InputError, match="is not the model"):
        resume(folder, settings={"model.name": str(file)}, **QUIETLY)
    file.write_text(source)
    assert resume(folder, settings={"model.name": str(file)}, **QUIETLY).converged
    file.unlink()
    assert Predictor(folder, draws=2, threads=1).relation(1e11, 30)["median_concentration"] > 1


def test_an_old_run_refuses_to_predict_with_an_edited_model(stored, tmp_path):
    folder, file = stored("format-1-model"), Path(shutil.copy(HERE / "inputs" / "formation.py", tmp_path))
    record = folder / "run.json"
    record.write_text(record.read_text().replace("/scratch/fits", str(tmp_path)))
    assert Predictor(folder, draws=2, threads=1).relation(1e11, 30)["median_concentration"] > 1
    file.write_text(file.read_text().replace("return ", "return 1.01 * "))
    with pytest.raises(InputError, match="is not the model"):
        Predictor(folder)
