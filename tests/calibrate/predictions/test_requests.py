"""A prediction answers the question that it was asked, and says what that was."""

import csv
import pickle
import re
import resource
import shutil
import subprocess
from importlib.metadata import version
from pathlib import Path

import h5py
import numpy as np
import pytest

from halocal.calibrate import InputError, Predictor, Table, concentration, load_config
from halocal.calibrate.store.snapshot import Snapshot
from halocal.data import DataError, TargetSettings, load_target, read_halos
from halocal.model import COCO, Cosmology

pytestmark = pytest.mark.filterwarnings("ignore:Some halos are outside")
COARSE = {"trees.resolution": 0.02, "trees.environment": 0}
FEW = "--mass", 1e12, "--count", 20, "--set", "trees.resolution=0.02"
STORED = Path(__file__).parents[1] / "store" / "stored"


def median(predictor, **arguments):
    return predictor.relation(1e12, 50, **arguments)["median_concentration"][0]


def rows(done):
    assert done.returncode == 0, done.stderr
    return list(csv.DictReader(done.stdout.splitlines()))


@pytest.mark.parametrize("name", ["quick", "universal", "paper"])
def test_a_run_that_is_named_as_a_preset_is_never_guessed_at(name, halocal, refusal, tmp_path):
    default, preset = (rows(halocal("relation", *source, *FEW)) for source in ([], [name]))
    shutil.copytree(STORED / "format-2-finished", tmp_path / name)
    assert f"Write builtin:{name} for the preset, or ./{name} for the folder" in refusal("relation", name, *FEW)
    assert rows(halocal("relation", *FEW)) == default
    assert rows(halocal("relation", f"builtin:{name}", *FEW)) == preset
    (run,) = rows(halocal("relation", f"./{name}", *FEW, "--draws", 2))
    assert run["model_name"] == f"./{name}" and run["scatter"] != preset[0]["scatter"]


def test_every_default_is_the_preset_whatever_lies_in_the_folder(halocal, tmp_path):
    def answers():
        halocal("trees", *FEW)
        halocal("score", "--target", "coco-summary", "--count", 50, *FEW[-2:])
        written = [(tmp_path / name).read_text() for name in ("trees.dat", "score/score.csv")]
        shutil.rmtree(tmp_path / "score")
        return concentration(1e12), rows(halocal("walk", "trees.dat"))[0], *written

    before = answers()
    (tmp_path / "trees.dat").unlink()
    shutil.copytree(STORED / "format-2-finished", tmp_path / "universal")
    assert answers() == before
    for said in (before[1], next(csv.DictReader(before[-1].splitlines()))):
        assert (said["model_name"], said["halocal_version"]) == ("universal", version("halocal"))
        assert said["cosmology"] in ("planck18", "coco") and "mass=Msun" in said["units"]


def test_a_folder_that_holds_no_run_leaves_the_preset_its_name(halocal, tmp_path):
    (tmp_path / "paper").mkdir()
    (tmp_path / "paper" / "draft.tex").write_text("text")
    assert rows(halocal("relation", "paper", *FEW))[0]["model_name"] == "paper"


def test_a_file_that_is_named_as_a_preset_is_never_guessed_at(halocal, refusal, tmp_path):
    (tmp_path / "quick").write_text("seed = 77\n")
    assert "./quick for the file" in refusal("init", "quick")
    assert "seed = 77" in halocal("init", "./quick").stdout
    assert halocal("init").stdout == halocal("init", "builtin:quick").stdout
    assert load_config().seed != 77
    assert "Did you mean builtin:quick" in refusal("init", "builtin:quik")


