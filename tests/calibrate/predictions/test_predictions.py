import csv

import h5py
import numpy as np
import pytest

from halocal.calibrate import InputError, Predictor
from halocal.calibrate.config.loading import PRESETS
from halocal.model import COCO, MULTIDARK, get_profile

pytestmark = pytest.mark.filterwarnings("ignore:Some halos are outside")


@pytest.fixture
def coarse(seed):
    return {"trees.resolution": 0.01, "seed": seed}


def test_a_catalogue_is_the_same_halos_in_every_mass_definition(coarse):
    from colossus.cosmology import cosmology
    from colossus.halo import mass_defs

    before, predictor = cosmology.current_cosmo, Predictor(settings=coarse)
    halos = predictor.catalogue(1e12, 200, redshift=0.5, definition="200m")
    assert np.median(halos["mass"]) == pytest.approx(1e12, rel=0.02)
    assert halos["concentration"] * halos["scale_radius"] == pytest.approx(
        COCO.halo_radius(halos["mass"], 0.5, "200m"), rel=1e-3
    )
    try:
        cosmology.setCosmology(
            "coco", Om0=0.272, Ob0=0.04455, H0=70.4, sigma8=0.81, ns=0.967, relspecies=False, persistence=""
        )
        mass, _, concentration = mass_defs.changeMassDefinition(
            halos["mass"], halos["concentration"], 0.5, "200m", "vir"
        )
    finally:
        cosmology.current_cosmo = before
    virial = predictor.catalogue(mass.mean(), 200, redshift=0.5)
    assert mass == pytest.approx(mass.mean(), rel=1e-3)
    assert np.median(concentration / virial["concentration"]) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("options", [{}, {"definition": "500c", "redshift": 2.0, "particle_mass": 1e9}])
def test_a_catalogue_has_the_peak_of_each_halos_rotation_curve(options, coarse):
    halos = Predictor(settings=coarse).catalogue(1e12, 5, **options)
    x, c = np.geomspace(0.5, 5, 8001)[:, None], halos["concentration"]
    inside = halos["mass"] * (np.log1p(x) - x / (1 + x)) / (np.log1p(c) - c / (1 + c))
    speed = np.sqrt(4.30091e-9 * inside / (x * halos["scale_radius"]))
    assert halos["vmax"] == pytest.approx(speed.max(axis=0), rel=1e-3)
    assert halos["rmax"] == pytest.approx(x[speed.argmax(axis=0), 0] * halos["scale_radius"], rel=1e-3)


def test_histories_end_at_the_catalogue_and_pass_half_mass_at_the_formation_time(coarse):
    predictor = Predictor(parameters={"added_scatter": 0.1}, settings=coarse)
    grid = np.linspace(0, 4, 201)
    halos, rows = predictor.catalogue(1e12, 30), predictor.histories(1e12, 30, redshifts=grid)
    assert rows["concentration"][rows["redshift"] == 0] == pytest.approx(halos["concentration"], rel=1e-4)
    for halo, formed in enumerate(halos["formation_redshift"]):
        mass, redshift = (rows[name][rows["halo"] == halo] for name in ("mass", "redshift"))
        assert (np.diff(mass) < 0).all()
        assert redshift[mass > 5e11][-1] == pytest.approx(min(formed, 4), abs=0.021)


def test_the_relation_has_the_check_values_at_each_resolution(seed):
    for resolution, means in ((1e-2, [1.118, 0.892]), (1e-3, [1.103, 0.884])):
        predictor = Predictor(settings={"trees.resolution": resolution, "trees.environment": 0, "seed": seed})
        halos = predictor.catalogue([5e9, 1e12], 1500)
        converted = get_profile("nfw").convert(halos["concentration"], 200 / 97.3)[0]
        assert np.log10(converted).reshape(2, -1).mean(axis=1) == pytest.approx(
            means, abs=0.008 + 4 * 0.105 / np.sqrt(1500)
        )


def test_cosmology_and_redshift_move_the_relation_as_they_should(coarse):
    def mean(redshift=0.0, **changes):
        return Predictor(settings=coarse, cosmology=changes).relation(1e12, 400, redshift=redshift)[
            "mean_concentration"
        ][0]

    assert mean(redshift=1.0) < 0.8 * mean() < 0.76 * mean(sigma8=1.0)


