import gzip
import re

import h5py
import numpy as np
import pytest
from astropy.cosmology import Flatw0waCDM
from colossus.halo.profile_nfw import NFWProfile
from scipy.optimize import brentq

from halocal.data import TargetSettings, expand_source, read_halos, read_main_branches
from halocal.data.catalogues import subhalos
from halocal.data.files import text

ROCKSTAR = """\
#a = 0.500000
#Om = 0.250000; Ol = 0.750000; h = 0.500000
#Particle mass: 1.00000e+08 Msun/h
#Box size: 20.000000 Mpc/h
#Units: Masses in Msun / h
#Units: Halo Distances, Lengths, and Radii in kpc / h (comoving)
"""
RADIUS = 200.0  # comoving kpc/h, of a halo of 1e12 Msun under that header
FROM_HEADER = {"redshift": None, "noise": None, "cosmology": {"omega_b": 0.04, "sigma8": 0.8, "ns": 1.0}}
TREES = """\
#scale(0) id(1) desc_scale(2) desc_id(3) num_prog(4) pid(5) upid(6) phantom(7) Mvir(8) Rvir(9) rs(10) mmp?(11)
#Omega_M = 0.300000; Omega_L = 0.700000; h0 = 0.500000
#Mvir: Halo mass (Msun/h).
#Rs: Scale radius (kpc/h comoving).
3
#tree 1
1.0 1 0.0 -1 2 -1 -1 0 8e11 200 20 1
0.8 2 1.0  1 1 -1 -1 0 1e11 100 11 0
0.8 3 1.0  1 1 -1 -1 1 6e11 180 18 1
0.5 4 0.8  2 0 -1 -1 0 9e10  90 12 1
0.5 5 0.8  3 0 -1 -1 0 5e11 170 30 1
#tree 6
1.0 6 0.0 -1 1  1  1 0 1e11 100  5 1
0.8 7 1.0  6 0 -1 -1 0 1e11 100  6 1
#tree 8
1.0 8 0.0 -1 1 -1 -1 0 4e11 160 32 1
0.8 9 1.0  8 0 -1 -1 0 1e11 100 25 1
"""


def rows(*columns, delimiter=" "):
    return "".join(delimiter.join(f"{value:.12g}" for value in row) + "\n" for row in np.broadcast(*columns))


def rockstar(mass, concentration, **more):
    radius = RADIUS * np.cbrt(mass / 1e12)
    columns = {"ID": 0, "DescID": -1, "Mvir": mass / 2, "Rvir": radius, "Rs": radius / concentration} | more
    return f"#{' '.join(columns)}\n{ROCKSTAR}{rows(*columns.values())}"


def settings(path, **keys):
    return TargetSettings(source=str(path), **keys)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_rockstar_hosts_are_binned_in_the_units_of_the_header(pack, halos, histogram, write, load, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 4096)
    host = np.arange(600) % 6 > 0
    target = load(write(pack(rockstar(*halos, PID=np.where(host, -1, 7)).encode())), **FROM_HEADER)
    np.testing.assert_array_equal(target.counts, histogram(halos[0][host], halos[1][host]))
    assert target.mass_bins[:, 0].tolist() == [11, 11.5, 12, 12.5]
    assert (target.redshift, target.cosmology.omega_m, target.cosmology.H0) == (1, 0.25, 50)
    assert (target.mass_definition, target.particle_mass, target.noise_amplitude) == ("vir", 2e8, -0.95)
    assert "Kept 500 of 600 halos. Dropped: 100 subhalos" in target.describe()


@pytest.mark.parametrize("slab_halos", [10_000, 70])
def test_without_parents_subhalos_are_found_from_positions(slab_halos, halos, write, seed, monkeypatch):
    monkeypatch.setattr(subhalos, "SLAB_HALOS", slab_halos)
    mass = halos[0]
    position = np.random.default_rng([seed, 4]).uniform(-1.5, 1.5, (600, 3)) % 20
    separation = np.linalg.norm((position[:, None] - position + 10) % 20 - 10, axis=2)
    inside = ((separation < RADIUS / 1000 * np.cbrt(mass / 1e12)) & (mass > mass[:, None])).any(axis=1)
    path = write(rockstar(*halos, **dict(zip("XYZ", position.T, strict=True))))
    assert 40 < inside.sum() < 450
    np.testing.assert_allclose(read_halos(settings(path))["mass"], mass[~inside])


