import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.special import ndtr

from halocal.model import get_model
from halocal.model.scatter import MEASURES, Scatter
from halocal.model.traits import Traits

SKEWED = Scatter.of(1.0, 0.06, 0.8, 0.2, 0.15)


def moment(scatter, power, upper=3.0):
    return quad(lambda x: x**power * np.exp(scatter.log_density(x)), -1, upper, points=[0.8], limit=200)[0]


def test_a_floor_adds_to_each_concentration_in_quadrature():
    floored, deviates = Scatter.of(*SKEWED[:5], floor=2.163), np.linspace(-4, 4, 9)
    assert_allclose(10 ** floored.at_deviate(deviates), np.hypot(10 ** SKEWED.at_deviate(deviates), 2.163))
    assert_allclose(floored.cdf(floored.at_deviate(deviates)), ndtr(deviates), rtol=1e-7)
    expected = [1, floored.mean, floored.variance + floored.mean**2]
    assert_allclose([moment(floored, power) for power in range(3)], expected, rtol=1e-5)
    assert floored.cdf(0.3) < 1e-50


def test_the_moments_and_the_cdf_are_those_of_the_density():
    assert_allclose([moment(SKEWED, power) for power in range(3)], [1, SKEWED.mean, SKEWED.variance + SKEWED.mean**2])
    assert_allclose(SKEWED.cdf(0.9), moment(SKEWED, 0, 0.9))


def test_quantiles_invert_the_cdf():
    deviates = np.linspace(-5, 5, 101)
    assert_allclose(SKEWED.cdf(SKEWED.at_deviate(deviates)), ndtr(deviates), rtol=1e-8)


def test_noise_adds_to_the_variance():
    assert_allclose(SKEWED.widened(0.1).variance, SKEWED.variance + 0.01)


def test_a_distribution_of_no_width_is_its_centre():
    assert_array_equal(Scatter.of([0.5, np.nan], 0, [0.5, np.nan], 0, 0.2).at_deviate(2.0), [0.5, np.nan])


@pytest.mark.parametrize("name", ["walk", "ludlow", "universal-0.2"])
@pytest.mark.parametrize("measure", MEASURES)
def test_other_models_have_a_normal_added_scatter_in_either_measure(name, measure):
    scatter = get_model(name).scatter(np.array([0.5, 1.0]), Traits(1.5, 1.0, 0.1, 0.3), {"added_scatter": 0.1}, measure)
    assert_allclose(scatter.at_deviate(-2.0), [0.3, 0.8])
