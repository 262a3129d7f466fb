from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from halocal.calibrate import load_config
from halocal.calibrate.config.space import Space
from halocal.calibrate.observables import Recipe
from halocal.calibrate.observables.halos import OUTLIER_SHARE, OUTLIER_WIDTH, Halos
from halocal.data import halos_from_arrays
from halocal.model import MULTIDARK
from halocal.model.trees import date
from halocal.model.trees.forest import grow
from halocal.model.trees.roots import roots_at
from halocal.model.trees.snapshots import at_snapshots

COARSE = {"trees.resolution": 0.02}
REDSHIFTS = np.geomspace(1, 12, 40) - 1


def observable_of(target, preset="quick", **values):
    config = load_config(preset, settings=COARSE)
    values = Space(config).central() | values
    return Halos(target, Recipe.of(config, values), None), values


@pytest.fixture(scope="module")
def rows(seed):
    """600 of our own trees, as snapshots would show them."""
    values = Space(load_config("quick")).central()
    roots = roots_at(MULTIDARK, np.geomspace(1e11, 1e14, 600), 0.0, seed=seed, environment=False, resolution=0.02)
    return at_snapshots(date(grow(roots, values["gamma1"]), values), REDSHIFTS)


def target_of(rows, concentration, **keys):
    measured = np.where(rows["descendant"] < 0, concentration, np.nan)
    return halos_from_arrays(rows["mass"], rows["redshift"], measured, rows["descendant"], cosmology=MULTIDARK, **keys)


def test_the_likelihood_is_a_normal_with_cauchy_outliers(rows, seed):
    random = np.random.default_rng(seed)
    target = target_of(rows, 10 ** random.normal(0.9, 0.2, rows["mass"].size))
    observable, values = observable_of(target)
    mean, variance = random.normal(0.9, 0.1, (2, 600)), random.uniform(0, 0.01, (2, 600))
    points = [values | {"added_scatter": width} for width in (0.1, 0.2)]
    fit = observable.compare({"log10_c": mean, "variance": variance}, points)

    measured = np.log10(target.concentration)
    core, broad = stats.norm(mean, np.sqrt(variance + np.c_[[0.01, 0.04]])), stats.cauchy(mean, OUTLIER_WIDTH)
    density = (1 - OUTLIER_SHARE) * core.pdf(measured) + OUTLIER_SHARE * broad.pdf(measured)
    assert_allclose(fit.log_likelihood, np.log(density).sum(axis=1))
    alone = observable.compare({"log10_c": mean[1:], "variance": variance[1:]}, points[1:])
    assert_array_equal(alone.log_likelihood, fit.log_likelihood[1:])


@pytest.mark.parametrize("measure", ["vmax", "profile"])
def test_a_skewed_likelihood_is_normalised_and_its_residuals_are_its_quantiles(rows, measure):
    """Every halo is given the same prediction, and a measured value on a grid."""
    grid = np.linspace(-2, 4, 600)
    target = replace(target_of(rows, 5.0, concentration_from=measure), concentration=10**grid)
    quantities = {"log10_c": np.full((1, 1), 0.8), "variance": np.full((1, 1), 0.001)}
    fits = []
    for concentration in target.concentration[100:500]:
        observable, values = observable_of(replace(target, concentration=np.array([concentration])), "universal")
        fits.append(observable.compare(quantities, [values]))
    density = np.exp([fit.log_likelihood[0] for fit in fits])
    below = (np.cumsum(density) - density / 2) * (grid[1] - grid[0])
    assert below[-1] == pytest.approx(1, abs=0.001)
    assert_allclose(stats.norm.cdf([fit.residuals[0, 0] for fit in fits]), below, atol=0.001)
