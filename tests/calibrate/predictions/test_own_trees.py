"""The model's own trees, in memory and as a file."""

import numpy as np
import pytest

from halocal.calibrate import InputError, Predictor, walk_trees
from halocal.data import read_merger_trees

pytestmark = pytest.mark.filterwarnings("ignore:Some halos are outside")


@pytest.fixture(scope="module")
def predictor(seed):
    return Predictor("universal", settings={"trees.resolution": 0.01, "seed": seed}, draws=2)


@pytest.mark.parametrize("halos", [{"mass": [1e11, 1e14]}, {"mass_range": (1e11, 1e13)}])
def test_the_trees_are_those_of_the_catalogues_halos(halos, predictor):
    trees, catalogue = (
        predictor.trees(count=20, redshift=1.0, **halos),
        predictor.catalogue(count=20, redshift=1.0, **halos),
    )
    assert trees.mass[trees.root_nodes] == pytest.approx(catalogue["mass"])
    assert trees.redshift(trees.root_nodes) == pytest.approx(1.0, abs=1e-4)
    assert trees.formation_age(trees.root_nodes) == pytest.approx(catalogue["formation_time"])


def test_trees_follow_the_parameters(seed):
    slow, fast = (Predictor("paper", {"G0": rate}, settings={"seed": seed}).trees(1e12, 5, 0) for rate in (0.5, 0.7))
    assert np.all(fast.formation_age(fast.root_nodes) > slow.formation_age(slow.root_nodes))


def test_one_resolution_mass_may_serve_every_tree(predictor):
    trees = predictor.trees([1e11, 1e13], 3, resolution_mass=5e9)
    for start, stop in zip(trees.forest.offsets, trees.forest.offsets[1:], strict=False):
        assert trees.mass[start:stop][trees.main[start:stop] < 0].max() == pytest.approx(5e9)
    for unsuited in (5e10, 1e6, np.nan):
        with pytest.raises(InputError, match="does not suit"):
            predictor.trees([1e11, 1e13], 3, resolution_mass=unsuited)


def test_trees_that_cannot_fit_in_memory_are_refused(predictor):
    with pytest.raises(InputError, match="write_trees"):
        predictor.trees(1e15, 20_000, resolution_mass=1e9)


def test_ytree_reads_what_the_command_writes(halocal, predictor, seed, tmp_path):
    ytree = pytest.importorskip("ytree")
    settings = "--set", "trees.resolution=0.01", "--set", f"seed={seed}"
    assert halocal("trees", "--mass", "1e12,1e13", "--count", 3, "--redshift", 0.5, *settings).returncode == 0
    arbor, trees = ytree.load(str(tmp_path / "trees.dat")), predictor.trees([1e12, 1e13], 3, 0.5)
    assert (arbor.size, arbor.hubble_constant, arbor.omega_matter) == (6, 0.6766, 0.3111)
    for tree, root in zip(arbor, trees.root_nodes, strict=True):
        mass, redshift = tree["prog", "mass"].to("Msun").value, np.array(tree["prog", "redshift"])
        assert (mass[0], redshift[0]) == pytest.approx((trees.mass[root], 0.5), rel=1e-5)
        formed = trees.cosmology.redshift_at(trees.formation_age(np.array([root])))
        assert redshift[mass > mass[0] / 2].max() <= formed <= redshift[mass <= mass[0] / 2].min()
    assert "#model_name = universal" in (tmp_path / "trees.dat").read_text()


def test_walking_the_file_needs_no_keys_and_gives_the_catalogue(seed, tmp_path):
    model = "universal", {"added_scatter": 0.0}
    predictor = Predictor(*model, cosmology={"sigma8": 0.7, "w0": -0.8}, settings={"seed": seed}, draws=2)
    walked = walk_trees(predictor.write_trees(tmp_path / "trees.dat", 1e12, 60), *model)
    assert (walked.meta["sigma8"], walked.meta["w0"]) == (0.7, -0.8)
    assert not walked["repaired"].any()
    offsets = np.log10(
        walked["concentration"][walked["redshift"] == 0] / predictor.catalogue(1e12, 60)["concentration"]
    )
    assert abs(np.median(offsets)) < 0.01 and offsets.std() < 0.04  # all that the snapshots' spacing loses


def test_snapshots_may_be_chosen(halocal, refusal, tmp_path):
    few = "trees", "--mass", 1e12, "--count", 2
    assert halocal(*few, "--snapshots", "0.5,1,2", "--out", "few.dat").returncode == 0
    assert np.unique(read_merger_trees(tmp_path / "few.dat").redshift.round(4)).tolist() == [0, 0.5, 1, 2]
    assert "need snapshots between" in refusal(*few, "--redshift", 1, "--snapshots", "0.5,2")
    assert ".dat" in refusal(*few, "--out", "trees.csv")
    assert not list(tmp_path.glob("*trees*"))
