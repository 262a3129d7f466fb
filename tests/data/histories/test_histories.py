import json

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from halocal.data import DataError, HaloTarget, TargetSettings, halos_from_arrays, load_halos
from halocal.data.facts import COSMOLOGY_KEYS
from halocal.data.histories.histories import half_mass_redshift
from halocal.model import MULTIDARK
from halocal.model.trees.links import link

PLANCK = {key: getattr(MULTIDARK, key) for key in COSMOLOGY_KEYS}
REDSHIFTS = np.linspace(4, 0, 41)


def load(path, **keys):
    (target,) = load_halos(TargetSettings(source=str(path), **keys))
    return target


def exponential(rates, final=1e12):
    return final * np.exp(-np.outer(rates, REDSHIFTS))


@pytest.fixture
def florah(tmp_path):
    """A host, a stripped halo, a halo of 160 particles, and a host that ends earlier."""
    log10_mass = [[11.0, 10.8, 10.0], [10.5, 10.7, 10.0], [9.0, 8.8], [12.0, 11.9, 11.0]]
    scale = [[1.0, 0.8, 0.4], [1.0, 0.8, 0.4], [0.8, 0.4], [0.5, 0.4, 0.2]]
    with h5py.File(path := tmp_path / "branches.h5", "w") as file:
        file["ptr"], file["tree_id"] = [0, 3, 6, 8, 11], [12, 13, 14, 15]
        file["x"] = np.column_stack([np.concatenate(log10_mass), 2.0 + np.arange(11)])
        file["t"] = np.concatenate(scale)[:, None]
        file.attrs.update(box="VSMDPL", mass_dark=6.2e6)
    return path


@pytest.fixture
def consistent_trees(tmp_path):
    """Two hosts at snapshots 0.11 apart in ln a. The second is too light, and the first has a subhalo."""
    lines = ["#scale(0) id(1) desc_id(2) pid(3) mvir(4) rvir(5) rs(6)", "#Omega_M = 0.3; Omega_L = 0.7; h0 = 0.7"]
    for tree, (mass, is_subhalo) in enumerate([(7e12, False), (7e9, False), (7e11, True)]):
        for step in range(5):
            own, scale = 10 * tree + step, np.exp(-0.11 * step)
            links = f"{own - 1 if step else -1} {step if is_subhalo else -1}"
            lines.append(f"{scale:.6f} {own} {links} {mass * scale:.6e} 300 {30 + 10 * step}")
    (path := tmp_path / "tree_0_0_0.dat").write_text("\n".join(lines) + "\n")
    return path


def test_branches_are_cut_on_particles_and_on_lost_mass(florah):
    target = load(florah)
    assert_allclose(target.mass, np.array([1e11, 1e12]) / 0.6777)
    assert_allclose(target.redshift, [0, 1])
    assert_array_equal(target.concentration, [2, 10])
    assert_array_equal(target.rows.descendant, [-1, 0, 1, -1, 3, 4])
    assert (target.cosmology, target.concentration_kind) == (MULTIDARK, "profile")
    assert load(florah, min_particles=100).concentration.tolist() == [2, 8, 10]
    assert load(florah, redshift=1.0).concentration.tolist() == [10]
    assert load(florah, log10_mass_max=11.5).concentration.tolist() == [2]
    assert load(florah.parent) == target


def test_the_published_branches_keep_three_tenths_back(florah, monkeypatch):
    monkeypatch.setattr("halocal.data.published.manifest.find_branches", lambda: florah)
    assert load("vsmdpl").concentration.tolist() == load("suites").concentration.tolist() == [10]


def test_a_target_comes_back_from_json_to_the_bit(florah):
    target = load(florah)
    restored = HaloTarget.from_dict(json.loads(json.dumps(target.to_dict())))
    assert restored == target
    for ours, theirs in zip((*restored.rows, restored.halos), (*target.rows, target.halos), strict=True):
        assert_array_equal(ours, theirs)