@pytest.mark.parametrize("positions", [{}, {"X": 0, "Y": 0, "Z": 0}])
def test_rockstar_rows_are_not_all_taken_for_hosts_unasked(positions, halos, write, load, refusal):
    path = write(rockstar(*halos, **positions))
    assert "find_parents" in refusal(path, **FROM_HEADER)
    assert load(path, all_hosts=True, **FROM_HEADER).counts.sum() == 600


def test_cuts_keep_resolved_and_relaxed_halos(halos, write, seed):
    rng = np.random.default_rng([seed, 5])
    ratio, offset, spin, formed = (
        rng.uniform(1, 1.6, 600),
        *rng.uniform(0, 0.14, (2, 600)),
        rng.uniform(0.1, 0.5, 600),
    )
    more = {"T/|U|": ratio / 2, "Xoff": offset * RADIUS * np.cbrt(halos[0] / 1e12), "Spin": spin}
    path = write(rockstar(*halos, PID=-1, Halfmass_Scale=formed, **more))
    cuts = {"min_particles": 1000, "max_virial_ratio": 1.35, "max_offset": 0.07, "relaxation_time": 2.0}
    read = read_halos(settings(path, log10_mass_max=12.8, **cuts))

    def age(scale):
        return 2 / 3 * 977.792 / 50 / np.sqrt(0.75) * np.arcsinh(np.sqrt(3 * scale**3))

    kept = (halos[0] > 2e11) & (halos[0] < 10**12.8) & (ratio < 1.35) & (offset < 0.07) & (age(formed) < age(0.5) - 2)
    expected = {"mass": halos[0], "concentration": halos[1], "spin": spin, "virial_ratio": ratio}
    assert read.keys() == expected.keys()
    for key, values in expected.items():
        np.testing.assert_allclose(read[key], values[kept])


@pytest.mark.parametrize("measured", [False, True])
def test_another_mass_definition_is_converted_to_and_not_relabelled(measured, write):
    omega = 0.25 * 8 / (0.25 * 8 + 0.75) - 1
    ratio = 200 / (18 * np.pi**2 + 82 * omega - 39 * omega**2)
    expected = brentq(lambda c: NFWProfile.mu(c) / c**3 - ratio * NFWProfile.mu(8.0) / 8**3, 1, 20)
    mass = 1e12 * NFWProfile.mu(expected) / NFWProfile.mu(8.0)
    path = write(rockstar(np.array([1e12]), 8.0, PID=-1, **({"M200c": 0.729 * mass / 2} if measured else {})))
    read = read_halos(settings(path, mass_definition="200c"))
    assert read["mass"] == pytest.approx(mass * (0.729 if measured else 1), rel=1e-4)
    assert read["concentration"] == pytest.approx(expected * (0.9 if measured else 1), rel=1e-4)


def test_a_halo_too_diffuse_to_have_a_mass_at_a_high_overdensity_is_converted_and_not_dropped(write):
    halos = np.array([1e12, 1e12]), np.array([8.0, 2.5])
    measured = read_halos(
        settings(write(rockstar(*halos, PID=-1, M2500c=np.array([1e11, 0]))), mass_definition="2500c")
    )
    converted = read_halos(settings(write(rockstar(*halos, PID=-1)), mass_definition="2500c"))
    assert measured["mass"] == pytest.approx([2e11, converted["mass"][1]])
    assert measured["concentration"][1] == converted["concentration"][1]