def test_bands_over_a_posterior_bracket_its_mean_and_close_when_its_parameters_are_fixed(finished):
    banded = Predictor(finished.folder).relation([1e10, 1e12], 200)
    assert (banded["scatter_low"] < banded["scatter"]).all() and (banded["scatter"] < banded["scatter_high"]).all()
    fixed = {name: estimate["mean"] for name, estimate in finished.summary["parameters"].items()}
    closed = Predictor(finished.folder, fixed, draws=3).relation([1e10, 1e12], 200)
    assert closed["scatter_low"] == pytest.approx(banded["scatter"])
    assert closed["scatter_high"] == pytest.approx(banded["scatter"])


def test_an_unfinished_run_gives_no_bands(copy_of_run):
    for path in sorted(copy_of_run.glob("checkpoint/steps-*"))[9:]:
        path.unlink()
    with pytest.raises(InputError, match="halocal resume"):
        Predictor(copy_of_run)


def test_noise_has_the_published_width(coarse):
    predictor = Predictor(settings=coarse)
    true, seen = (
        predictor.catalogue(1e12, 3000, definition="200c", **noise)
        for noise in ({}, {"particle_mass": 1e8, "noise": "coco"})
    )
    x = np.log10(true["concentration"])
    width = 10 ** (-0.20 + 1.46 * x - 0.25 * x**2 - 0.54 * np.log10(true["mass"] / 1e8))
    pulls = (np.log10(seen["concentration"]) - x) / width
    assert pulls.std() == pytest.approx(1, abs=4 / np.sqrt(6000))
    assert np.corrcoef(pulls, np.log(seen["spin"] / true["spin"]))[0, 1] < -0.3


def test_commands_write_the_same_catalogue_as_csv_and_hdf5(halocal, finished, tmp_path):
    arguments = "catalogue", finished.folder, "--mass-range", 1e11, 1e13, "--count", 20, "--draws", 4
    rows = list(csv.DictReader(halocal(*arguments).stdout.splitlines()))
    assert halocal(*arguments, "--out", "halos.hdf5").returncode == 0
    with h5py.File(tmp_path / "halos.hdf5") as file:
        assert file["mass"].attrs["units"] == "Msun"
        for name in ("mass", "concentration_high", "scale_radius", "spin", "formation_time"):
            assert file[name][:] == pytest.approx([float(row[name]) for row in rows], rel=1e-6)


def test_added_scatter_is_added_in_quadrature(coarse):
    plain, blurred = (
        np.log10(Predictor(parameters={"added_scatter": added}, settings=coarse).catalogue(1e12, 2000)["concentration"])
        for added in (0.0, 0.2)
    )
    assert (blurred - plain).mean() == pytest.approx(0, abs=4 * 0.2 / np.sqrt(2000))
    assert (blurred - plain).std() == pytest.approx(0.2, rel=4 / np.sqrt(4000))
    assert np.corrcoef(plain, blurred - plain)[0, 1] == pytest.approx(0, abs=4 / np.sqrt(2000))


def relaxation_time(halos, redshift):
    """1.25 times 2 R/V, in Gyr, by astropy."""
    from astropy import constants, units

    radius = halos["concentration"] * halos["scale_radius"] * units.Mpc
    return (2.5 * np.sqrt(radius**3 / (constants.G * halos["mass"] * units.Msun))).to_value("Gyr")


@pytest.mark.parametrize("request_", [{"mass": 3e13}, {"mass_range": (1e13, 1e15)}])
def test_relaxed_halos_are_those_that_a_cut_on_the_whole_catalogue_leaves(coarse, request_):
    predictor = Predictor(settings=coarse)
    everything = predictor.catalogue(count=3000, redshift=1.0, **request_)
    relaxed = predictor.catalogue(count=1000, redshift=1.0, relaxed=True, **request_)
    kept = COCO.age(1.0) - everything["formation_time"] > relaxation_time(everything, 1.0)
    assert 0.1 < kept.mean() < 0.8 and relaxed["mass"].size == 1000
    assert (COCO.age(1.0) - relaxed["formation_time"] > 0.998 * relaxation_time(relaxed, 1.0)).all()
    for name in ("mass", "concentration", "formation_time"):
        cut, chosen = np.log10(everything[name][kept]), np.log10(relaxed[name])
        error = cut.std() * np.sqrt(1 / cut.size + 1 / chosen.size)
        assert chosen.mean() == pytest.approx(cut.mean(), abs=4 * error + 1e-6)
    if "mass" in request_:
        share = predictor.relation(3e13, 1000, redshift=1.0, relaxed=True)["relaxed_share"][0]
        assert share == pytest.approx(kept.mean(), abs=4 * 0.5 * np.sqrt(1 / 3000 + 1 / 1000))


