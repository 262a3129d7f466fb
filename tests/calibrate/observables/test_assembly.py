from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from halocal.calibrate import Predictor, load_config, predict, run
from halocal.calibrate.config.space import Space
from halocal.calibrate.fitting.evaluation import prediction_at
from halocal.calibrate.forests.measuring import Forests
from halocal.calibrate.observables import Recipe
from halocal.calibrate.observables.loading import load_data
from halocal.calibrate.observables.summaries import halo_covariance, quantile_summary
from halocal.chains.pool import Pool
from halocal.data import TargetSettings, load_progenitors, load_spins
from halocal.model import MULTIDARK

TRUTH = {"G0": 0.7, "gamma1": 0.32, "gamma2": 0.0, "pace_scatter": 0.3}
TRUTH |= {"spin_boost": 1.3, "spin_rarity": 0.4, "spin_peak": 0.05}
EDGES = np.linspace(-3, 0, 16)


@pytest.fixture(scope="module")
def mocks(tmp_path_factory, seed):
    """Trees and a catalogue, written as a user would write them and read as a simulation's."""
    folder = tmp_path_factory.mktemp("mocks")
    predictor = Predictor("assembly", TRUTH, cosmology=MULTIDARK, settings={"seed": seed + 1, "trees.resolution": 2e-3})
    masses = {"mass_range": (1e13, 3e13), "count": 1500}
    predictor.write_trees(folder / "trees.dat", snapshots=[0.5, 1, 2, 3], **masses)
    predictor.catalogue(**masses, redshift=0.5, relaxed=True).write(folder / "halos.csv")
    keys = {"particle_mass": 1e8, "log10_mass_min": 13.0}
    (progenitors,) = load_progenitors(TargetSettings(source=str(folder / "trees.dat"), **keys))
    (spins,) = load_spins(TargetSettings(source=str(folder / "halos.csv"), **keys))
    return [progenitors, spins]


def forests_of(mocks, count=300, **values):
    config = load_config("assembly", settings={"trees.count": count})
    values = Space(config).central(TRUTH | values)
    return Forests.build(Recipe.of(config, values), mocks), values


def summary_of(shares):
    return quantile_summary(EDGES, np.insert(shares.cumsum(axis=-1), 0, 0, axis=-1)).T


def test_quantiles_of_a_normal_are_exact_in_coarse_bins():
    assert_allclose(quantile_summary(EDGES, stats.norm.cdf(EDGES, -1.43, 0.24)), [-1.43, 0.24])


def test_the_sampling_error_is_that_of_repeated_samples(seed):
    shares = np.diff(stats.skewnorm.cdf(EDGES, -2, -1.2, 0.35))
    samples = np.random.default_rng(seed).multinomial(20000, shares / shares.sum(), 3000) / 20000
    expected = halo_covariance(summary_of, np.eye(shares.size), shares)
    found = 20000 * np.cov(summary_of(samples).T)
    assert_allclose(found, expected, atol=4 * np.sqrt(2 / 3000) * np.sqrt(np.outer(*[np.diag(expected)] * 2)).max())


def test_the_likelihood_is_a_normalised_normal_with_the_stated_discrepancy(mocks):
    forests, values = forests_of(mocks)
    spins, quantities = forests.observables[1], forests.measure(Pool(1), [values] * 2)[1]
    points = [values | {"spin_error": width} for width in (0.003, 0.03)]
    offset = (spins.summarise(quantities, points)[0] - spins.observed).ravel()
    sampling = spins.halo_covariances()[0] * (1 / mocks[1].halos[0] + 1 / spins.effective_trees[0])
    expected = [stats.multivariate_normal.logpdf(offset, cov=sampling + each**2 * np.eye(2)) for each in (0.003, 0.03)]
    found = spins.compare(quantities, points).log_likelihood
    assert_allclose(found, expected, atol=1e-3)
    assert_array_equal(spins.compare({"below": quantities["below"][1:]}, points[1:]).log_likelihood, found[1:])