@pytest.mark.parametrize(
    "header, stored, keys",
    [
        ("M200c [Msun],c200c", lambda m: m, {}),
        ("M200c (h^-1 Msun),concentration", lambda m: 0.7 * m, {}),
        ("m200c_msun_per_h,c", lambda m: 0.7 * m, {}),
        ("Group_M_Crit200 [1e10 Msun/h],c", lambda m: 0.7e-10 * m, {}),
        ("log10(M200c/Msun),c", np.log10, {}),
        ("log10(M200c) [10^10 Msun/h],c", lambda m: np.log10(0.7e-10 * m), {}),
        ("mass,c200c\nMsun/h,-", lambda m: 0.7 * m, {}),
        ("# Masses in Msun/h\nlogM200c,c", lambda m: np.log10(0.7 * m), {}),
        ("M200c,c", lambda m: np.log10(0.7 * m), {"mass_units": "log10(Msun/h)"}),
        ("heft [Msun],fit_200c", lambda m: m, {"mass_column": "Heft", "concentration_column": "fit_200c"}),
        (
            "# %ECSV 1.0\n# ---\n# datatype:\n"
            "# - {name: M200c, unit: 1e+10 solMass / littleh, datatype: float64}\n"
            "# - {name: c, datatype: float64}\n# delimiter: ','\nM200c,c",
            lambda m: 0.7e-10 * m,
            {},
        ),
    ],
)
def test_mass_units_are_followed_wherever_they_are_stated(header, stored, keys, halos, histogram, write, load):
    target = load(write(f"{header}\n{rows(stored(halos[0]), halos[1], delimiter=',')}"), **keys)
    np.testing.assert_array_equal(target.counts, histogram(*halos))
    assert target.mass_definition == "200c"


@pytest.mark.parametrize(
    "content, words",
    [
        ("Mvir,c\n1e12,8\n", "target.mass_units"),
        ("Mvir [Msun h],c\n1e12,8\n", "target.mass_units"),
        ("Mvir [Msun],c\n12.1,8\n", "line 2: .* logarithms"),
        ("logMvir [Msun],c\n1e12,8\n", "line 2: .* logarithms"),
        ("Mvir [Msun],c\n1e12,1.1\n", "target.concentration_units"),
        ("M200 [Msun],c\n1e12,8\n", "target.mass_definition"),
        ("Mvir [Msun],c200\n1e12,8\n", "target.concentration_column_definition"),
        ("M200 [Msun],cvir\n1e12,8\n", "target.mass_column_definition"),
        ("Mvir [Msun],c,host_id\n1e12,8,4\n", "'host_id' may mark subhalos"),
        ("Mvir [Msun],c,is_central\n1e12,8,True\n", "target.host_value"),
        ("Mvir [Msun],c,DescID\n1e12,8,4\n", "nothing that marks subhalos"),
        ("Mvir [Msun],c,snap\n1e12,8,4\n1e12,8,5\n", "several snapshots"),
        ("Mvir [Msun],c,z\n" + "".join(f"1e12,8,0.{z:03}\n" for z in range(30)), "light cone"),
        ("Mvir [Msun],c,Rvir [kpc]\n" + "1e12,8,206.3\n" * 9, "definition vir, but with 200c"),
        ("Mvir [Msun],c,Rvir\n" + "1e12,8,26\n" * 9, "do not agree"),
        ("Mvir [Msun],Vmax\n1e12,150\n", "concentration_from = vmax"),
        ("Mvir [Msun],c\n1e12,8\n1e12,n/a\n", "line 3: 'c' is 'n/a'"),
        ("#ASDF 1.0.0\n1 2\n", "ASDF .* CSV or HDF5"),
        ("M500 [Msun],c\n1e12,8\n", "target.mass_definition"),
        ("M500 [Msun],c200c\n1e12,8\n", "500 times the critical or the mean"),
        ("# mass_definition = fof\nM [Msun],c\n1e12,8\n", "no mass definition 'fof'"),
        ("M200c [Msun],Mvir [Msun],c\n1e12,1e12,8\n", "target.mass_column"),
        ("Mvir [Msun],Rvir [Mpc],Rs [kpc]\n1e12,0.2,20\n", "one unit"),
        ("Mvir [Msun],c\n1e12,8\n\n1e12,nan\n", "line 4: 'c' is NaN"),
        ("Mvir [Msun],c\n#DIV/0!,8\n1e12,8\n", "line 2"),
        ("Mvir [Msun],c\n1e12,8\n1e12,8,5\n", "line 3"),
        ("Mvir [Msun],c,pid\n1e12,8,0\n", "Hosts have a parent of -1"),
        ("Mvir [Msun],c\n1e12,800\n", "outside c = 1 to 100"),
        ("weight,shape\n1e12,8\n", "columns are weight, shape"),
        ("1e12 8\n", "No line names"),
        (TREES[: TREES.index("#tree 8")], "2 of the 3 trees"),
    ],
)
def test_a_doubtful_catalogue_is_refused_with_its_cause(content, words, write, refusal):
    assert re.search(words, refusal(write(content)))