def test_where_hardly_any_halo_is_relaxed_a_catalogue_is_refused_and_a_relation_warns(coarse):
    predictor = Predictor(settings=coarse)
    with pytest.raises(InputError, match="Under 1 in 500"):
        predictor.catalogue(1e15, 10, redshift=4.0, relaxed=True)
    with pytest.warns(UserWarning, match="stand in"):
        assert 1 < predictor.relation(1e15, 10, redshift=4.0, relaxed=True)["median_concentration"][0] < 5


@pytest.mark.parametrize("preset", sorted(name for name in PRESETS if not name.startswith("_")))
def test_no_preset_needs_a_file_or_the_network(preset, coarse, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("socket.socket", None)
    predictor = Predictor(preset, settings=coarse)
    assert 6 < predictor.relation(1e12, 100)["median_concentration"][0] < 16
    hubble = {"universal": 67.66, "assembly": 67.66, "multidark": MULTIDARK.H0}
    assert hubble.get(preset, COCO.H0) == predictor.cosmology.H0


def test_universal_gives_bands_from_its_shipped_posterior_and_warns_beyond_its_range(halocal, seed):
    line = "relation", "universal", "--relaxed", "--count", 50, "--draws", 8, "--set", f"seed={seed}"
    inside = halocal(*line, "--mass", "1e10,1e13", "--cosmology", "multidark", "--cosmology", "sigma8=0.8")
    assert inside.returncode == 0 and inside.stderr == ""
    for row in csv.DictReader(inside.stdout.splitlines()):
        low, high = (float(row[f"mean_log10_concentration_{end}"]) for end in ("low", "high"))
        assert 0 < high - low < 0.02
    assert halocal(*line, "--mass", 1e7, "--redshift", 5).stderr.startswith("Warning: Some halos are outside")


def test_halos_too_light_for_the_spectrum_are_named(coarse):
    with pytest.warns(UserWarning, match="too light to exist"):
        Predictor(cosmology={"wdm_mass": 1.0}, settings=coarse).relation([1e6, 1e12], 10)


def test_astropy_quantities_are_converted_and_tables_give_them_back(coarse):
    from astropy import units
    from astropy.cosmology.units import littleh

    predictor = Predictor(settings=coarse)
    plain = predictor.catalogue(1e12, 5, particle_mass=1e8)
    table = predictor.catalogue((1e12 * units.Msun).to("kg"), 5, particle_mass=0.704e8 * units.Msun / littleh)
    assert table["concentration"] == pytest.approx(plain["concentration"])
    assert table.to_astropy()["scale_radius"].to_value("kpc") == pytest.approx(1000 * plain["scale_radius"])
    frame = table.to_pandas()
    assert frame["mass"].to_numpy() == pytest.approx(plain["mass"]) and frame.attrs["units"]["mass"] == "Msun"
    with pytest.raises(InputError, match="cannot be converted to Msun"):
        predictor.relation(1e12 * units.km)


def test_a_table_shows_its_ends_and_keeps_text_as_text():
    from halocal.calibrate import Table

    table = Table({"source": "=<b>", "mass": np.arange(1000.0)})
    assert repr(table).splitlines()[:2] == ["Table of 1000 rows", "source  mass"]
    assert repr(table).splitlines()[-1].split() == ["=<b>", "999"] and len(repr(table).splitlines()) == 14
    assert "<th>Msun</th>" in table._repr_html_() and "<b>" not in table._repr_html_()
    assert table.to_csv().splitlines()[1] == "'=<b>,0"