def test_smooth_fits_give_their_histories_and_either_measure(tmp_path):
    (path := tmp_path / "hosts.csv").write_text("mvir,cvir,cvir_klypin,log_tc,early,late\n1e12,9,10,0.3,1.5,1.5\n")
    with pytest.raises(DataError, match="H0"):
        load(path)
    keys = {"cosmology": PLANCK, "noise": "none"}
    target = load(path, **keys)
    assert_allclose(target.rows.mass, 1e12 / 0.6777 * (MULTIDARK.age(target.rows.redshift) / MULTIDARK.age(0)) ** 1.5)
    from_vmax = load(path, concentration_from="vmax", **keys)
    assert (*target.concentration, *from_vmax.concentration, from_vmax.concentration_kind) == (9, 10, "vmax")


def test_trees_give_their_resolved_hosts_a_crossing_time_apart(consistent_trees):
    with pytest.raises(DataError, match=r"(?s)sigma8.*particle_mass"):
        load(consistent_trees)
    keys = {"cosmology": {"sigma8": 0.8, "ns": 0.96, "omega_b": 0.05}, "particle_mass": 1e8}
    target = load(consistent_trees, **keys)
    assert_allclose(target.concentration, [10, 6, 300 / 70])
    assert_allclose(target.mass, 1e13 * np.exp([0, -0.22, -0.44]), rtol=1e-5)
    assert target.rows.mass.size == 10
    assert_allclose(load(consistent_trees, redshift=0.12, **keys).concentration, [7.5])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"mass_definition": "200c"}, "virial"),
        ({"concentration_from": "vmax"}, "fit of a profile"),
        ({"max_offset": 0.07}, "max_offset"),
        ({"redshift": 3.0}, "0 pass target.redshift = 3"),
    ],
)
def test_keys_that_cannot_be_honoured_are_refused(florah, keys, words):
    with pytest.raises(DataError, match=words):
        load(florah, **keys)


def test_damaged_branches_are_refused(florah):
    with h5py.File(florah, "r+") as file:
        file["t"][1] = 0.3
    with pytest.raises(DataError, match="fall along each branch"):
        load(florah)


def test_half_mass_times_and_the_cut_on_them_are_those_of_exponential_histories():
    rates = np.array([0.3, 0.7, 2.0, 5.0])
    target = halos_from_arrays(exponential(rates, 1e13), REDSHIFTS, [12, 9, 6, 4], cosmology=MULTIDARK)
    formed = half_mass_redshift(link(target.rows, MULTIDARK, 0), target.halos, MULTIDARK)
    assert_allclose(formed, np.log(2) / rates, atol=0.002)
    keys = {"cosmology": MULTIDARK, "relaxation_time": float(MULTIDARK.age(0) - MULTIDARK.age(0.5))}
    assert halos_from_arrays(exponential(rates, 1e13), REDSHIFTS, [12, 9, 6, 4], **keys).concentration.tolist() == [
        12,
        9,
    ]


def test_arrays_may_run_either_way_be_in_any_units_or_be_rows():
    mass, keys = exponential([0.5, 1.0]), {"cosmology": PLANCK}
    mass[1, :10] = mass[0, -3:] = np.nan
    target = halos_from_arrays(mass, REDSHIFTS, [11.0, 7.0], **keys)
    assert_allclose(target.redshift, [0.3, 0])
    others = [
        halos_from_arrays(mass[:, ::-1], REDSHIFTS[::-1], [11.0, 7.0], **keys),
        halos_from_arrays(np.log10(mass * 0.6777), REDSHIFTS, [11.0, 7.0], mass_units="log10(Msun/h)", **keys),
    ]
    by_row = np.full(target.rows.mass.size, np.nan)
    by_row[target.halos] = target.concentration
    others.append(halos_from_arrays(*target.rows[:2], by_row, target.rows.descendant, **keys))
    for other in others:
        assert_allclose([other.mass, other.redshift, other.concentration], [target.mass, [0.3, 0], [11, 7]])


@pytest.mark.parametrize(
    ("mass", "concentration", "words"),
    [
        (exponential([1, 2]), [1.0, 0.9], "logarithm"),
        (exponential([1, 2]), [9.0, 8.0, 7.0], "shape"),
        (np.log10(exponential([1, 2])), [9.0, 8.0], "logarithms"),
    ],
)
def test_arrays_that_cannot_be_meant_are_refused(mass, concentration, words):
    with pytest.raises(DataError, match=words):
        halos_from_arrays(mass, REDSHIFTS, concentration, cosmology=MULTIDARK)
