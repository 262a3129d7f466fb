"""What counts as the same fit. `sampler.max_time` stops each run at once, since the verdict comes before any work."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from halocal.calibrate import InputError, Predictor, load_config, predict, resume, run
from halocal.calibrate.config import loading
from halocal.calibrate.config.space import Space
from halocal.calibrate.fitting.fitted_model import space_of
from halocal.calibrate.store.folder import RunFolder
from halocal.chains import Checkpoint
from halocal.data import TargetSettings, load_target

pytestmark = pytest.mark.usefixtures("no_figures")
INPUTS = Path(__file__).with_name("inputs")
QUIETLY = {"threads": 1, "progress": False}
AT_ONCE = {"sampler.max_time": 1e-6, "trees.count": 200}
PROJECT = """
model.name = "formation.py:FormationTime"
trees = { count = 400, resolution = 0.02 }
likelihood.tolerance = 10
sampler = { chains = 8, ess = 5, r_hat = 10, min_steps = 20, max_steps = 6 }
parameters = { A = 0.31, a = 0.85, p = 0.36, G0 = 0.6, gamma1 = 0.25, gamma2 = 0.12 }
[target]
source = "clusters.csv"
mass_units = "Msun"
mass_definition = "vir"
redshift = 0.0
noise = "none"
all_hosts = true
[target.cosmology]
omega_m = 0.307115
omega_b = 0.048206
H0 = 67.77
sigma8 = 0.823
ns = 0.96
power_spectrum = "spectrum.txt"
k_units = "1/Mpc"
"""


@pytest.fixture(scope="module")
def begun(tmp_path_factory, seed):
    """A folder with a user's target, spectrum, model and configuration, and a run of them that has taken 6 steps."""
    first = shutil.copytree(INPUTS, tmp_path_factory.mktemp("cluster") / "project")
    (first / "fit.toml").write_text(f"seed = {seed}{PROJECT}")
    assert run(first / "fit.toml", first / "run", **QUIETLY).summary["steps"] == 6
    return first.rename(first.with_name("gone"))


@pytest.fixture
def project(begun, tmp_path):
    return shutil.copytree(begun, tmp_path / "project")


def again(project, **settings):
    return run(project / "fit.toml", project / "run", settings={"sampler.max_time": 1e-6} | settings, resume=True)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_a_run_moved_without_its_files_ends_as_an_unbroken_one(project, tmp_path):
    whole = run(project / "fit.toml", tmp_path / "whole", settings={"sampler.max_steps": 200}, **QUIETLY)
    moved = (project / "run").rename(tmp_path / "moved")
    shutil.rmtree(project)
    assert resume(moved, settings={"sampler.max_steps": 200}, **QUIETLY).converged
    assert np.array_equal(Checkpoint(moved).load().draws, Checkpoint(whole.folder).load().draws)

    def median():
        return Predictor(moved, draws=2, threads=1).relation(1e13, 30)["median_concentration"]

    assert 3 < median() < 12
    edit(moved / "model" / "formation.py", "return ", "return 2 * ")
    for attempt in (median, lambda: resume(moved)):
        with pytest.raises(InputError, match="no longer the model"):
            attempt()
    resume(moved, settings={"model.name": str(INPUTS / "formation.py"), "sampler.max_time": 1e-6})
    assert 3 < median() < 12


def test_the_same_files_elsewhere_are_the_same_fit_and_are_not_needed(project):
    assert again(project).summary["steps"] == 6
    for name in ("clusters.csv", "spectrum.txt", "formation.py"):
        (project / name).unlink()
        assert again(project).summary["steps"] == 6


def test_a_target_is_judged_by_its_bins_and_not_by_its_bytes_or_keys(project):
    edit(project / "clusters.csv", "mass,", "# saved again\nmass,")
    assert again(project, **{"target.concentration_bins": 40}).summary["steps"] == 6


@pytest.mark.parametrize(
    ("name", "old", "new", "shown"),
    [
        ("clusters.csv", "concentration\n", "concentration\n2e13,7\n", "target.counts: changed"),
        ("spectrum.txt", "0.0001 ", "0.00009 ", "target.cosmology.spectrum: changed"),
        ("formation.py", "return ", "return 2 * ", "model.name: .* which differs"),
        ("fit.toml", "all_hosts", "error_floor = 0.1\nall_hosts", "target.error_floor"),
    ],
)
def test_other_content_under_the_same_name_is_another_fit(project, name, old, new, shown):
    edit(project / name, old, new)
    with pytest.raises(InputError, match=shown):
        again(project)


