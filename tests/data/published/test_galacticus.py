import h5py
import numpy as np
import pytest

from halocal.data import (
    DataError,
    TargetSettings,
    describe_source,
    expand_source,
    load_target,
    read_spin_distribution,
)
from halocal.model.cosmology import MULTIDARK

CENTRES = 10 ** np.array([0.25, 0.75, 1.25, 1.75])
COUNTS = np.array([[3, 40, 25, 2], [0, 9, 4, 0]])


def write_counts(path, counts=COUNTS, quantity="concentration"):
    with h5py.File(path, "w") as file:
        group = file.create_group("simulation0001")
        group[quantity], group["mass"], group["count"] = CENTRES, 10 ** np.array([11.5, 12.5]), counts.T
        group.create_group("simulation").attrs["massParticle"] = 1e8
    return path


def write_densities(path, per=np.e):
    width = 0.5 * np.log(10) / np.log(per)
    covariances = []
    for row in COUNTS:
        jacobian = (np.eye(4) - row[:, None] / row.sum()) / row.sum() / width
        covariances.append(jacobian @ np.diag(np.maximum(row, 1)) @ jacobian.T)
    with h5py.File(path, "w") as file:
        file["concentration"], file["mass"] = CENTRES, 10 ** np.array([11.5, 12.5])
        file["distribution"] = COUNTS / COUNTS.sum(axis=1, keepdims=True) / width
        file["distributionCovariance"] = covariances
    return path


@pytest.mark.parametrize("writer", [write_counts, write_densities])
def test_each_layout_gives_back_its_counts_and_the_redshift_in_its_name(writer, tmp_path, load):
    target = load(writer(tmp_path / "box_z0.990.hdf5"), redshift=None, mass_definition="vir")
    assert target.counts.tolist() == COUNTS.tolist()
    assert target.mass_bins.tolist() == [[11, 12], [12, 13]]
    assert target.concentration_edges.tolist() == [0, 0.5, 1, 1.5, 2]
    assert target.redshift == 0.99


def test_another_file_in_the_coco_layout_is_asked_for_every_key_at_once(tmp_path):
    settings = TargetSettings(source=str(write_densities(tmp_path / "mine.hdf5")))
    with pytest.raises(DataError) as caught:
        load_target(settings)
    shown = describe_source(settings)
    for key in (
        "mass_definition",
        "redshift",
        "cosmology.sigma8",
        "particle_mass",
        "noise",
        "relaxation_time",
    ):
        assert f"target.{key}:" in str(caught.value) and f"target.{key}:" in shown
    assert "11.0000 to 12.0000        70" in shown


def test_densities_per_dex_are_refused(tmp_path, refusal):
    assert "per ln c" in refusal(write_densities(tmp_path / "a.hdf5", per=10), mass_definition="vir")


@pytest.mark.parametrize(
    "counts, cause",
    [(-COUNTS, "negative"), (COUNTS * np.nan, "NaN"), (COUNTS.T, "shape"), (0 * COUNTS, "no halos")],
)
def test_bad_counts_are_refused(counts, cause, tmp_path, refusal):
    assert cause in refusal(write_counts(tmp_path / "a.hdf5", counts), mass_definition="vir")


def test_a_cut_off_file_is_refused(tmp_path, write, refusal):
    assert "cut off" in refusal(write(write_counts(tmp_path / "a.hdf5").read_bytes()[:1500]))


def test_cuts_drop_whole_mass_bins_and_say_so(tmp_path, load):
    path = write_counts(tmp_path / "a.hdf5")
    resolved = load(path, mass_definition="vir", min_particles=1100)
    assert resolved.mass_bins.tolist() == [[12, 13]]
    assert "11 to 12 (70 halos)" in resolved.describe()
    for keys in ({"min_halos": 14}, {"log10_mass_max": 12.9}):
        assert load(path, mass_definition="vir", **keys).mass_bins.tolist() == [[11, 12]]


def test_a_folder_gives_its_concentration_files_but_not_its_spins(tmp_path, write, refusal):
    second, first = write_counts(tmp_path / "b.hdf5"), write_counts(tmp_path / "a.hdf5")
    spins = write_counts(tmp_path / "c.hdf5", quantity="spin")
    write("About these files", "README.txt")
    assert expand_source(str(tmp_path)) == [str(first), str(second)]
    assert expand_source("coco") == ["coco"]
    assert "spins" in refusal(spins) and "spins" in describe_source(TargetSettings(source=str(spins)))
    assert read_spin_distribution(spins).counts.tolist() == COUNTS.T.tolist()


def test_multidark_files_need_no_keys_wherever_they_lie(nbody_data):
    paths = expand_source(str(nbody_data / "mdpl"))
    targets = [load_target(TargetSettings(source=path, min_particles=1000, min_halos=100)) for path in paths]
    assert [target.redshift for target in targets] == [0, 0, 0.99]
    assert [target.mass_bins[[0, -1], [0, 1]].tolist() for target in targets] == [[14, 15.5], [10, 14.5], [10, 13.5]]
    assert targets[1].counts[0].sum() == 791206
    assert {target.cosmology for target in targets} == {MULTIDARK}


def test_published_spins_come_with_their_resolution(nbody_data):
    bett = read_spin_distribution(nbody_data / "bett2007HaloSpinDistribution.hdf5")
    assert bett.counts.shape == bett.spin.shape and bett.mass_bins is None
    assert bett.minimum_mass == pytest.approx(300 * 1.178e9)
    multidark = read_spin_distribution(nbody_data / "mdpl" / "VSMDPL_spin_z0.000.hdf5")
    assert multidark.counts.shape == (15, 16) and multidark.mass_bins[0].tolist() == [8, 8.5]
