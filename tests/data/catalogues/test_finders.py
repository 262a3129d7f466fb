import runpy
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from halocal.data import DataError, TargetSettings, describe_source, expand_source, load_target, read_halos
from halocal.data.catalogues.finders import all_finders
from halocal.data.files import hdf5_table

layouts = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("layouts.py"))))
WRITERS = [(finder, writer) for finder, writers in layouts.LAYOUTS.items() for writer in writers]
each_layout = pytest.mark.parametrize("finder, writer", WRITERS, ids=[writer.__name__ for _, writer in WRITERS])
NO_COSMOLOGY = {"uchuu", "ahf", "ahf_mpi", "halotools", "halotools_text", "plain_table"}
WITH_PARTICLE_MASS = {"Rockstar", "AHF", "Subfind"}


@pytest.fixture
def population(seed):
    return layouts.Population(np.random.default_rng(seed))


def keys_for(path, halos, writer=layouts.ahf, **keys):
    """Only what the layout cannot say is given."""
    cosmology = {"omega_b": 0.045, "sigma8": 0.8, "ns": 1.0}
    if writer.__name__ in NO_COSMOLOGY:
        cosmology |= {"omega_m": halos.omega_m, "H0": 100 * halos.h}
    return TargetSettings(source=str(path), cosmology=cosmology, **keys)


def test_every_finder_has_a_layout_here():
    assert {finder.name for finder in all_finders()} < layouts.LAYOUTS.keys()


@each_layout
@settings(max_examples=4, deadline=None, database=None)
@given(
    draw=st.integers(0, 2**32),
    redshift=st.integers(0, 4000).map(lambda thousandths: thousandths / 1000),
    omega_m=st.floats(0.2, 0.4),
    h=st.floats(0.6, 0.8),
    definition=st.sampled_from(["vir", "200c", "200m", "500c"]),
    kind=st.sampled_from([None, "vmax"]),
)
def test_one_population_gives_one_target_in_every_layout(
    finder, writer, tmp_path_factory, seed, draw, redshift, omega_m, h, definition, kind
):
    halos = layouts.Population(np.random.default_rng([seed, draw]), 30, redshift, omega_m, h)
    path = writer(halos, folder := tmp_path_factory.mktemp("snapshot"))
    keys = {"mass_definition": definition, "concentration_from": kind, "log10_mass_min": 11, "noise": "none"}
    mass, concentration = halos.mass[definition][halos.is_host] / h, halos.concentration[definition][halos.is_host]

    # Under 1% of a radius, AHF's 200c passes for 200m at high redshift.
    tolerance = 0.02 if writer is layouts.ahf else 2e-3
    read = read_halos(keys_for(path, halos, writer, **keys))
    assert_allclose(read["mass"], mass, rtol=tolerance)
    assert_allclose(read["concentration"], concentration, rtol=tolerance)

    (source,) = expand_source(str(folder))
    target = load_target(keys_for(source, halos, writer, **keys))
    edges = np.arange(11, 15.1, 0.5), np.linspace(0, 2, 41)
    counts = np.histogram2d(np.log10(read["mass"]), np.log10(read["concentration"]), edges)[0]
    assert target.counts.tolist() == counts[counts.any(axis=1)].tolist()
    assert (target.redshift, target.cosmology.omega_m, target.cosmology.h) == pytest.approx(
        (redshift, omega_m, h), abs=1e-6
    )
    assert (target.mass_definition, target.warnings) == (definition, ())
    assert f"from {finder}." in target.describe()
    if finder in WITH_PARTICLE_MASS:
        assert target.particle_mass == pytest.approx(layouts.PARTICLE_MASS / h, rel=1e-4)
    if kind or finder in ("AHF", "Subfind"):
        assert target.concentration_kind == "vmax"


@pytest.mark.parametrize("definition", ["vir", "200c", "200m", "500c"])
def test_the_overdensity_of_ahf_is_measured(definition, population, tmp_path):
    target = load_target(keys_for(layouts.ahf(population, tmp_path, definition), population))
    assert target.mass_definition == definition