def test_a_file_whose_name_is_not_utf8_is_fitted_and_resumed(project):
    file = (project / "clusters.csv").rename(project / "caf\udce9.csv")
    run(project / "fit.toml", project / "new", target=file, settings={"sampler.max_steps": 2}, **QUIETLY)
    assert resume(project / "new", settings={"sampler.max_steps": 3}, **QUIETLY).summary["target"] == file.name


def test_a_resume_says_if_the_targets_file_has_changed(project, caplog):
    run(project / "fit.toml", project / "new", settings=AT_ONCE)
    resume(project / "new")
    assert "has changed" not in caplog.text
    edit(project / "clusters.csv", "concentration\n", "concentration\n2e13,7\n")
    resume(project / "new")
    assert "clusters.csv has changed" in caplog.text


def test_a_changed_preset_is_no_other_fit_but_a_changed_request_is(tmp_path, monkeypatch):
    preset = tmp_path / "preset.toml"
    monkeypatch.setitem(loading.PRESETS, "quick", preset)
    preset.write_text("sampler.ess = 700\nlikelihood.smoothing = 0.02")
    run("quick", tmp_path / "run", settings=AT_ONCE)
    preset.write_text("sampler.ess = 900\nparameters.beta = { uniform = [0.1, 0.9] }\ntarget.error_floor = 0.1")
    preset.write_text(preset.read_text() + '\ntarget.source = "coco-summary"')
    kept = run("quick", tmp_path / "run", settings=AT_ONCE, resume=True).stored
    assert (kept.config.sampler.ess, kept.config.likelihood.smoothing, kept.targets[0].error_floor) == (700, 0.02, 0)
    assert "beta" not in kept.priors
    with pytest.raises(InputError, match=r"parameters.beta"):
        run("quick", tmp_path / "run", settings=AT_ONCE | {"parameters.beta.uniform": [0.1, 0.9]}, resume=True)
    with pytest.raises(InputError, match=r"trees.count: 200 in the run"):
        run("quick", tmp_path / "run", resume=True)


def test_keys_and_parameters_that_came_after_a_run_began_are_no_other_fit(tmp_path):
    run("quick", tmp_path, settings=AT_ONCE)
    record = json.loads((tmp_path / "run.json").read_text())
    for values in (record["config"], record["baseline"]["defaults"]):
        del values["likelihood"]["form"], values["parameters"]["tilt"], values["parameters"]["G0"]
    del record["free"]["G0"]
    (tmp_path / "run.json").write_text(json.dumps(record))
    (tmp_path / "config.toml").unlink()
    run("quick", tmp_path, settings=AT_ONCE, resume=True)
    resume(tmp_path)
    stored = RunFolder(tmp_path)
    assert list(space_of(stored, stored.config).priors) == [
        name for name in Space(load_config()).priors if name != "G0"
    ]


def test_an_old_configuration_file_starts_a_new_run(tmp_path):
    (tmp_path / "old.toml").write_text("format = 1")
    assert run(tmp_path / "old.toml", tmp_path / "run", settings=AT_ONCE).summary["run_format"] == 3


@pytest.fixture(scope="module")
def in_memory():
    return replace(load_target(TargetSettings(source="coco-summary")), name="mine", label="Mine", checksum="")


def test_a_target_in_memory_is_fitted_and_resumed_as_its_file_would_be(in_memory, small, finished, tmp_path):
    run(small, tmp_path, target=in_memory, settings={"sampler.max_steps": 3}, **QUIETLY)
    summary = resume(tmp_path, settings={"sampler.max_steps": 5}, **QUIETLY).summary
    assert summary["target"] == "mine"
    assert np.array_equal(Checkpoint(tmp_path).load().draws, Checkpoint(finished.folder).load().draws[:5])
    resume(tmp_path, target=replace(in_memory, name="renamed"), settings={"sampler.max_time": 1e-6})
    with pytest.raises(InputError, match=r"target.counts: changed"):
        resume(tmp_path, target=replace(in_memory, counts=2 * in_memory.counts))


def test_targets_in_memory_mix_with_files(in_memory, small):
    found = predict(small, target=["coco-summary", in_memory], settings={"trees.count": 300}, threads=1)
    assert found.target == "coco-summary + mine" and len(found.bins) == 14


def test_keys_for_reading_a_file_are_refused_for_a_target_in_memory(in_memory):
    with pytest.raises(InputError, match="the target is in memory"):
        load_config(target=in_memory, settings={"target.error_floor": 0.1})
