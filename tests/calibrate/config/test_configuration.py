import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from halocal import calibrate
from halocal.calibrate import config_text, load_config
from halocal.calibrate.config.loading import PRESETS, target_tables
from halocal.calibrate.config.space import Space

CLEAN = """seed = 7
model.profile = "nfw"
[trees]
count = 500
resolution = 0.02
[parameters]
b = { uniform = [0.1, 0.9] }
"""


def test_the_paper_preset_is_the_published_fit():
    config = load_config("paper")
    assert (config.trees.count, config.sampler.chains, config.target.source) == (40000, 64, "coco")
    assert len(Space(config).priors) == 44


@pytest.mark.parametrize("preset", PRESETS)
def test_init_prints_a_file_that_means_the_same(preset, tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(config_text(preset))
    assert load_config(path) == Space(load_config(preset)).resolved_config()
    assert tomllib.loads(path.read_text())["format"] == 3


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\n\n").encode(),
        CLEAN.replace("[trees]\ncount", "[Trees]\nCOUNT").replace("nfw", "NFW").encode(),
        CLEAN.replace("0.02", "2.0D-2").encode(),
        CLEAN.replace("0.02", "0,02").encode(),
    ],
    ids=["mark", "utf-16", "crlf", "empty lines", "case", "fortran", "decimal comma"],
)
def test_files_as_people_save_them_mean_the_same(content, tmp_path):
    (tmp_path / "clean.toml").write_text(CLEAN)
    (tmp_path / "saved.toml").write_bytes(content)
    assert load_config(tmp_path / "saved.toml") == load_config(tmp_path / "clean.toml")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[trees]\ncuont = 100", "Did you mean 'trees.count'"),
        ("count = 100", "Did you mean 'trees.count'"),
        ("[trees]\ncount = 100\ncount = 200", "repeats a key"),
        ("[trees]\ncount = 100\nCount = 200", "is repeated"),
        ("[trees]\ncount = 14,000", "is not TOML"),
        ("[trees]\ncount = -4", "trees.count = -4"),
        ("[trees]\ncount = 1e11", "GB of memory"),
        ("[sampler]\nchains = 33", "sampler.chains"),
        ("[parameters]\ngama = 1", "Did you mean 'gamma'"),
        ("[parameters]\nb = { uniform = [1, 0] }", "lower bound first"),
        ("[parameters]\nG0 = { uniform = [-1, 1] }", "parameters.G0"),
        ("[model]\nname = 'ludlo'", "Did you mean 'ludlow'"),
        ("[target]\nsource = 'coco'", "halocal data fetch"),
        ("[target]\nsource = 'missing.hdf5'", "is not a file"),
        ("format = 9", "Upgrade halocal"),
    ],
)
def test_a_bad_configuration_is_refused_before_any_work(refusal, tmp_path, text, expected):
    (tmp_path / "bad.toml").write_text(text)
    assert expected in refusal("run", "bad.toml", "--out", "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["run", "papr"], "Did you mean 'paper'"),
        (["run", "--set", "seed=1", "--set", "seed=2"], "given twice"),
        (["run", "--set", "seed"], "KEY=VALUE"),
        (["run", "multidark"], "No target is named"),
        (["predict", "--param", "b=high"], "not a number"),
        (["predict", "--param", "G0=-1"], "out of range"),
        (["resume", "."], "not a run's folder"),
        (["status", "nowhere"], "not a run's folder"),
        (["catalogue", "--mass", "12"], "not their logarithms"),
        (["catalogue"], "--mass-range"),
        (["catalogue", "--mass", "1e12", "--out", "halos.fits"], ".csv"),
        (["catalogue", "--mass", "1e12", "--count", "1000000000000"], "GB of memory"),
        (["relation", "--definition", "fof"], "200m"),
        (["relation", "--cosmology", "sigm8=0.8"], "sigma8"),
        (["histories", "--mass", "1e12", "--redshift", "0,x"], "--redshift"),
        (["reproduce", "--figure", "spins"], "Did you mean 'spin'"),
    ],
)
def test_bad_arguments_get_one_message(refusal, arguments, expected):
    assert expected in refusal(*arguments)


def test_predict_prints_json_that_calls_the_summary_a_summary(halocal, small):
    printed = json.loads(halocal("predict", small, "--json", "--param", "b=0.7").stdout)
    assert (printed["target"], printed["parameters"]["b"], len(printed["bins"])) == ("coco-summary", 0.7, 7)
    assert printed["chi2"] == pytest.approx(sum(mass_bin["chi2"] for mass_bin in printed["bins"]))
    assert {"log10_mass_min", "mean", "scatter", "skewness", "kurtosis"} <= set(printed["bins"][0])


def test_help_imports_nothing_heavy():
    script = "import sys, halocal.calibrate.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "numba", "pydantic", "matplotlib"}.intersection(loaded)


def test_a_parameter_that_a_preset_frees_can_be_fixed_again(tmp_path):
    path = tmp_path / "fit.toml"
    path.write_text(config_text(load_config("extended", settings={"parameters.a_env": 0.05})))
    space = Space(load_config(path))
    assert "a_env" not in space.priors and space.fixed["a_env"] == 0.05


def test_the_version_is_one_everywhere(halocal):
    root = Path(__file__).parents[3]
    version = tomllib.loads((root / "pyproject.toml").read_text())["project"]["version"]
    assert halocal("--version").stdout == f"halocal {version}\n"
    assert calibrate.__version__ == version
    assert f"\nversion: {version}\n" in (root / "CITATION.cff").read_text()


def test_overrides_of_the_source_and_the_kinds_hold_against_a_list_of_targets():
    def tables(**keys):
        config = load_config("universal", settings={f"target.{key}": value for key, value in keys.items()})
        return [(table.source, table.kinds) for table in target_tables(config)]

    assert tables(source="coco") == [("coco", None)]
    assert tables(kinds="spins,halos") == [("suites", ["spins"]), ("vsmdpl", ["halos"])]
    assert tables(kinds="halos") == [("vsmdpl", ["halos"])]
    with pytest.raises(calibrate.InputError, match="no entry"):
        tables(kinds="shapes")
