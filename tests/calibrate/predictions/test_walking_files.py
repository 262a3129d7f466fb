"""`halocal walk` and `walk_trees`: formats, whole boxes, and what is said of them."""

import re
import runpy
import subprocess
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from halocal.calibrate import InputError, Predictor, walk_trees
from halocal.calibrate.predictions.cosmologies import PLANCK18, as_cosmology
from halocal.calibrate.predictions.walking import progress
from halocal.data.trees import tree_file

layouts = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "data" / "trees" / "layouts.py")))
pytestmark = pytest.mark.filterwarnings("ignore:Some halos are outside", "ignore:The arbor has no field")
COSMOLOGY = [word for key, value in layouts.COSMOLOGY.items() for word in ("--cosmology", f"{key}={value}")]


@pytest.fixture(scope="module")
def mock(seed):
    return layouts.Mock(np.random.default_rng(seed))


@pytest.fixture(scope="module")
def predictor():
    return Predictor("universal", cosmology=layouts.COSMOLOGY, threads=1)


@pytest.fixture(scope="module")
def expected(mock, predictor):
    return predictor.walk(mock.mass, mock.redshift, mock.descendant, host=mock.host)


def columns(path):
    with h5py.File(path) as file:
        return {name: dataset[()] for name, dataset in file.items()}


@pytest.mark.parametrize("writer", layouts.WRITERS)
def test_one_forest_gives_the_same_concentrations_in_every_format(writer, mock, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(tree_file, "ROWS_A_PART", 150)
    found = walk_trees(writer(mock, tmp_path), cosmology=layouts.COSMOLOGY, threads=1)
    ids = found["id"] % 10**16
    ours, theirs = np.argsort(ids), np.argsort(mock.id)
    for name in ("concentration", "vmax", "formation_time", "infall_mass"):
        assert found[name][ours] == pytest.approx(expected[name][theirs], rel=1e-4, nan_ok=True)
    later = found["descendant"]
    assert np.array_equal(np.where(later < 0, -1, ids[later])[ours], mock.ids(mock.descendant)[theirs])
    assert not found["repaired"].any()


@pytest.mark.parametrize("name", ["branches.npz", "branches.h5"])
def test_a_file_of_main_branches_gives_what_its_array_gives(name, predictor, tmp_path):
    redshift = np.linspace(4, 0, 30)
    mass = np.array([[1e12], [1e13]]) * np.exp(-np.outer([0.6, 0.9], redshift))
    mass[1, :5] = np.nan
    if name.endswith("npz"):
        np.savez(tmp_path / name, mass=mass * layouts.H, redshift=redshift, mass_units="Msun/h")
    else:
        with h5py.File(tmp_path / name, "w") as file:
            file.update(mass=mass, scale=1 / (1 + redshift))
            file["mass"].attrs["units"] = "Msun"
    found = walk_trees(tmp_path / name, cosmology=layouts.COSMOLOGY)
    assert found["id"].tolist() == np.flatnonzero(mass > 0).tolist()
    assert found["concentration"] == pytest.approx(predictor.walk(mass, redshift)["concentration"][found["id"]])


def test_threads_and_ranks_give_the_same_table(mock, halocal, command, mpiexec, tmp_path):
    (box := tmp_path / "box").mkdir()
    for number in range(5):  # the last has no trees
        layouts.tree_file(mock, box / f"tree_0_0_{number}.dat", np.unique(mock.root[mock.forest == number]))
    walk = "walk", "box", "--scatter", *COSMOLOGY
    assert halocal(*walk, "--threads", 1, "--out", "one.hdf5").returncode == 0
    assert halocal(*walk, "--threads", 2, "--out", "threads.hdf5").returncode == 0
    ranks = subprocess.run([*mpiexec(2), *command, *walk, "--out", "ranks.hdf5"], capture_output=True, timeout=600)
    assert ranks.returncode == 0 and ranks.stderr.count(b"hosts of") == 2  # the count, and the comparison
    one = columns(tmp_path / "one.hdf5")
    assert sorted(one["id"]) == sorted(mock.id)
    for other in ("threads.hdf5", "ranks.hdf5"):
        np.testing.assert_equal(columns(tmp_path / other), one)


def test_a_lone_file_is_shared_out_by_forest(mock, predictor, expected, monkeypatch):
    monkeypatch.setattr(tree_file, "ROWS_A_PART", 100)
    found = predictor.walk(mock.mass, mock.redshift, mock.descendant, host=mock.host)
    assert found["concentration"] == pytest.approx(expected["concentration"], rel=1e-6, nan_ok=True)


def test_progress_reaches_the_end(mock, halocal, tmp_path, monkeypatch):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0)
    done = halocal("walk", layouts.consistent_trees_by_forest(mock, tmp_path), "--threads", 1)
    assert done.stderr.count("of the trees, with about") == 2 and "Walked 100%" in done.stderr


