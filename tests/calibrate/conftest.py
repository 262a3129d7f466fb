import shutil

import pytest
import tomli_w

from halocal.calibrate import load_config, run
from halocal.calibrate.config.space import Space
from halocal.calibrate.forests.measuring import Forests
from halocal.calibrate.forests.stratification import choose_trees
from halocal.calibrate.likelihood.joint import JointLikelihood
from halocal.calibrate.observables import Recipe
from halocal.calibrate.observables.loading import load_data
from halocal.chains.pool import Pool

FREE = "b", "gamma", "G0", "gamma1", "a", "A", "orbit_mu_low_high", "orbit_B_low_low"


@pytest.fixture(scope="session")
def fix_all_but():
    """Settings that fix the parameters not named."""
    space = Space(load_config())
    return lambda *free: {f"parameters.{name}": space.central()[name] for name in space.priors if name not in free}


@pytest.fixture(scope="session")
def small(tmp_path_factory, fix_all_but, seed):
    """A configuration file whose fit takes seconds: few coarse trees, and a few parameters of each kind."""
    settings = {"trees.count": 1200, "trees.resolution": 0.02}
    settings |= {"seed": seed, "sampler.chains": 8, "sampler.ess": 150, "sampler.checkpoint_interval": 0}
    settings |= {"parameters.b.uniform": [0, 2], "parameters.gamma.uniform": [0, 4]}  # coarse trees want more
    path = tmp_path_factory.mktemp("small") / "small.toml"
    path.write_text(tomli_w.dumps(load_config(settings=settings | fix_all_but(*FREE)).to_dict()))
    return path


@pytest.fixture(scope="session")
def finished(small, tmp_path_factory):
    result = run(small, tmp_path_factory.mktemp("finished") / "run", threads=1, progress=False)
    assert result.converged
    return result


@pytest.fixture
def copy_of_run(finished, tmp_path):
    return shutil.copytree(finished.folder, tmp_path / "copy")


@pytest.fixture
def no_figures(monkeypatch):
    """Runs in this process skip their figures, which take longer than a small fit."""
    monkeypatch.setattr("halocal.calibrate.outputs.figures.draw_run", lambda *_, **__: [])


@pytest.fixture(scope="session")
def pool():
    return Pool()


@pytest.fixture
def build(pool, seed):
    """An exact likelihood of coarse trees, plain or `chosen`, and the central values."""

    def build(count=1000, chosen=False, stream=0, **settings):
        settings = {"seed": seed + stream, "trees.count": count, "trees.resolution": 0.02} | settings
        config = load_config(settings=settings)
        values, data = Space(config).central(), load_data(config)
        recipe = Recipe.of(config, values)
        return JointLikelihood(Forests.build(recipe, data, choose_trees(pool, recipe, data) if chosen else ())), values

    return build


@pytest.fixture
def sums_of(pool):
    """(mass bin, m + 1, m) of the first target."""

    def sums_of(likelihood, values):
        return likelihood.forests.observables[0].sums(likelihood.forests.measure(pool, [values])[0], [values])[0, 0]

    return sums_of