def test_an_unnamed_overdensity_of_ahf_is_converted_on_request(population, tmp_path):
    path = layouts.ahf(population, tmp_path, "1000c")
    with pytest.raises(DataError, match=r"(?s)target.mass_definition.* 1000 times the critical"):
        load_target(keys_for(path, population))
    read = read_halos(keys_for(path, population, mass_definition="vir"))
    assert_allclose(read["concentration"], population.concentration["vir"][:40], rtol=2e-3)


def test_a_column_named_mvir_that_holds_m200c_is_noticed(population, tmp_path):
    population.mass["vir"], population.radius["vir"] = population.mass["200c"], population.radius["200c"]
    path = layouts.hlist(population, tmp_path)
    with pytest.raises(DataError, match="definition vir, but with 200c"):
        read_halos(keys_for(path, population))
    target = load_target(keys_for(path, population, mass_column_definition="200c", noise="none"))
    assert (target.mass_definition, target.warnings) == ("200c", ())


@pytest.mark.parametrize(
    "version, written, is_halved",
    [
        ("0.99.9-RC2+", 0.28, True),
        ("0.99.5", 0.28, True),
        ("0.99.9-RC3+", 0.28, False),
        ("?", 0.28, True),
        ("?", 0.56, False),
    ],
)
def test_the_halved_energy_ratio_of_old_rockstar_is_mended(version, written, is_halved, population, tmp_path):
    read = read_halos(keys_for(layouts.rockstar_list(population, tmp_path, version, written), population))
    assert_allclose(read["virial_ratio"], 2 * written * (2 if is_halved else 1))
    assert_allclose(read["spin"], 0.04 * (np.sqrt(0.44 / 1.44) if is_halved else 1))


@pytest.mark.parametrize("writer", [layouts.illustris, layouts.velociraptor, layouts.rockstar_hdf5])
def test_a_snapshot_that_lacks_an_announced_piece_is_refused(writer, population, tmp_path):
    writer(population, tmp_path).unlink()
    with pytest.raises(DataError, match="3 files"):
        read_halos(keys_for(tmp_path, population))


def test_a_gap_among_pieces_is_warned_of_and_a_fault_names_its_piece(population, tmp_path):
    path = layouts.rockstar_ascii(population, tmp_path)
    (tmp_path / "halos_7.2.ascii").unlink()
    assert "Only 3 of the snapshot's 4" in load_target(keys_for(path, population)).warnings[0]
    path.write_text(path.read_text() + "1 2 3\n")
    with pytest.raises(DataError, match=r"halos_7\.3\.ascii, line 40"):
        load_target(keys_for(tmp_path / "halos_7.0.ascii", population))


def test_a_folder_gives_each_snapshot_once(population, tmp_path, caplog):
    layouts.rockstar_ascii(population, tmp_path)
    best = layouts.rockstar_list(population, tmp_path)
    assert expand_source(str(tmp_path)) == [str(best)] and not caplog.text
    layouts.hlist(population, tmp_path)
    assert len(expand_source(str(tmp_path))) == 2 and "count twice" in caplog.text


def test_snapshots_that_were_joined_end_to_end_are_refused(population, tmp_path):
    first = layouts.rockstar_parents(population, tmp_path).read_text()
    (path := tmp_path / "joined.list").write_text(2 * first)
    assert len(read_halos(keys_for(path, population))["mass"]) == 80
    path.write_text(first + first.replace("#a = 0.6", "#a = 0.5"))
    with pytest.raises(DataError, match=r"line 71: a = 0\.5.* another snapshot"):
        read_halos(keys_for(path, population))


def test_subfind_finds_centrals_across_chunks_and_doubts_a_vmax_that_ignores_mass(population, tmp_path, monkeypatch):
    monkeypatch.setattr(hdf5_table, "CHUNK_ROWS", 16)
    path = layouts.illustris(population, tmp_path)
    assert_allclose(
        read_halos(keys_for(path, population))["concentration"], population.concentration["vir"][:40], rtol=2e-3
    )
    population.vmax[:] = 200
    target = load_target(keys_for(layouts.illustris(population, tmp_path), population))
    assert target.concentration_kind == "rmax" and "does not rise" in target.warnings[0]


def test_a_vmax_in_another_unit_is_refused(population, tmp_path):
    population.vmax /= 1000
    with pytest.raises(DataError, match="physical km/s"):
        read_halos(keys_for(layouts.illustris(population, tmp_path), population))


