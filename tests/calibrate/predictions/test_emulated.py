import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import halocal.calibrate
from halocal.calibrate import Predictor, concentration
from halocal.calibrate.predictions.calibration import load_calibration
from halocal.calibrate.predictions.concentration import _relation
from halocal.calibrate.predictions.cosmologies import PLANCK18
from halocal.calibrate.predictions.emulated import cache, sources, training
from halocal.calibrate.predictions.emulated.cache import _known
from halocal.calibrate.predictions.emulated.design import Domain
from halocal.calibrate.predictions.emulated.features import features
from halocal.calibrate.predictions.emulated.network import Network
from halocal.calibrate.predictions.growing import Grower

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
REMAKE = "Run python -m halocal.calibrate.predictions.emulated"
MEDIAN_ERROR = 1.2533  # of a normal sample, over that of its mean


def forget():
    """As in a new process."""
    _known.clear()
    _relation.cache_clear()


@pytest.fixture(autouse=True)
def nothing_remembered():
    forget()
    yield
    forget()


@pytest.fixture
def trained(monkeypatch):
    """Training takes no time, and gives c = 10 everywhere. This lists the growers that were trained for."""
    growers, shipped = [], cache.read_emulator(cache.SHIPPED[True])

    def train(grower, relaxed, like, progress):
        growers.append(grower)
        size = features(PLANCK18, np.array(1e12), np.array(0.0), training.is_scale_free(grower.calibration)).size
        outer = np.zeros((size + 2, shipped.distribution.outer.shape[1]))
        outer[-1] = 1
        domain = shipped.domain if like.spectrum is None else Domain.of([], like)
        return training.Emulator(Network(np.zeros((size + 1, 1)), outer), None, domain, cache.fingerprint())

    monkeypatch.setattr(cache, "train", train)
    monkeypatch.setattr(cache, "fingerprint", lambda *_: np.zeros((3, 2)))
    return growers


def find(source="quick", parameters=None, relaxed=True, **settings):
    return cache.find_emulator(Grower(load_calibration(source, parameters, settings), PLANCK18), relaxed, False)


@pytest.mark.parametrize("relaxed", [True, False])
def test_the_shipped_emulators_belong_to_the_shipped_posterior_and_to_this_code(relaxed):
    calibration = load_calibration("universal")
    shipped = cache.read_emulator(cache.SHIPPED[relaxed], cache.content_key(calibration, relaxed))
    assert shipped and cache.is_same(shipped.fingerprint, training.fingerprint(calibration, relaxed)), REMAKE
    assert sources.is_as_shipped(), REMAKE


def test_an_edit_to_the_models_code_retires_the_shipped_emulator(tmp_path):
    for package in ("calibrate", "chains", "data", "model"):
        folder = Path(halocal.calibrate.__file__).parents[1] / package
        shutil.copytree(folder, tmp_path / "halocal" / package, ignore=shutil.ignore_patterns("*.nb?"))
    path = tmp_path / "halocal" / "model" / "cosmology" / "cosmology.py"
    path.write_text(path.read_text("utf-8").replace("0.15 * (12 * np.pi)", "0.16 * (12 * np.pi)"), "utf-8")
    program = """
from halocal.calibrate import concentration
from halocal.calibrate.predictions.emulated import cache
cache.train = lambda *_: exit(7)
concentration(1e12)
"""
    paths = {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=os.environ | paths, capture_output=True)
    assert done.returncode == 7 and b"Training an emulator of universal" in done.stderr


def test_comments_and_layout_are_no_edit():
    digest = sources.syntax_digest(b"def f(x):\n    return 2 * x")
    assert digest == sources.syntax_digest(b'def f(x):\n    """Twice."""\n    return (2*x)  # so')
    assert digest != sources.syntax_digest(b"def f(x):\n    return 3 * x")


def test_another_model_is_trained_for_and_gives_what_direct_trees_do(seed, monkeypatch, capsys):
    monkeypatch.setattr(training, "COSMOLOGIES", 60)
    monkeypatch.setattr(training, "UNITS", 10)
    options = {"cosmology": {"wdm_mass": 2.0}, "settings": {"trees.resolution": 0.03, "seed": seed}, "threads": 1}
    mass, count = np.array([3e9, 1e11, 1e14]), 3000
    found = concentration(mass, 0.4, definition="vir", relaxed=False, source="paper", **options)
    said = capsys.readouterr().err
    assert said.index("Training an emulator of paper") < said.index("Growing trees")
    direct = Predictor("paper", **options).relation(mass, count, redshift=0.4)
    tolerance = 0.006 * np.sqrt(cache.SHIPPED_COSMOLOGIES / 60) + 4 * MEDIAN_ERROR * direct["tree_error"]
    assert np.all(np.abs(np.log10(found / direct["median_concentration"])) < tolerance)