@pytest.mark.parametrize(
    "names, expected",
    [
        ("M500c [Msun],c500c,a,b", "500c"),
        ("m_2500crit [Msun],c,a,b", "2500c"),
        ("M180b [Msun],c180,a,b", "180m"),
        ("M200c [Msun],c200c,M500c [Msun],c500c", "200c"),
    ],
)
def test_any_overdensity_is_told_from_the_names(names, expected, write, load):
    path = write(f"{names.replace('a,b', 'u,v')}\n1e12,8,7e11,5\n")
    assert load(path).mass_definition == expected
    assert read_halos(settings(path))["concentration"].tolist() == [8]


def test_many_missing_concentrations_in_a_plain_table_are_warned_of(halos, write, load):
    mass, concentration = halos
    text = rows(mass, np.where(concentration < 7, -1, concentration))
    assert f"for {(concentration < 7).sum()} of 600 halos" in load(write(f"Mvir[Msun] c\n{text}")).warnings[0]


def test_a_concentration_in_another_definition_than_its_mass_is_converted(write):
    ratio = 200 / (18 * np.pi**2 - 82 * 0.7 - 39 * 0.7**2)
    expected = brentq(lambda c: NFWProfile.mu(c) / c**3 - ratio * NFWProfile.mu(8.0) / 8**3, 1, 20)
    keys = {"redshift": 0, "cosmology": {"omega_m": 0.3, "H0": 70}}
    for name, more in (("cvir", {}), ("c200", {"concentration_column_definition": "vir"})):
        read = read_halos(settings(write(f"M200c [Msun],{name}\n1e12,8\n"), **keys, **more))
        assert (read["mass"], read["concentration"]) == (pytest.approx(1e12), pytest.approx(expected, rel=1e-4))


@pytest.mark.parametrize("name, early, late", [("z", 2, 0), ("redshift", 2, 0), ("a", 1 / 3, 1)])
@pytest.mark.parametrize("block_bytes", [40, text.BLOCK_BYTES])
def test_one_of_several_snapshots_must_be_chosen(name, early, late, block_bytes, write, load, refusal, monkeypatch):
    path = write(f"Mvir [Msun],c,{name}\n" + f"1e12,8,{late}\n" * 9 + f"1e12,4,{early}\n" * 4)
    monkeypatch.setattr(text, "BLOCK_BYTES", block_bytes)
    assert "at z = 0, 2. Choose one with target.redshift" in refusal(path, redshift=None)
    assert [load(path, redshift=redshift).counts.sum() for redshift in (0, 2)] == [9, 4]


def test_padding_and_bad_values_in_dropped_rows_are_counted(write, load):
    lines = ["2e12,8,-1,1", "0,0,0,0", "nan,nan,nan,nan", "-99,-99,-99,-99", "2e12,-nan(ind),7,1", "1e9,inf,-1,1"]
    target = load(write("\n".join(["Mvir [Msun],c,pid,z", *lines, ""])), redshift=None, log10_mass_min=12)
    assert (target.counts.sum(), target.redshift) == (1, 1)
    assert "3 empty (padding, or no mass); 1 subhalos; 1 under" in target.describe()