def test_velociraptor_without_its_newer_concentrations_uses_vmax(population, tmp_path):
    path = layouts.velociraptor(population, tmp_path)
    for piece in tmp_path.iterdir():
        with h5py.File(piece, "a") as file:
            del file["cNFW_BN98"], file["cNFW_200crit"], file["cNFW_200mean"]
    assert_allclose(
        read_halos(keys_for(path, population))["concentration"], population.concentration["vir"][:40], rtol=2e-3
    )
    with pytest.raises(DataError, match="mass_column_definition"):
        read_halos(keys_for(path, population, mass_column="Mvir"))


def edited(folder, edit):
    for piece in folder.glob("*"):
        with h5py.File(piece, "a") as file:
            edit(file)


@pytest.fixture
def diffuse(seed):
    """At z = 2, with many halos whose Vmax is hardly over their circular velocity, or lies outside them."""
    return layouts.Population(np.random.default_rng(seed), 200, 2.0, concentrations=(1.5, 8))


@pytest.mark.parametrize("writer", [layouts.illustris, layouts.gadget4, layouts.gadget4_without_h])
@pytest.mark.parametrize("kind", ["rmax", "vmax"])
def test_the_radius_of_vmax_is_comoving_in_illustris_and_physical_in_gadget4(writer, kind, diffuse, tmp_path):
    read = read_halos(keys_for(writer(diffuse, tmp_path), diffuse, concentration_from=kind))
    assert_allclose(read["concentration"], diffuse.concentration["vir"][:200], rtol=1e-4 if kind == "rmax" else 0.02)


def test_a_radius_of_vmax_in_the_wrong_unit_is_not_trusted(diffuse, tmp_path):
    diffuse.rmax *= 3
    path = layouts.illustris(diffuse, tmp_path)
    assert "0.33 times those from" in load_target(keys_for(path, diffuse, concentration_from="rmax")).warnings[0]
    true = diffuse.concentration["vir"][:200]
    assert_allclose(read_halos(keys_for(path, diffuse))["concentration"][true > 3], true[true > 3], rtol=2e-3)


@pytest.mark.parametrize("definition", ["vir", "200c"])
def test_halos_that_velociraptor_gives_no_concentration_take_one_from_vmax(definition, diffuse, tmp_path):
    true = {name: values.copy() for name, values in diffuse.concentration.items()}
    squared = diffuse.vmax**2 / (layouts.G * diffuse.mass["200c"] / diffuse.radius["200c"] / diffuse.scale)
    diffuse.particles[:3] = 99
    for values in diffuse.concentration.values():
        values[(squared <= 1.05) | (diffuse.particles < 100)] = 0
    keys = keys_for(layouts.velociraptor(diffuse, tmp_path), diffuse, mass_definition=definition, noise="none")
    assert np.mean(squared <= 1.05) > 0.25
    assert_allclose(read_halos(keys)["concentration"], true[definition][3:200], rtol=0.02)
    assert "3 with no concentration, as they have under 100 particles" in load_target(keys).describe()

    edited(tmp_path, lambda file: [file.pop(name) for name in ("Vmax", "Rmax")])
    assert "biased high" in load_target(keys).warnings[0]


def test_halos_that_ahf_gives_no_concentration_are_kept(diffuse, tmp_path):
    true = diffuse.concentration["200c"].copy()
    diffuse.concentration["200c"][true < 2.2] = -1
    read = read_halos(keys_for(layouts.ahf(diffuse, tmp_path), diffuse))
    assert_allclose(read["concentration"], true[:200], rtol=0.02)


@pytest.mark.parametrize("groups, subhalos", [(1, 1), (0, 0), (2, 0), (0, 2)])
def test_a_first_piece_may_hold_one_group_or_none(groups, subhalos, population, tmp_path):
    layouts.gadget4(population, tmp_path)
    first, second = (h5py.File(path, "a") for path in sorted(tmp_path.iterdir())[:2])
    with first, second:
        for folder, kept in (("Group", groups), ("Subhalo", subhalos)):
            for name in list(first[folder]):
                values = np.append(first[folder].pop(name), second[folder].pop(name))
                second[folder][name] = values[kept:]
                if kept:
                    first[folder][name] = values[:kept]
    keys = keys_for(tmp_path, population)
    assert load_target(keys).particle_mass == pytest.approx(layouts.PARTICLE_MASS / population.h, rel=1e-4)
    assert_allclose(read_halos(keys)["concentration"], population.concentration["vir"][:40], rtol=2e-3)


