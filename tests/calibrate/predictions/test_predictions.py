import csv

import h5py
import numpy as np
import pytest

from halocal.calibrate import InputError, Predictor
from halocal.model import COCO, get_profile

COARSE = {"trees.resolution": 0.01}


def test_a_catalogue_is_the_same_halos_in_every_mass_definition():
    from colossus.cosmology import cosmology
    from colossus.halo import mass_defs

    before, predictor = cosmology.current_cosmo, Predictor(settings=COARSE)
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


def test_histories_end_at_the_catalogue_and_pass_half_mass_at_the_formation_time():
    predictor, grid = Predictor(settings=COARSE), np.linspace(0, 4, 201)
    halos, rows = predictor.catalogue(1e12, 30), predictor.histories(1e12, 30, redshifts=grid)
    assert rows["concentration"][rows["redshift"] == 0] == pytest.approx(halos["concentration"], rel=1e-4)
    for halo, formed in enumerate(halos["formation_redshift"]):
        mass, redshift = (rows[name][rows["halo"] == halo] for name in ("mass", "redshift"))
        assert (np.diff(mass) < 0).all()
        assert redshift[mass > 5e11][-1] == pytest.approx(min(formed, 4), abs=0.021)


def test_the_relation_has_the_check_values_at_each_resolution():
    for resolution, means in ((1e-2, [1.118, 0.892]), (1e-3, [1.103, 0.884])):
        predictor = Predictor(settings={"trees.resolution": resolution, "trees.environment": 0})
        halos = predictor.catalogue([5e9, 1e12], 1500)
        converted = get_profile("nfw").convert(halos["concentration"], 200 / 97.3)[0]
        assert np.log10(converted).reshape(2, -1).mean(axis=1) == pytest.approx(means, abs=0.018)


def test_cosmology_and_redshift_move_the_relation_as_they_should():
    def mean(redshift=0.0, **changes):
        return Predictor(settings=COARSE, cosmology=changes).relation(1e12, 400, redshift=redshift)[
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


def test_noise_has_the_published_width():
    predictor = Predictor(settings=COARSE)
    true, seen = (
        predictor.catalogue(1e12, 3000, definition="200c", particle_mass=particle, noise="coco")
        for particle in (None, 1e8)
    )
    x = np.log10(true["concentration"])
    width = 10 ** (-0.20 + 1.46 * x - 0.25 * x**2 - 0.54 * np.log10(true["mass"] / 1e8))
    pulls = (np.log10(seen["concentration"]) - x) / width
    assert pulls.std() == pytest.approx(1, abs=3.5 / np.sqrt(6000))
    assert np.corrcoef(pulls, np.log(seen["spin"] / true["spin"]))[0, 1] < -0.3


def test_commands_write_the_same_catalogue_as_csv_and_hdf5(halocal, finished, tmp_path):
    arguments = "catalogue", finished.folder, "--mass-range", 1e11, 1e13, "--count", 20, "--draws", 4
    rows = list(csv.DictReader(halocal(*arguments).stdout.splitlines()))
    assert halocal(*arguments, "--out", "halos.hdf5").returncode == 0
    with h5py.File(tmp_path / "halos.hdf5") as file:
        assert file["mass"].attrs["units"] == "Msun"
        for name in ("mass", "concentration_high", "scale_radius", "spin", "formation_time"):
            assert file[name][:] == pytest.approx([float(row[name]) for row in rows], rel=1e-6)
