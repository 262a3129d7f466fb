import json
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from halocal.calibrate import Config, predict, run
from halocal.calibrate.config.spelling import all_keys

ROOT = Path(__file__).parents[1]
PACKAGES = "model", "data", "chains", "calibrate"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


@pytest.fixture
def users_model(tmp_path):
    path = tmp_path / "formation.py"
    path.write_text(blocks("predictions.md", "python")[-1])
    return path


def test_the_tutorial_runs_as_written(halocal, tmp_path):
    statuses = []
    for line in "".join(blocks("tutorial.md", "sh")).splitlines():
        words, _, file = line.partition(" > ")
        done = halocal(*shlex.split(words)[1:])
        statuses.append(done.returncode)
        if file:
            (tmp_path / file).write_text(done.stdout)
    exec(blocks("tutorial.md", "python")[0], {})
    assert statuses == [0, 3, 0, 0, 0, 0, 0]
    summary = json.loads((tmp_path / "first" / "summary.json").read_text())
    assert summary["converged"] and len(summary["parameters"]) == 44
    assert summary["method"] == "fast" and summary["fast_path_check"]["rms"] < 0.1
    assert all((tmp_path / name).exists() for name in ("first/corner.pdf", "relation.csv", "halos.hdf5"))


def test_the_documented_model_is_fitted_by_the_fast_path(users_model, tmp_path):
    settings = {"model.name": f"{users_model}:FormationTime", "trees.count": 2000, "trees.resolution": 0.02}
    settings |= {"sampler.chains": 16, "sampler.ess": 100, "parameters.gamma1": 0.253}
    summary = run(out=tmp_path / "run", settings=settings, progress=False).summary
    assert summary["converged"] and summary["watched"] == ["c0", "power"] and summary["method"] == "fast"
    best, sd = summary["best_fit"]["parameters"], summary["parameters"]["c0"]["sd"]
    for shift in (-2 * sd, 2 * sd):
        assert predict("quick", best | {"c0": best["c0"] + shift}, settings=settings).chi2 > summary["chi2"] + 1


def test_an_error_in_a_users_model_is_one_message_with_its_line(users_model, refusal):
    users_model.write_text(users_model.read_text().replace('values["share"]', 'values["shear"]'))
    message = refusal("predict", "--set", f"model.name={users_model}", "--set", "trees.count=64")
    assert re.search(r"formation.py, line 18: KeyError: 'shear'", message)


def test_every_key_is_documented():
    text = "".join((ROOT / "docs" / page).read_text() for page in ("configuration.md", "targets.md"))
    tables = {"model", "trees", "likelihood", "sampler", "target", "targets", "parameters", "target.cosmology"}
    assert [key for key in set(all_keys(Config)) - tables if f"{key.rpartition('.')[2]}`" not in text] == []


def test_the_wheel_holds_every_file_and_only_the_namespace(tmp_path):
    for name in PACKAGES:
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    wanted = {f"halocal/{path.relative_to(tmp_path)}" for path in tmp_path.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation"], cwd=tmp_path, check=True, capture_output=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == wanted