def test_a_file_of_no_trees_is_an_empty_table(mock, halocal, tmp_path):
    layouts.tree_file(mock, tmp_path / "tree_0_0_0.dat", [])
    done = halocal("walk", "tree_0_0_0.dat")
    assert done.returncode == 0 and "no trees" in done.stderr
    assert done.stdout.startswith("id,mass,") and done.stdout.count("\n") == 1
    assert halocal("walk", "tree_0_0_0.dat", "--out", "empty.hdf5").returncode == 0
    assert columns(tmp_path / "empty.hdf5")["concentration"].size == 0


def test_satellites_in_another_file_are_warned_of(mock, halocal, tmp_path):
    (box := tmp_path / "box").mkdir()
    layouts.consistent_trees_box(mock, box)
    assert "another file" not in halocal("walk", box).stderr
    assert "Name the folder" in halocal("walk", box / "tree_0_0_0.dat").stderr
    (box / "locations.dat").unlink()
    assert "satellites seem to lie in another file" in halocal("walk", box).stderr


def test_every_setting_is_used_or_named(mock, halocal, refusal, tmp_path):
    walk = "walk", layouts.consistent_trees(mock, tmp_path), "--threads", 1

    def concentrations(*more):
        return np.genfromtxt(halocal(*walk, *more).stdout.splitlines(), delimiter=",", names=True)["concentration"]

    for change in ("sigma8=0.6", "omega_m=0.2", "H0=50"):
        changed = concentrations("--set", f"target.cosmology.{change}")
        assert np.array_equal(changed, concentrations("--cosmology", change))
        assert not np.allclose(changed, concentrations(), rtol=1e-3)
    unused = halocal(*walk, "--set", "sampler.chains=32", "--set", "target.redshift=1").stderr
    assert "no effect" in unused and "sampler.chains, target.redshift" in unused
    assert "contradicts" in refusal(*walk, "--set", "target.cosmology.sigma8=0.6", "--cosmology", "sigma8=0.7")


def test_a_files_name_cannot_steer_the_terminal(mock, halocal, tmp_path):
    name = "a\x1b[2J\x07"
    (box := tmp_path / name).mkdir()
    whole = layouts.consistent_trees(mock, box).rename(box / f"{name}.dat")
    (box / f"{name}.txt").write_text("notes\n")
    (cut := tmp_path / f"{name}.dat").write_text(whole.read_text().rpartition("#tree")[0])
    for arguments in ([box, "--out", f"{name}.csv"], [whole], [cut], [f"{name}.missing"]):
        done = halocal("walk", *arguments)
        said = done.stdout + done.stderr
        assert r"a\x1b[2J" in said and not {"\x1b", "\x07"} & set(said)


def test_an_input_is_not_overwritten_and_a_refusal_leaves_no_table(mock, refusal, tmp_path):
    path = layouts.plain_table(mock, tmp_path)
    assert "overwritten" in refusal("walk", path, "--out", path, *COSMOLOGY)
    (box := tmp_path / "box").mkdir()
    last = layouts.consistent_trees_by_forest(mock, box) / "tree_0_0_1.dat"
    last.write_text(last.read_text().rpartition("#tree")[0])
    assert "cut off" in refusal("walk", box, "--out", "walked.csv", "--threads", 1)
    assert not list(tmp_path.glob("*walked*"))


def test_our_own_trees_need_the_spectrum_that_made_them(tmp_path):
    wavenumber = np.geomspace(1e-4, 1e4, 800)
    cosmology = as_cosmology({"spectrum": (wavenumber, PLANCK18.power(wavenumber))})
    predictor = Predictor("universal", cosmology=cosmology, settings={"trees.resolution": 0.02})
    path = predictor.write_trees(tmp_path / "trees.dat", 1e12, 2)
    with pytest.raises(InputError, match="tabulated spectrum"):
        walk_trees(path)
    assert walk_trees(path, cosmology=cosmology).meta["spectrum"] == "tabulated"


def test_the_page_on_trees_runs_as_written_and_names_every_column(halocal, tmp_path):
    page, names = (Path(__file__).parents[3] / "docs" / "trees.md").read_text(), {}
    commands, program = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)
    assert [halocal(*line.split()[1:]).returncode for line in commands.splitlines()] == [0, 0]
    exec(program, names)
    assert names["early"] > names["late"] and names["tree"]["is_host"].all()
    assert np.array_equal(names["halos"]["concentration"], columns(tmp_path / "walked.hdf5")["concentration"])
    assert [name for name in names["halos"] if f"`{name}`" not in page] == []
    assert set(re.findall(r"`(--[\w-]+)", page)) <= set(
        re.findall(r"--[\w-]+", halocal("walk", "--help").stdout + halocal("trees", "--help").stdout)
    )
