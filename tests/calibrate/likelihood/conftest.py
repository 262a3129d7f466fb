import pytest

from halocal.calibrate import load_config
from halocal.calibrate.config.loading import load_targets
from halocal.calibrate.config.space import Space
from halocal.calibrate.likelihood.choosing import choose_trees
from halocal.calibrate.likelihood.function import ForestLikelihood
from halocal.calibrate.likelihood.recipe import Recipe
from halocal.chains.pool import Pool


@pytest.fixture(scope="session")
def pool():
    return Pool()


@pytest.fixture
def build(pool, seed):
    """A direct likelihood of coarse trees, plain or `chosen`, and the central values."""

    def build(count=1000, chosen=False, stream=0, **settings):
        settings = {"seed": seed + stream, "trees.count": count, "trees.resolution": 0.02} | settings
        config = load_config(settings=settings)
        values, targets = Space(config).central(), load_targets(config)
        recipe = Recipe.of(config, values)
        return ForestLikelihood.build(recipe, targets, choose_trees(pool, recipe, targets) if chosen else ()), values

    return build


@pytest.fixture
def sums_of(pool):
    """(mass bin, m + 1, m) of the first target."""
    return lambda likelihood, values: likelihood.sums(likelihood.job(pool, [values]))[0][0, 0]
