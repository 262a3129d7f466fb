import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from halocal.calibrate import Predictor, Table, load_config, run, score
from halocal.calibrate.config.space import Space
from halocal.calibrate.observables import Recipe
from halocal.calibrate.observables.halos import OUTLIER_WIDTH, Halos
from halocal.data import TargetSettings, halos_from_arrays, load_halos
from halocal.model import MULTIDARK
from halocal.model.trees import date
from halocal.model.trees.forest import grow
from halocal.model.trees.roots import roots_at
from halocal.model.trees.snapshots import at_snapshots

COARSE = {"trees.resolution": 0.02}
TRUTH = {"b": 0.55, "gamma": 0.9}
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
    observable, values = observable_of(target, outlier_share=0.02)
    mean, variance = random.normal(0.9, 0.1, (2, 600)), random.uniform(0, 0.01, (2, 600))
    points = [values | {"added_scatter": width} for width in (0.1, 0.2)]
    fit = observable.compare({"log10_c": mean, "variance": variance}, points)

    measured = np.log10(target.concentration)
    core, broad = stats.norm(mean, np.sqrt(variance + np.c_[[0.01, 0.04]])), stats.cauchy(mean, OUTLIER_WIDTH)
    density = 0.98 * core.pdf(measured) + 0.02 * broad.pdf(measured)
    assert_allclose(fit.log_likelihood, np.log(density).sum(axis=1))
    alone = observable.compare({"log10_c": mean[1:], "variance": variance[1:]}, points[1:])
    assert_array_equal(alone.log_likelihood, fit.log_likelihood[1:])


@pytest.mark.parametrize("measure", ["vmax", "profile"])
def test_a_skewed_likelihood_is_normalised_and_its_residuals_are_its_quantiles(rows, measure):
    """One halo is given each measured value on a grid."""
    grid = np.linspace(-2, 4, 600)
    target = target_of(rows, 5.0, concentration_from=measure)
    target = replace(target, halos=target.halos[:1], concentration=10**grid)
    quantities = {"log10_c": np.full((1, 1), 0.8), "variance": np.full((1, 1), 0.001)}
    fits = []
    first, values = observable_of(target, "universal")
    for concentration in target.concentration[100:500]:
        observable = Halos(replace(target, concentration=np.array([concentration])), first.recipe, None)
        fits.append(observable.compare(quantities, [values]))
    density = np.exp([fit.log_likelihood[0] for fit in fits])
    below = (np.cumsum(density) - density / 2) * (grid[1] - grid[0])
    assert below[-1] == pytest.approx(1, abs=0.001)
    assert_allclose(stats.norm.cdf([fit.residuals[0, 0] for fit in fits]), below, atol=0.001)


@pytest.fixture(scope="module")
def mock(rows, seed):
    """Concentrations from `walk`, with other orbits than a fit will draw, a normal scatter and 1% of failures."""
    predictor = Predictor("quick", TRUTH, cosmology=MULTIDARK, settings=COARSE | {"seed": seed + 50}, threads=1)
    walked = predictor.walk(rows["mass"], rows["redshift"], rows["descendant"], repair=False)["concentration"]
    random = np.random.default_rng(seed)
    concentration = walked * 10 ** random.normal(0, 0.08, walked.size)
    concentration[np.flatnonzero(rows["descendant"] < 0)[::100]] = 300.0
    return target_of(rows, concentration)


@pytest.fixture(scope="module")
def fixed():
    priors = Space(load_config("quick"))
    return COARSE | {f"parameters.{name}": priors.central()[name] for name in priors.priors if name not in TRUTH}


def test_a_fit_to_whole_trees_recovers_the_truth_in_spite_of_outliers(mock, fixed, tmp_path):
    result = run(
        "quick",
        target=mock,
        settings=fixed | {"sampler.chains": 16, "sampler.ess": 300},
        out=tmp_path / "run",
        threads=1,
    )
    assert result.converged
    for name, truth in (TRUTH | {"added_scatter": 0.08}).items():
        assert abs(result.draws[name].mean() - truth) < 4 * result.draws[name].std() < 0.25
    predictor = Predictor(result.folder, threads=1)
    assert predictor.cosmology == MULTIDARK
    with pytest.warns(UserWarning, match=r"redshift reaches 2 \(calibrated from 0 to 0\)"):
        predictor.catalogue(1e12, 2, redshift=2.0)
    (scores,) = score(result.folder, threads=1).single_halos.values()
    assert scores["halos"] == 600
    assert abs(scores["bias"]) < 0.02
    assert scores["within_68"] == pytest.approx(0.68, abs=0.06)


