import hashlib
import json
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest
from pydantic import ValidationError

from halocal.data import DataError, Target, TargetSettings, add_coco, fetch_coco, load_target
from halocal.data.published import coco
from halocal.model.cosmology import COCO


def load(source, **keys):
    return load_target(TargetSettings(source=str(source), **keys))


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """A file that passes for the COCO histograms."""
    path = tmp_path / coco.FILE_NAME
    path.write_bytes(b"histograms")
    monkeypatch.setattr(coco, "CHECKSUM", hashlib.sha256(b"histograms").hexdigest())
    return path


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    url = f"http://127.0.0.1:{server.server_port}/"
    monkeypatch.setattr(coco, "URL", f"{url}nowhere")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("HALOCAL_DATA_URL", raising=False)
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    yield url
    server.shutdown()
    server.server_close()


def test_the_summary_says_that_it_is_one():
    target = load("coco-summary")
    assert target.is_summary and "summary" in target.label and "summary" in target.describe()
    assert (target.cosmology, target.relaxation_time, target.noise_amplitude) == (COCO, 3.7, -0.2)
    assert target.counts.sum(axis=1) == pytest.approx([10068, 4471, 1557, 543, 178, 64, 18])


def test_the_summary_fits_the_real_histograms(nbody_data):
    summary, real = load("coco-summary"), load(nbody_data / coco.FILE_NAME)
    filled = summary.counts > 5
    assert np.mean((real.counts - summary.counts)[filled] ** 2 / summary.counts[filled]) < 2.5
    np.testing.assert_allclose(summary.mass_bins, real.mass_bins, atol=1e-4)


def test_both_coco_files_give_whole_counts_with_no_settings(nbody_data):
    whole = load(add_coco(nbody_data / coco.FILE_NAME))
    first = load(nbody_data / "concentrationDistributionCocoCDM1.hdf5")
    assert whole == load("coco") and whole.name == "coco" and not whole.is_summary
    assert whole.counts.sum(axis=1).tolist() == [10084 - 16, 4480 - 9, 1559 - 2, 543, 178, 64, 18]
    assert first.counts.tolist() == whole.counts[:1].tolist()
    assert (first.cosmology, first.mass_definition, first.particle_mass) == (COCO, "200c", 1.612e5)


def test_a_setting_wins_over_the_file_and_is_reported():
    target = load("coco-summary", cosmology={"sigma8": 0.9})
    assert target.cosmology.sigma8 == 0.9
    assert "target.cosmology.sigma8 = 0.9 is used in place of the file's 0.81" in target.describe()


def test_crossing_times_follow_from_the_radius_and_speed_of_a_halo():
    radius = COCO.halo_radius(1e12, 1.0, "200c")
    crossing = 2 * radius / np.sqrt(4.30092e-9 * 1e12 / radius) * 977.79
    target = load("coco-summary", redshift=1.0, relaxation_crossings=1.25)
    assert target.relaxation_time == pytest.approx(1.25 * crossing, rel=1e-4)


@pytest.mark.parametrize(
    "keys, amplitude",
    [({"noise": "none"}, None), ({"noise": "rockstar"}, -0.95), ({"noise": "coco", "noise_amplitude": 0}, 0)],
)
def test_noise_is_chosen_by_name_or_amplitude(keys, amplitude):
    assert load("coco-summary", **keys).noise_amplitude == amplitude


def test_a_target_survives_json_exactly():
    target = load("coco-summary")
    restored = Target.from_dict(json.loads(json.dumps(target.to_dict())))
    assert restored.counts.tobytes() == target.counts.tobytes()
    assert restored == target != load("coco-summary", error_floor=0.1)


@pytest.mark.parametrize(
    "keys",
    [
        {"redshift": float("nan")},
        {"redshift": True},
        {"cosmology": {"H0": 0.7}},
        {"mass_units": "Msun h"},
        {"concentration_bins": 201},
        {"log10_mass_min": 12, "log10_mass_max": 11},
        {"redshfit": 0},
    ],
)
def test_senseless_settings_are_refused(keys):
    with pytest.raises(ValidationError):
        TargetSettings(**keys)


def test_coco_without_its_file_says_how_to_get_it():
    with pytest.raises(DataError, match="halocal data fetch"):
        load("coco")


def test_an_unknown_name_suggests_the_nearest():
    with pytest.raises(DataError, match="Did you mean 'coco-summary'"):
        load("coco_sumary")


def test_fetch_downloads_once_from_a_mirror(stand_in, mirror, monkeypatch):
    monkeypatch.setenv("HALOCAL_DATA_URL", mirror)
    path = fetch_coco()
    stand_in.unlink()
    assert fetch_coco() == path == coco.find_coco()
    assert path.read_bytes() == b"histograms"


@pytest.mark.parametrize("name, cause", [("other", "checksum"), ("absent", "404")])
def test_a_failed_fetch_leaves_nothing_in_the_cache(stand_in, mirror, name, cause):
    stand_in.with_name("other").write_bytes(b"something else")
    with pytest.raises(DataError, match=cause):
        fetch_coco(mirror + name)
    with pytest.raises(DataError, match="is not there"):
        coco.find_coco()


def test_add_checks_the_file_and_damage_is_noticed_later(stand_in, write):
    with pytest.raises(DataError, match="checksum"):
        add_coco(write("something else"))
    add_coco(stand_in).write_bytes(b"histo")
    with pytest.raises(DataError, match="damaged"):
        load("coco")