@pytest.mark.parametrize("group", ["BoundSubhalo", "BoundSubhaloProperties"])
@pytest.mark.parametrize("baryons", [0, 0.03])
def test_soap_gives_its_particle_mass_through_lossy_compression(group, baryons, population, tmp_path):
    mass = population.particles * 6.72e-3 * (1 + baryons * np.cos(population.row))
    mantissa, exponent = np.frexp(mass)
    with h5py.File(path := layouts.soap(population, tmp_path), "a") as file:
        file[f"{group}/TotalMass"] = np.ldexp(np.round(mantissa * 2**10) / 2**10, exponent)
        file[f"{group}/NumberOfDarkMatterParticles"] = population.particles
    found = load_target(keys_for(path, population, noise="none")).particle_mass
    assert found == (0 if baryons else pytest.approx(6.72e7, rel=5e-4))


@pytest.mark.parametrize(
    "writer, group, stated, expected",
    [
        (layouts.soap, "Cosmology", {"w_0": [-0.8], "w_a": [0.2], "w": [-0.73]}, {"w0": -0.8, "wa": 0.2}),
        (layouts.soap, "Cosmology", {"Omega_k": [0.01], "Omega_lambda": [0.69]}, {"omega_k": 0.01}),
        (
            layouts.soap,
            "Cosmology",
            {"Omega_m": [0.2986853], "Omega_nu_0": [0.0013147], "deg_nu_tot": [1.0]},
            {"omega_m": 0.3, "neutrino_mass": 0.06, "neutrino_species": 1},
        ),
        (
            layouts.velociraptor,
            "SimulationInfo",
            {"w_of_DE": "-0.900000", "Omega_Lambda": "0.000000", "Omega_DE": "0.700000"},
            {"w0": -0.9, "omega_k": 0},
        ),
        (layouts.velociraptor, "Configuration", {"Omega_nu": "0.001315"}, {"omega_m": 0.301315, "neutrino_mass": 0.06}),
        (layouts.gadget4, "Parameters", {"OmegaLambda": 0.68}, {"omega_k": 0.02}),
    ],
)
def test_the_background_of_a_finder_is_used(writer, group, stated, expected, population, tmp_path):
    path = writer(population, tmp_path)
    edited(tmp_path, lambda file: file.require_group(group).attrs.update(stated))
    cosmology = load_target(keys_for(path, population, writer, noise="none")).cosmology
    assert {key: getattr(cosmology, key) for key in expected} == pytest.approx(expected, rel=1e-3)


def test_rockstars_dark_energy_is_read_from_the_configuration_beside_it(population, tmp_path):
    (tmp_path / "rockstar.cfg").write_text('FILE_FORMAT = "GADGET2"\nOm = 0.27\nW0 = -0.9\nWA = 0.1\n')
    path = layouts.rockstar_parents(population, tmp_path)
    cosmology = load_target(keys_for(path, population, layouts.rockstar_parents)).cosmology
    assert (cosmology.omega_m, cosmology.w0, cosmology.wa) == (0.3, -0.9, 0.1)


def test_two_kinds_of_dark_energy_are_refused(population, tmp_path):
    path, stated = layouts.velociraptor(population, tmp_path), {"w_of_DE": -0.5, "Omega_Lambda": 0.5, "Omega_DE": 0.2}
    edited(tmp_path, lambda file: file["SimulationInfo"].attrs.update(stated))
    with pytest.raises(DataError, match="one kind of dark energy"):
        read_halos(keys_for(path, population))


def test_show_names_the_finder_its_columns_and_its_hosts_and_draws_them(population, tmp_path, halocal):
    done = halocal("data", "show", layouts.soap(population, tmp_path), "--plot", "seen.png")
    for words in ("from SOAP", "SO/BN98/Concentration", "InputHalos/IsCentral = 1", "target.cosmology.sigma8"):
        assert words in done.stdout
    assert (tmp_path / "seen.png").read_bytes().startswith(b"\x89PNG")
    assert "target.mass_definition" not in describe_source(
        TargetSettings(source=str(layouts.ahf(population, tmp_path)))
    )