@pytest.mark.parametrize(
    "column, keys",
    [([7, 7, 9], {}), ([-1, 7, -1], {}), ([0, 7, 0], {"host_value": 0}), ([True, False, True], {"host_value": 1})],
)
def test_a_named_parent_column_marks_hosts_in_the_usual_ways(column, keys, write):
    path = write("id,Mvir [Msun],c,link\n" + "".join(f"{7 + row},1e12,{5 + row},{column[row]}\n" for row in range(3)))
    assert read_halos(settings(path, parent_column="link", **keys))["concentration"].tolist() == [5, 7]


@pytest.mark.parametrize("name, radius", [("Rvir", 0.2), ("Rvir [kpc/h]", 200), ("Rvir [kpc]", 142.8)])
def test_a_radius_that_fits_its_mass_in_any_usual_unit_passes(name, radius, write, load):
    assert load(write(f"Mvir [Msun],c,{name}\n" + f"8.1e11,8,{radius}\n" * 30), redshift=1.0).warnings == ()


def test_noise_wider_than_the_data_is_warned_of(halos, write, load, caplog):
    path = write(rockstar(*halos, PID=-1))
    assert load(path, **FROM_HEADER).warnings == ()
    assert "noise alone exceeds" in load(path, noise_amplitude=0.2, **FROM_HEADER).warnings[0]
    assert "noise alone exceeds" in caplog.text


def test_densities_that_do_not_sum_to_one_are_curvature_unless_a_key_explains_them(halos, write, load):
    path = write(rockstar(*halos, PID=-1).replace("Ol = 0.75", "Ol = 0.73"))

    def read(**keys):
        target = load(path, **FROM_HEADER | {"cosmology": FROM_HEADER["cosmology"] | keys})
        return target.cosmology.omega_m, target.cosmology.omega_k, "curved" in "".join(target.warnings)

    assert read() == (0.25, 0.02, True)
    assert read(omega_k=0) == (0.25, 0, False)
    assert read(omega_m=0.27) == (0.27, 0, False)
    assert read(neutrino_mass=0.02 * 93.14 * 0.5**2) == (0.27, 0, False)


@pytest.mark.parametrize(
    "header, expected",
    [
        ("w0 = -0.8; wa = -0.5", {"w0": -0.8, "wa": -0.5}),
        ("w = -0.9", {"w0": -0.9}),
        ("w = 20; n_eff = -2.1", {"w0": -1, "n_eff": 3.046}),
        ("Omega_L = 0.75; Omega_k = -0.05", {"omega_k": -0.05}),
        ("Omega_L = 0.7; Omega_k = -8e-5", {"omega_k": 0}),
        ("M_nu = 0.3 eV", {"omega_m": 0.3, "neutrino_mass": 0.3}),
        ("Omega_L = 0.69; Omega_nu = 0.01", {"omega_m": 0.31, "neutrino_mass": 0.45639, "omega_k": 0}),
        ("Omega_L = 0.7; Omega_nu = 0.01", {"omega_m": 0.3, "neutrino_mass": 0.45639}),
        ("M_nu = 60 meV", "'60 meV' is not understood"),
        ("w0 = (0.9)", "set target.cosmology.w0"),
        ("w0 = -0.1", "w0 = -0.1, but"),
        ("w0 = -0.5; wa = 1", "dark energy would rule"),
        ("Omega_L = 0.6; Omega_k = 0", "do not sum to 1 with its omega_k"),
    ],
)
def test_the_background_in_a_header_is_used_or_refused(header, expected, write, load, refusal):
    path = write(f"# Omega_m = 0.3; h = 0.7; {header}\nMvir [Msun],c\n1e12,8\n")
    keys = {"cosmology": FROM_HEADER["cosmology"]}
    if isinstance(expected, str):
        assert expected in refusal(path, **keys)
    else:
        cosmology = load(path, **keys).cosmology
        assert {key: getattr(cosmology, key) for key in expected} == pytest.approx(expected)