def test_the_goodness_of_fit_finds_a_trend_that_the_width_hides(rows, seed):
    random = np.random.default_rng(seed)
    quantities = {"log10_c": random.normal(0.9, 0.1, (1, 600)), "variance": np.zeros((1, 600))}
    target, found = target_of(rows, 5.0), []
    for trend in [0.03 * stats.zscore(np.log(target.mass)), *np.zeros(200)]:
        measured = quantities["log10_c"][0] + trend + random.normal(0, np.sqrt(0.01 - np.var(trend)), 600)
        observable, values = observable_of(
            replace(target, concentration=10**measured), added_scatter=0.1, outlier_share=1e-6
        )
        found.append(observable.discrepancy(quantities, observable.compare(quantities, [values]).residuals[0]))
    replicated = observable.replicate(quantities, values, 10_000, random)
    assert stats.ks_2samp(found[1:], replicated).pvalue > 0.001
    assert found[0] > np.quantile(replicated, 0.999)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_main_branches_are_scored_as_walk_gives_them_and_fitted_only_by_the_key(halocal, refusal, tmp_path, seed):
    random = np.random.default_rng(seed)
    columns = {"mvir": 1e12, "cvir": random.uniform(5, 15, 40), "log_tc": 0.3, "early": 2.0}
    Table(columns | {"late": random.uniform(0.1, 1, 40)}).write(path := tmp_path / "bolshoi_hosts.csv")
    assert "target.redshift" in refusal("run", "--target", path)  # which only a catalogue must give

    (scores,) = json.loads(halocal("score", "--target", path, "--json", "--threads", 1).stdout)["halos"].values()
    (target,) = load_halos(TargetSettings(source=str(path)))
    predictor = Predictor("universal", cosmology=target.cosmology, draws=2, threads=1)
    walked = predictor.walk(*target.rows[:3], concentration_from="profile")["concentration"][target.halos]
    assert scores["bias"] == pytest.approx(np.median(np.log10(walked / columns["cvir"])), abs=0.003)
    assert scores["rms"] == pytest.approx(np.std(np.log10(walked / columns["cvir"])), abs=0.003)
    assert scores["rho"] == pytest.approx(stats.spearmanr(walked, columns["cvir"]).statistic, abs=0.01)
    assert (tmp_path / "score/halos.png").read_bytes().startswith(b"\x89PNG")


def test_the_formula_agrees_with_an_independent_measurement(nbody_data):
    """As they were measured, by other code, on other halos of the same two simulations."""
    files = [nbody_data / "halos" / name for name in ("bolshoi_hosts.csv", "vsmdpl_branches.h5")]
    found = [
        [each[f"formula_{name}"] for name in ("rho", "bias", "rms")]
        for each in score(target=files, threads=1).single_halos.values()
    ]
    assert_allclose(found[:2], [[0.77, 0.06, 0.133], [0.79, 0.05, 0.167]], atol=0.015)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_terms_of_listed_mergers_are_those_that_units_forests_give(nbody_data, tmp_path, seed, no_figures):
    space, names = Space(load_config("universal")), ("fresh_mergers", "settled_mergers")
    settings = {f"parameters.{name}": space.central()[name] for name in space.priors} | {"seed": seed}
    settings |= {f"parameters.{name}.uniform": [-30, 30] for name in names} | {"target.kinds": ["halos"]}
    settings |= {"target.min_particles": 500, "target.particle_mass": 1.841e9, "target.cosmology.ns": 0.9667}
    settings |= {"target.noise": "rockstar"}
    draws = run("universal", tmp_path / "run", target=nbody_data / "halos/forests", settings=settings, threads=1).draws
    for name in names:
        assert draws[name].mean() == pytest.approx(space.fixed[name], abs=0.5 * draws[name].std())
        assert abs(space.fixed[name]) > 2.5 * draws[name].std()