@pytest.mark.parametrize("name", ["coco", "suites"])
def test_a_folder_that_is_named_as_a_published_target_is_never_guessed_at(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in (tmp_path / name, tmp_path / "halocal-cache" / "suites"):
        folder.mkdir(parents=True)
    (tmp_path / name / "halos.csv").write_text("Mvir,c\n1e12,8\n")
    for request in ({"target": name}, {"settings": {"target.source": name}}):
        with pytest.raises(InputError, match=f"builtin:{name} for the published target"):
            load_config(**request)
    assert load_config(target=f"builtin:{name}").target.source == name
    assert load_config(target=f"./{name}").target.source == str(tmp_path / name)
    preset = load_config("paper" if name == "coco" else "universal")
    assert name in [table.source for table in (preset.target, *preset.targets)]


@pytest.mark.parametrize("source", ["quick", "universal"])
@pytest.mark.parametrize("cosmology", [None, "multidark", COCO, {"ns": 0.9}])
def test_a_cosmology_in_the_settings_is_applied(source, cosmology):
    plain = Predictor(source, cosmology=cosmology).cosmology
    for settings in ({"target.cosmology.sigma8": 0.6}, {"target.cosmology": {"sigma8": 0.6}}):
        changed = Predictor(source, cosmology=cosmology, settings=settings).cosmology
        assert changed.to_dict() == plain.to_dict() | {"sigma8": 0.6}


def test_the_one_call_and_the_walk_take_a_cosmology_from_the_settings(halocal):
    by_key = concentration(1e12, settings={"target.cosmology.sigma8": 0.6})
    assert by_key == concentration(1e12, cosmology={"sigma8": 0.6}) < 0.8 * concentration(1e12)
    halocal("trees", *FEW)
    plain, by_key, by_flag = (
        rows(halocal("walk", "trees.dat", *change))[0]
        for change in ((), ("--set", "target.cosmology.sigma8=0.6"), ("--cosmology", "sigma8=0.6"))
    )
    assert by_key == by_flag and by_key["concentration"] != plain["concentration"]


def test_the_commands_and_a_run_take_a_cosmology_from_the_settings(halocal):
    for source in ("paper", STORED / "format-2-finished"):
        by_key, by_flag = (
            rows(halocal("relation", source, *FEW, *change))[0]
            for change in (("--set", "target.cosmology.sigma8=0.6"), ("--cosmology", "sigma8=0.6"))
        )
        assert by_key == by_flag and by_key["sigma8"] == "0.6"
    with pytest.raises(InputError, match="contradicts"):
        Predictor("quick", cosmology={"sigma8": 0.7}, settings={"target.cosmology.sigma8": 0.6})


@pytest.mark.parametrize(
    "arguments, words",
    [
        ({"settings": {"target.redshift": 2.0}}, "target.redshift"),
        ({"settings": {"trees.count": 500, "sampler.chains": 8}}, "trees.count, sampler.chains"),
        ({"draws": 5}, "draws = 5"),
    ],
)
def test_an_argument_that_cannot_change_a_prediction_is_warned_of(arguments, words):
    with pytest.warns(UserWarning, match=words):
        Predictor("paper", **arguments)


@pytest.mark.parametrize("method", ["catalogue", "histories", "relation", "trees"])
def test_a_count_may_be_a_float_but_is_never_rounded(method):
    predict = getattr(Predictor("paper", settings=COARSE), method)
    as_float, as_integer = predict(1e12, 1e1), predict(1e12, 10)
    assert np.array_equal(*(each.mass if method == "trees" else each["mass"] for each in (as_float, as_integer)))
    with pytest.raises(InputError, match="whole number"):
        predict(1e12, 2.5)


def test_every_redshift_that_is_given_is_used_or_refused(halocal, refusal):
    assert [row["redshift"] for row in rows(halocal("relation", *FEW, "--redshift", 0, "--redshift", 1))] == ["0", "1"]
    assert "Give one" in refusal("catalogue", *FEW, "--redshift", 0, "--redshift", 1)


@pytest.mark.parametrize("redshift", [-1e-14, 1 / 1.002 - 1])
def test_a_redshift_just_under_zero_is_today(redshift):
    predictor = Predictor("paper", settings=COARSE)
    assert median(predictor, redshift=redshift) == median(predictor)
    assert predictor.catalogue(1e12, 1, redshift=redshift)["redshift"].tolist() == [0]
    assert predictor.histories(1e12, 1, redshifts=[redshift, 1])["redshift"].tolist() == [0, 1]
    assert TargetSettings(redshift=redshift).redshift == 0
    with pytest.raises(InputError, match="out of range"):
        median(predictor, redshift=-0.1)


def test_the_default_model_is_announced_and_a_named_one_is_not(caplog):
    Predictor("quick")
    assert not caplog.text
    Predictor()
    assert re.search("`quick`.*cosmology coco.*choose `universal`", caplog.text)


@pytest.mark.parametrize("method", ["catalogue", "histories", "relation"])
def test_every_table_names_its_model_cosmology_units_and_version(method, tmp_path):
    table = getattr(Predictor("paper", {"b": 0.6}, cosmology={"w0": -0.8}, settings=COARSE), method)(1e12, 3)
    with h5py.File(table.write(tmp_path / "table.h5")) as file:
        stored = {key: str(value) for key, value in file.attrs.items()}
    for said in (stored, next(csv.DictReader(table.to_csv().splitlines()))):
        assert (said["model_name"], said["halocal_version"]) == ("paper", version("halocal"))
        assert (said["omega_m"], said["w0"]) == ("0.272", "-0.8")
        assert "b=0.6" in said["model_changes"] and "mass=Msun" in said["units"]
    assert all(words in repr(table) for words in ("model_name = paper", "w0 = -0.8", "Msun", version("halocal")))
    assert table.to_pandas().attrs["model_name"] == table.to_astropy().meta["model_name"] == "paper"


@pytest.mark.parametrize("name", ["halos.csv", "halos.hdf5"])
@pytest.mark.parametrize(
    "arguments",
    [
        {"mass_range": (1e11, 2e12)},
        {"mass": [1e12, 3e13], "redshift": 1.0, "definition": "M500c", "relaxed": True, "particle_mass": 1e7},
    ],
)
def test_a_catalogue_is_a_target_that_needs_no_keys(name, arguments, tmp_path):
    cosmology = Cosmology(0.3, 0.05, 68.0, 0.8, 0.96, wdm_mass=9.0, w0=-0.9, wa=-0.2, neutrino_mass=0.1, omega_k=-0.01)
    halos = Predictor("universal", cosmology=cosmology, settings=COARSE, draws=2).catalogue(count=100, **arguments)
    settings = TargetSettings(source=str(halos.write(tmp_path / name)))
    target, read = load_target(settings), read_halos(settings)
    assert (target.cosmology, target.redshift) == (cosmology, arguments.get("redshift", 0))
    assert (target.mass_definition, target.concentration_kind) == ("500c" if "mass" in arguments else "vir", "vmax")
    assert target.particle_mass == arguments.get("particle_mass", 0)
    assert target.noise_amplitude == (-0.95 if "mass" in arguments else None)
    assert target.relaxation_time == pytest.approx(halos.meta.get("relaxation_time", 0))
    for key in ("mass", "concentration"):
        assert read[key] == pytest.approx(halos[key], rel=1e-6)
    # The model fills a bin by the mass function, so a bin must not be wider than the halos that it holds.
    for low, high in target.mass_bins:
        inside = np.log10(halos["mass"])[(halos["mass"] >= 10**low) & (halos["mass"] < 10**high)]
        assert inside.min() - low <= 0.0501 and high - inside.max() <= 0.0501


@pytest.mark.parametrize("name", ["halos.csv", "halos.hdf5"])
def test_a_catalogue_that_is_not_of_one_known_cosmology_is_no_target(name, tmp_path):
    def refusal(*cosmologies):
        tables = [Predictor("paper", cosmology=each, settings=COARSE).catalogue(1e12, 5) for each in cosmologies]
        with pytest.raises(DataError) as caught:
            load_target(TargetSettings(source=str(Table.stack(tables).write(tmp_path / name))))
        return str(caught.value)

    wavenumber = np.geomspace(1e-4, 1e4, 300)
    tabulated = Cosmology(0.272, 0.04455, 70.4, 0.81, 0.967, spectrum=(wavenumber, COCO.power(wavenumber)))
    assert "differ in sigma8" in refusal(None, {"sigma8": 0.7})
    assert "target.cosmology.power_spectrum" in refusal(tabulated)


@pytest.mark.parametrize("source", ["paper", "universal", "ludlow", STORED / "format-2-finished"])
def test_a_pickled_predictor_predicts_the_same(source):
    predictor = Predictor(source, settings={"trees.resolution": 0.02})
    assert median(pickle.loads(pickle.dumps(predictor))) == median(predictor)


@pytest.fixture
def anothers_run(tmp_path):
    """A run with a model file of its own, and the mark that the file leaves when it is run."""
    folder, mark = shutil.copytree(STORED / "format-1-model", tmp_path / "run"), tmp_path / "mark"
    source = (STORED.parent / "inputs" / "formation.py").read_text()
    (tmp_path / "formation.py").write_text(f"{source}\nopen({str(mark)!r}, 'w').close()\n")
    record = folder / "run.json"
    record.write_text(re.sub(r'"[^"]*formation\.py', f'"{tmp_path}/formation.py', record.read_text()))
    return folder, mark


def test_a_runs_model_file_is_run_only_for_a_prediction_and_is_named(
    anothers_run, halocal, refusal, caplog, monkeypatch
):
    folder, mark = anothers_run
    assert halocal("status", folder).returncode == halocal("export", folder).returncode == 0
    monkeypatch.setattr(Snapshot, "converged", False)
    assert "not converged" in refusal("relation", folder)
    monkeypatch.setattr(Snapshot, "converged", True)
    for wrong in (["--set", "sampler.chains=8"], ["--set", "seed=x"], ["--cosmology", "plank"], ["--out", "a.fits"]):
        refusal("relation", folder, *wrong)
    assert not mark.exists()
    assert halocal("relation", folder, *FEW, "--draws", 2).returncode == 0
    assert mark.exists() and f"Running the Python file {mark.parent}/formation.py" in caplog.text


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_output_that_is_cut_short_is_an_error(unbuffered, command, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONUNBUFFERED", unbuffered)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    with (tmp_path / "help.txt").open("w") as file:
        done = subprocess.run(
            [*command, "catalogue", "--help"],
            stdout=file,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)),
        )
    assert done.returncode == 2 and done.stderr.startswith("Error: Standard output") and done.stderr.count("\n") == 1


@pytest.mark.parametrize(
    "arguments",
    [
        ("catalogue", "paper", *FEW, "--out", "halos.csv"),
        ("catalogue", "paper", *FEW, "--out", "halos.hdf5"),
        ("trees", *FEW, "--out", "trees.dat"),
    ],
)
def test_a_file_that_is_cut_short_is_an_error_and_leaves_the_old_one(arguments, halocal, refusal, tmp_path):
    assert halocal(*arguments).returncode == 0
    whole, limits = (tmp_path / arguments[-1]).read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(whole) // 2, limits[1]))
    try:
        message = refusal(*arguments)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert f"{arguments[-1]}: File too large" in message
    assert [path.read_bytes() for path in tmp_path.iterdir() if path.is_file()] == [whole]


def test_a_file_name_cannot_steer_the_terminal(halocal):
    name = "a\x1b[31m.csv"
    written = halocal("catalogue", "paper", *FEW, "--out", name)
    for done in (written, halocal("data", "show", name, "--plot", name + ".png"), halocal("relation", name + "x")):
        assert "a\\x1b[31m.csv" in done.stdout + done.stderr and "\x1b" not in done.stdout + done.stderr
