import json
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from halocal.calibrate import Config, Predictor, load_config, predict, run
from halocal.calibrate.config.spelling import all_keys

ROOT = Path(__file__).parents[1]
OPTIONAL_WORDS = {"none", "fewer", "than", "steps"}  # that some seeds do not print
PACKAGES = "model", "data", "chains", "calibrate"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


@pytest.fixture
def users_model(tmp_path):
    path = tmp_path / "formation.py"
    path.write_text(blocks("models.md", "python")[-1])
    return path


def wording(output):
    return set(re.findall(r"[A-Za-z]{3,}", output))


def test_the_tutorial_runs_as_written(halocal, seed, tmp_path):
    statuses, printed = [], ""
    for line in "".join(blocks("tutorial.md", "sh")).splitlines():
        words, _, file = line.partition(" > ")
        done = halocal(*shlex.split(words)[1:])
        statuses.append(done.returncode)
        printed += done.stdout
        if file:
            (tmp_path / file).write_text(done.stdout.replace("seed = 1 ", f"seed = {seed} "))
    exec(blocks("tutorial.md", "python")[0], {})
    assert statuses == [0, 3, 0, 0, 0, 0, 0]
    summary = json.loads((tmp_path / "first" / "summary.json").read_text())
    assert summary["converged"] and len(summary["parameters"]) == 44
    assert summary["method"] == "fast" and summary["fast_path_check"]["passed"] and summary["seed"] == seed
    assert wording("".join(blocks("tutorial.md", "text"))) <= wording(printed) | OPTIONAL_WORDS
    assert all((tmp_path / name).exists() for name in ("first/corner.pdf", "relation.csv", "halos.hdf5"))


def test_the_documented_model_is_fitted_by_the_fast_path(users_model, seed, tmp_path):
    settings = {"model.name": f"{users_model}:FormationTime", "trees.count": 2000, "trees.resolution": 0.02}
    settings |= {"sampler.chains": 16, "sampler.ess": 100, "seed": seed, "parameters.gamma1": 0.253}
    summary = run(out=tmp_path / "run", settings=settings, progress=False).summary
    assert summary["converged"] and summary["watched"] == ["c0", "power"] and summary["method"] == "fast"
    best, sd = summary["best_fit"]["parameters"], summary["parameters"]["c0"]["sd"]
    # `predict` chooses its trees anew at each point, so its chi2 is noisy, and is least a tree error away.
    step = 10 * max(sd, summary["parameters"]["c0"]["tree_error"])
    below, at_best, above = (
        predict("quick", best | {"c0": best["c0"] + shift}, settings=settings).chi2 for shift in (-step, 0, step)
    )
    assert min(below, above) > at_best + 1


def test_an_error_in_a_users_model_is_one_message_with_its_line(users_model, refusal):
    users_model.write_text(users_model.read_text().replace('values["share"]', 'values["shear"]'))
    message = refusal("predict", "--set", f"model.name={users_model}", "--set", "trees.count=64")
    assert re.search(r"formation.py, line 18: KeyError: 'shear'", message)


def test_every_key_is_documented():
    text = "".join(page.read_text() for page in ROOT.glob("docs/*.md"))
    tables = {"model", "trees", "likelihood", "sampler", "target", "targets", "parameters", "prior", "target.cosmology"}
    assert [key for key in set(all_keys(Config)) - tables if f"{key.rpartition('.')[2]}`" not in text] == []


def test_the_documented_energy_rule_raises_the_rarest_halos(tmp_path):
    (tmp_path / "boost.py").write_text(blocks("models.md", "python")[0])
    settings = {"model.name": str(tmp_path / "boost.py")}
    flat, rising = (
        Predictor("quick", {"rise": rise}, settings=settings).relation([1e9, 1e15], count=100) for rise in (0.0, 0.2)
    )
    assert list(rising["median_concentration"] > flat["median_concentration"]) == [False, True]


@pytest.mark.filterwarnings("ignore:Some points lie far")
def test_the_likelihood_runs_under_emcee():
    found = {}
    exec(blocks("fitting.md", "python")[0], found)
    assert abs(found["b"].mean() - found["likelihood"].best["b"]) < 0.1


def test_the_documented_priors_are_read(tmp_path):
    (tmp_path / "priors.toml").write_text(blocks("fitting.md", "toml")[0])
    priors = load_config(tmp_path / "priors.toml").parameters
    assert (priors["G0"].fixed, priors["tail_width"].log_uniform) == (0.6, [0.05, 0.6])


def test_the_commands_on_published_data_start(halocal, nbody_data):
    """Each fit is stopped at once, when its data have been read and its trees have been tried."""
    for name in ("assembly", "halos/vsmdpl_branches.h5", "concentrationDistributionCocoCDM.hdf5"):
        assert halocal("data", "add", nbody_data / name).returncode == 0
    for line in "".join(blocks("fitting.md", "sh")).splitlines():
        words = shlex.split(line)[1:]
        is_fit = words[0] == "run"
        assert halocal(*words, *["--set", "sampler.max_time=1e-6"] * is_fit).returncode == 3 * is_fit, line
    words = shlex.split(blocks("accuracy.md", "sh")[0])[1:]
    assert halocal(*words, "--figure", "virial-ratio").returncode == 0


def test_every_link_leads_somewhere_and_the_readme_lists_every_page():
    def anchors(page):
        titles = re.findall(r"^#+ (.+)$", page.read_text(), re.MULTILINE)
        return {"", *(re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles)}

    pages, broken = sorted(ROOT.glob("docs/*.md")), []
    for page in (ROOT / "README.md", *pages):
        for link in re.findall(r'(?:\]\(|src=")([\w./#-]+)[)"]', page.read_text()):
            name, _, anchor = link.partition("#")
            file = page.parent / name if name else page
            if not file.exists() or (anchor and anchor not in anchors(file)):
                broken.append(f"{page.name}: {link}")
    assert broken == []
    assert [page.name for page in pages if f"(docs/{page.name})" not in (ROOT / "README.md").read_text()] == []


def test_the_readmes_one_call_gives_falling_concentrations():
    *imports, call = blocks("../README.md", "python")[0].splitlines()
    names = {}
    exec("\n".join(imports), names)
    dwarf, galaxy, cluster = eval(call, names)
    assert 20 > dwarf > galaxy > cluster > 3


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