def test_the_emulators_pruning_drops_no_progenitor_that_is_counted(mocks):
    forests, values = forests_of(mocks[:1], 64)
    points = [values, values | {"G0": 0.5}]
    whole, pruned = (forests.measure_task(forests.tasks[0], points, share)["0 above"] for share in (0.0, 0.1))
    assert_allclose(pruned, whole, atol=1e-5)
    assert np.abs(whole[1] - whole[0]).max() > 0.1


def test_a_far_gamma1_shows_in_the_reweighting_efficiency(mocks):
    forests, values = forests_of(mocks[:1])
    near, far = (prediction_at(Pool(1), forests, values | {"gamma1": gamma1}) for gamma1 in (0.32, 0.5))
    assert near.reweighting_efficiency == pytest.approx(1) and far.reweighting_efficiency < 0.5


def test_spin_coupling_moves_spins_against_the_scatter_in_concentration_and_nothing_else():
    def catalogue(**values):
        return Predictor("assembly", values, settings={"trees.resolution": 0.02}).catalogue(1e12, 400)

    plain, coupled, still = catalogue(spin_coupling=0), catalogue(spin_coupling=0.1), catalogue(added_scatter=0)
    assert_array_equal(coupled["concentration"], plain["concentration"])
    change = np.log10(coupled["spin"] / plain["spin"])
    assert change.std() == pytest.approx(0.1, rel=4 / np.sqrt(800))
    assert stats.spearmanr(change, plain["concentration"] / still["concentration"])[0] < -0.9


def test_mocks_agree_with_the_parameters_that_made_them_and_with_no_others(mocks):
    exact = {"progenitor_error": 0.001, "spin_error": 0.001}
    wrong = {"G0": 0.6, "spin_boost": 1.0}
    right, other = (predict("assembly", TRUTH | exact | each, target=mocks, threads=1) for each in ({}, wrong))
    assert [each.kind for each in right.observables] == ["progenitors", "spins"]
    assert all(stats.chi2.sf(each.chi2, each.count) > 1e-4 for each in right.observables)
    assert all(stats.chi2.sf(each.chi2, each.count) < 1e-8 for each in other.observables)
    assert right.chi2 == pytest.approx(sum(each.chi2 for each in right.observables))


def test_a_joint_fit_recovers_the_parameters_of_mocks(mocks, tmp_path, seed, no_figures):
    free = "G0", "gamma1", "gamma2", "spin_boost"
    settings = {f"parameters.{name}": value for name, value in TRUTH.items() if name not in free}
    settings |= {"parameters.progenitor_error": 0.003, "parameters.spin_error": 0.003, "seed": seed}
    settings |= {"trees.count": 400, "sampler.chains": 16, "sampler.ess": 200, "likelihood.tolerance": 0.3}
    result = run("assembly", tmp_path / "run", target=mocks, settings=settings, threads=1, progress=False)
    assert result.converged
    for name, widest in zip(free, (0.05, 0.05, 0.08, 0.1), strict=True):
        found = result.summary["parameters"][name]
        assert found["sd"] < widest and found["mean"] == pytest.approx(TRUTH[name], abs=4 * found["sd"])


def test_the_spins_and_the_concentrations_of_one_catalogue_share_a_forest(tmp_path):
    predictor = Predictor("assembly", settings={"trees.resolution": 0.02})
    predictor.catalogue(mass_range=(1e12, 3e12), count=1500, relaxed=True).write(tmp_path / "halos.csv")
    settings = {"target.kinds": ["concentrations", "spins"], "trees.count": 64, "target.particle_mass": 1e8}
    config = load_config("assembly", target=tmp_path / "halos.csv", settings=settings)
    assert Forests.build(Recipe.of(config, Space(config).central()), load_data(config)).members == ((0, 1),)


def test_the_preset_frees_the_trees_and_the_spins_alone():
    assert set(Space(load_config("assembly")).priors) == {*TRUTH, "progenitor_error", "spin_error"}


def test_progenitors_of_too_few_particles_are_refused(mocks):
    with pytest.raises(ValueError, match=r"target\.particle_mass"):
        forests_of([replace(mocks[0], particle_mass=1e12)])