def test_crossing_times_follow_the_dark_energy(write, load):
    cosmology = {"omega_m": 0.3, "H0": 70, "w0": -0.7, "wa": -0.6} | FROM_HEADER["cosmology"]
    keys = {"redshift": 1.0, "relaxation_time": None, "relaxation_crossings": 1.0, "cosmology": cosmology}
    expected = 0.2 / Flatw0waCDM(70, 0.3, w0=-0.7, wa=-0.6).H(1.0).to_value("1/Gyr")
    assert load(write("Mvir [Msun],c\n1e12,8\n"), **keys).relaxation_time == pytest.approx(expected)


@pytest.mark.parametrize("compound", [False, True])
def test_hdf5_columns_are_found_in_any_group(compound, halos, histogram, tmp_path, load):
    columns = {"Mvir": halos[0] * 0.7, "log10_cvir": np.log10(halos[1])}
    with h5py.File(tmp_path / "halos.h5", "w") as file:
        file.create_group("Header").attrs.update({"Redshift": 2.0, "mass_units": "Msun/h"})
        if compound:
            file["halos"] = np.rec.fromarrays(columns.values(), names=list(columns))
        else:
            file.create_group("halos").update(columns)
    target = load(tmp_path / "halos.h5", redshift=None)
    np.testing.assert_array_equal(target.counts, histogram(*halos))
    assert target.redshift == 2


def test_automatic_bins_start_at_the_lightest_halo_and_skip_empty_masses(write, load):
    path = write("logMvir [Msun] c\n11.22 10\n12.7 10\n")
    assert load(path).mass_bins.tolist() == [[11.2, 11.5], [12.5, 13]]
    chosen = load(path, log10_mass_min=11.1, log10_mass_max=12.8, mass_bin_width=1, concentration_bins=2)
    assert chosen.mass_bins.tolist() == [[11.1, 12.1], [12.1, 12.8]]
    assert chosen.counts.tolist() == [[0, 1], [0, 1]]


def test_trees_give_the_hosts_of_one_snapshot(write, refusal):
    path = write(TREES)
    assert read_halos(settings(path))["concentration"].tolist() == [10, 5]
    assert read_halos(settings(path, redshift=1.0))["mass"] == pytest.approx([1.8e11, 1e12])
    assert "nearest is at 0.2500" in refusal(path, redshift=0.4)


def test_a_tree_whose_main_branch_lately_doubled_is_not_relaxed(write):
    assert read_halos(settings(write(TREES), relaxation_time=5.0))["concentration"].tolist() == [10]


def test_main_branches_follow_the_most_massive_progenitors_of_hosts(write, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 200)
    branches = read_main_branches(settings(write(TREES)))
    assert branches.scale_factors.tolist() == [0.5, 0.8, 1]
    np.testing.assert_allclose(branches.mass, [[1e12, np.nan, 1.6e12], [np.nan, 2e11, 8e11]])
    np.testing.assert_allclose(branches.scale_radius, [[0.03, np.nan, 0.04], [np.nan, 0.04, 0.064]])


def test_the_published_excerpts_agree_with_numpy(nbody_data, load):
    trees, hlist = expand_source(str(nbody_data / "rockstar"))
    pid, phantom, mass, radius, scale_radius = np.loadtxt(hlist, usecols=(5, 8, 10, 11, 12)).T
    kept = (pid == -1) & (phantom == 0)
    read = read_halos(settings(hlist))
    np.testing.assert_allclose(read["mass"], mass[kept] / 0.68)
    np.testing.assert_allclose(read["concentration"], (radius / scale_radius)[kept])
    branch = read_main_branches(settings(trees)).mass
    np.testing.assert_allclose(branch, [np.loadtxt(trees, usecols=11)[::-1] / 0.7])
    targets = [load(path, particle_mass=2e8, **FROM_HEADER) for path in (trees, hlist)]
    assert [target.redshift for target in targets] == pytest.approx([0, 11.8008], abs=1e-4)
