import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from halocal.model import COCO, RandomWalk
from halocal.model.trees.environment import Environment


def test_the_fading_leaves_the_masses_of_coco_as_they_were():
    assert_array_equal(Environment(COCO, 0.0).strength(np.geomspace(1e6, 1.38e13, 50)), 1.0)


def test_the_mass_function_goes_over_smoothly_into_that_of_sheth_and_tormen():
    mass = np.geomspace(1e12, 1e16, 200)
    ratio = Environment(COCO, 0.0).log_mass_function(mass) - Environment(COCO, 0.0, False).log_mass_function(mass)
    assert np.abs(np.diff(ratio)).max() < 0.01
    assert_allclose(ratio[-10:], 0, atol=0.005)


@pytest.mark.parametrize("redshift", [0.0, 2.0, 10.0])
def test_concentration_has_no_step_at_the_mass_of_the_environment(make_trees, fiducial, redshift):
    means = []
    for mass in np.geomspace(1e13, 8e13, 5):
        trees = make_trees(mass, 1000, redshift=redshift, resolution=0.01)
        means.append(np.log10(RandomWalk().concentration(trees, trees.root_nodes, fiducial)).mean())
    assert np.abs(np.diff(means)).max() < 0.04 + 4 * 0.11 * np.sqrt(2 / 1000)  # a slope, and the trees' noise