def test_the_network_recovers_a_function_far_better_than_its_samples_give_it(seed):
    random = np.random.default_rng(seed)
    inputs = random.uniform(-1, 1, (1000, 3))
    truth = 0.3 * np.log(2 + inputs[:, :1] * inputs[:, 1:2]) + 0.1 * np.sin(2 * inputs[:, 2:])
    network = Network.fit(inputs, truth + random.normal(0, 0.01, truth.shape), np.full(1000, 0.01), np.ones(1), 10)
    assert np.sqrt(np.mean((network(inputs) - truth) ** 2)) < 0.004


def test_an_emulator_is_found_by_its_content(trained, tmp_path):
    model = "from halocal.model import RandomWalk\nclass Mine(RandomWalk): pass\n"
    for name in ("a", "copy"):
        (tmp_path / f"{name}.py").write_text(model)
    different = [
        {},
        {"relaxed": False},
        {"source": "ludlow"},
        {"parameters": {"b": 0.6731}},
        {"seed": 2},
        {"trees.resolution": 0.01},
        {"model.profile": "einasto"},
        {"model.name": str(tmp_path / "a.py")},
    ]
    for count, options in enumerate(different, 1):
        find(**options)
        assert len(trained) == count
    forget()
    for options in [*different, {"source": "paper"}, {"model.name": str(tmp_path / "copy.py")}]:
        find(**options)
    assert len(trained) == len(different)


def test_a_kept_emulator_is_not_used_once_trees_give_other_results(trained, monkeypatch):
    find()
    forget()
    monkeypatch.setattr(cache, "fingerprint", lambda *_: np.full((3, 2), 0.001))
    find()
    assert len(trained) == 2


def test_an_unusual_spectrum_is_trained_for_and_a_usual_one_is_not(trained, capsys):
    wavenumber = np.geomspace(1e-5, 1e5, 600)
    power = PLANCK18.power(wavenumber)
    as_table = concentration(1e10, cosmology=replace(PLANCK18, spectrum=(wavenumber, power)))
    assert as_table == pytest.approx(concentration(1e10), rel=1e-3) and not trained
    bump = 1 + 30 * np.exp(-2 * np.log(wavenumber / 100) ** 2)
    concentration(1e10, cosmology=replace(PLANCK18, spectrum=(wavenumber, power * bump)), mask=True)
    assert len(trained) == 1 and "this spectrum is unlike" in capsys.readouterr().err


def test_a_damaged_emulator_is_trained_again(trained, tmp_path):
    find(seed=2)
    (other,) = tmp_path.rglob("*.npz")
    find()
    (whole,) = set(tmp_path.rglob("*.npz")) - {other}
    content = whole.read_bytes()
    place = content.index(b"spectra.npy") + 150
    flipped = content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]
    for count, damaged in enumerate((b"", content[:-40], flipped, other.read_bytes()), 3):
        for path in set(tmp_path.rglob("*.npz")) - {other}:
            path.write_bytes(damaged)
        for _ in range(2):
            forget()
            find()
        assert len(trained) == count


def test_a_cache_that_cannot_be_written_costs_only_a_warning(trained, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("HALOCAL_CACHE", str(tmp_path / "file"))
    with pytest.warns(UserWarning, match="Set HALOCAL_CACHE"):
        assert concentration(1e12, definition="vir", source="paper") == pytest.approx(10)
    assert concentration(1e13, 0, {"sigma8": 0.75}, "vir", source="paper") == pytest.approx(10)
    assert len(trained) == 1


def test_threads_that_want_one_emulator_train_it_once(trained):
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda _: concentration(1e12, definition="vir", source="paper"), range(8)))
    assert found == pytest.approx([10] * 8) and len(trained) == 1


def test_a_run_has_its_own_emulator_and_its_own_range(finished, trained):
    _, valid = concentration([1e11, 1e11, 1e14], [0, 1, 0], "coco", source=finished.folder, mask=True)
    assert valid.tolist() == [True, False, False]
    assert trained[0].calibration.points[0]["b"] == pytest.approx(finished.summary["parameters"]["b"]["mean"])
