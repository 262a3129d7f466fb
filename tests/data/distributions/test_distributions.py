import json
import shutil

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from halocal.data import DataError, TargetSettings, load_progenitors, load_spins

COSMOLOGY = {"omega_m": 0.3, "omega_b": 0.05, "H0": 70.0, "sigma8": 0.8, "ns": 0.96}
GIVEN = {"cosmology": COSMOLOGY, "mass_units": "Msun", "particle_mass": 1e8, "min_halos": 2}
SPINS = GIVEN | {"redshift": 0.0, "relaxation_time": 0.0, "mass_definition": "vir"}
VSMDPL = "assembly/MDPL/VSMDPL/resolutionX1/CDM/only"

# id, descendant, host, mass and redshift. Halos 1 and 2 are counted: 3 is a subhalo, and 4 has been one.
TREES = """
1 -1 -1 1.0e12 0
2 -1 -1 1.2e12 0
3 -1 1 1.0e11 0
4 -1 -1 1.1e12 0
11 1 -1 5.5e11 0.5
12 1 -1 2.2e11 0.5
13 3 -1 1.1e11 0.5
14 1 11 3.0e10 0.5
21 2 -1 1.1e12 0.5
41 4 21 9.0e11 0.5
"""


def settings(source, **keys):
    return TargetSettings(source=str(source), **keys)


def table(write, header, rows, name="halos.txt"):
    return write("\n".join([header, *(" ".join(map(str, row)) for row in rows)]), name)


@pytest.fixture
def trees(write):
    return write("id descendant host mass redshift" + TREES, "trees.txt")


@pytest.fixture
def catalogue(write, halos, seed):
    spin = 10 ** np.random.default_rng(seed).normal(-1.45, 0.25, halos[0].size)
    return table(write, "mvir cvir spin", zip(*halos, spin, strict=True)), halos[0], spin


def test_progenitors_are_the_hosts_that_end_in_a_host_or_in_its_subhalos(trees):
    (target,) = load_progenitors(settings(trees, **GIVEN))
    assert (target.redshift, target.redshifts.tolist(), target.halos.tolist()) == (0, [0.5], [2])
    shares = [0.55, 0.22, 0.11, 1.1 / 1.2], [0.55, 1.1 / 1.2], [0.22]
    assert_array_equal(target.counts[0, :, 0], [np.histogram(np.log10(each), target.ratio_edges)[0] for each in shares])
    assert_allclose(10**target.mass_bins, [[1e12, 1.2e12]], rtol=0.01)


def test_a_catalogue_gives_the_histogram_of_its_spins(catalogue):
    path, mass, spin = catalogue
    (target,) = load_spins(settings(path, **SPINS))
    expected = np.histogram2d(np.log10(mass), np.log10(spin), (np.linspace(11, 13, 5), target.spin_edges))[0]
    assert_array_equal(target.counts, expected)


def test_a_target_comes_back_from_json(trees, catalogue):
    for target in (*load_progenitors(settings(trees, **GIVEN)), *load_spins(settings(catalogue[0], **SPINS))):
        restored = type(target).from_dict(json.loads(json.dumps(target.to_dict())))
        assert restored == target and restored.describe() == target.describe()
        assert_array_equal(restored.counts, target.counts)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"redshift": 0.2}, "no snapshot at z = 0.2"),
        ({"redshift": 0.5}, "no snapshot near"),
        ({"mass_definition": "200c"}, "virial mass"),
        ({"particle_mass": None}, "target.particle_mass"),
        ({"min_halos": 3}, "no mass bin is left"),
    ],
)
def test_trees_that_cannot_be_counted_are_refused(trees, keys, message):
    with pytest.raises(DataError, match=message):
        load_progenitors(settings(trees, **GIVEN | keys))


def test_trees_of_other_than_virial_masses_are_refused(write):
    path = write("id descendant host m200c redshift" + TREES, "trees.txt")
    with pytest.raises(DataError, match="are 200c, and must be virial"):
        load_progenitors(settings(path, **GIVEN))


def test_main_branches_have_no_progenitors_to_count(write):
    rows = [line.split() for line in TREES.splitlines() if line.split()[:1] in (["1"], ["2"], ["11"], ["21"])]
    with pytest.raises(DataError, match="whole trees"):
        load_progenitors(settings(table(write, "id descendant host mass redshift", rows), **GIVEN))


def test_a_catalogue_has_no_progenitors(catalogue):
    with pytest.raises(DataError, match=r"take progenitors out of target\.kinds"):
        load_progenitors(settings(catalogue[0], **GIVEN))


def test_a_catalogue_without_spins_is_refused(write, halos, catalogue):
    with pytest.raises(DataError, match="no column `spin`"):
        load_spins(settings(table(write, "mvir cvir", zip(*halos, strict=True), "none.txt"), **SPINS))
    logarithms = table(write, "mvir cvir spin", zip(*halos, np.log10(catalogue[2]), strict=True), "logs.txt")
    with pytest.raises(DataError, match="holds λ itself"):
        load_spins(settings(logarithms, **SPINS))


def test_published_progenitors_are_those_in_the_file(nbody_data):
    (target,) = load_progenitors(settings(nbody_data / VSMDPL))
    with h5py.File(nbody_data / VSMDPL / "progenitorMassFunction_z0.000.hdf5") as file:
        group = file["simulation0001"]
        column = np.abs(np.log10(group["massParent"]) - target.mass_bins[2].mean()).argmin()
        row = np.abs(group["redshiftProgenitor"][:] - target.redshifts[1]).argmin()
        assert target.halos[2] == group["countParent"][column]
        assert_array_equal(target.counts[2, 0, 1], group["count"][row, :, column])
        assert_array_equal(target.counts[2, 1:, 1], group["progenitorOrderStatistics/count"][:, row, :, column])
    assert target.cosmology.sigma8 == 0.823


def test_the_hosts_of_a_zoom_are_added_up_and_never_twice(nbody_data, tmp_path):
    paths = sorted(nbody_data.glob("assembly/Symphony/MilkyWay/resolutionX1/CDM/*/spin*_z0.000.hdf5"))[:2]
    total = 0
    for index, path in enumerate(paths):
        shutil.copy(path, tmp_path / f"{index}_{path.name}")
        with h5py.File(path) as file:
            group = file["simulation0001"]
            total += group["count"][:, np.abs(np.log10(group["mass"]) - 9.25).argmin()]
    (target,) = load_spins(settings(tmp_path, min_halos=10))
    assert_array_equal(target.counts[0], total)
    shutil.copy(paths[0], tmp_path / f"again_{paths[0].name}")
    with pytest.raises(DataError, match="twice"):
        load_spins(settings(tmp_path, min_halos=10))
