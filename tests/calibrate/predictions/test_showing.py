"""`halocal data show`, for every kind of data and beside the model."""

import re

import numpy as np
import pytest

from halocal.calibrate import Predictor
from halocal.calibrate.predictions.showing import universal_median
from halocal.data import TargetSettings
from halocal.data.load import preview

pytestmark = pytest.mark.filterwarnings("ignore:Some halos are outside")
BOX = "assembly/MDPL/BigMDPL/resolutionX1/CDM/only"
FEW = "--set", "trees.count=300", "--set", "trees.resolution=0.01"


@pytest.mark.parametrize("relaxed, measure", [(False, "vmax"), (True, "profile")])
def test_the_model_is_drawn_through_its_own_catalogue(relaxed, measure, seed, tmp_path):
    options = {"redshift": 1.0, "definition": "500c", "relaxed": relaxed, "concentration_from": measure}
    predictor = Predictor("universal", cosmology={"sigma8": 0.7, "w0": -0.8}, settings={"seed": seed}, draws=2)
    halos = predictor.catalogue(1e13, 1000, **options)
    shown = preview(TargetSettings(source=str(halos.write(tmp_path / "halos.csv"))))
    assert (shown.is_relaxed, shown.concentration_kind) == (relaxed, measure)
    found = np.log10(halos["concentration"])
    error = 1.25 * found.std() / np.sqrt(found.size)
    assert universal_median(shown, np.array([13.0])) == pytest.approx(np.median(found), abs=0.005 + 4 * error)


def test_progenitors_of_the_models_own_trees_are_shown_beside_it(halocal, seed, tmp_path):
    Predictor("universal", settings={"seed": seed}).write_trees(
        tmp_path / "trees.dat", count=300, mass_range=(1e12, 3e12), resolution_mass=1e10, snapshots=[0.5, 1, 2]
    )
    keys = "--set", "target.particle_mass=1e8", "--set", "target.min_halos=100"
    done = halocal("data", "show", "trees.dat", "--plot", "--set", "target.kinds=progenitors", *keys, *FEW)
    assert done.returncode == 0, done.stderr
    chi2, count = map(float, re.search(r"progenitors +([\d.]+) +(\d+) statistics", done.stdout).groups())
    assert chi2 < count + 5 * np.sqrt(2 * count)
    assert (tmp_path / "target.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "name, kinds",
    [
        (f"{BOX}/progenitorMassFunction_z0.000.hdf5", "progenitors"),
        (BOX, "progenitors,spins"),
        ("halos/vsmdpl_branches.h5", "halos"),
    ],
)
def test_a_source_without_concentrations_shows_what_it_holds_and_a_fit_says_so(
    name, kinds, nbody_data, halocal, refusal
):
    done = halocal("data", "show", nbody_data / name)
    assert done.returncode == 0 and f"give --set target.kinds={kinds}." in done.stdout
    assert "0.307115" in done.stdout
    assert f"set target.kinds={kinds}." in refusal("predict", "--target", nbody_data / name)


def test_trees_are_said_to_hold_single_halos_and_a_halo_list_is_not(nbody_data, halocal):
    trees, snapshot = (
        halocal("data", "show", nbody_data / "rockstar" / name)
        for name in ("bolshoiTestTrees.dat", "hlist_0.07812.list")
    )
    assert "target.kinds=halos" in trees.stdout
    assert "Kept 400" in snapshot.stdout and "target.kinds" not in snapshot.stdout
