from dataclasses import replace

import h5py
import numpy as np
import pytest
from scipy import special, stats

from halocal.calibrate import load_config, predict
from halocal.calibrate.config.loading import load_targets
from halocal.calibrate.config.space import Space
from halocal.calibrate.likelihood.expansion import Stencil
from halocal.calibrate.likelihood.function import Likelihood, Recipe
from halocal.calibrate.likelihood.goodness import moments
from halocal.calibrate.likelihood.histograms import pairwise_total
from halocal.calibrate.likelihood.residuals import gaussian, multinomial, normalise, normalise_counts
from halocal.chains.pool import Pool
from halocal.model import COCO, get_profile

POOL = Pool()


def build(count=1000, target=None, **settings):
    config = load_config(target=target, settings={"trees.resolution": 0.02} | settings)
    return Likelihood.build(replace(Recipe.of(config, 0.253), trees=count), load_targets(config)), Space(
        config
    ).central()


def sums_of(likelihood, values):
    (job,) = likelihood.jobs(POOL, [values])
    return pairwise_total(likelihood.part_sums(*job)[0])


def test_the_published_parameters_give_table_1():
    bins = predict("quick", {"b": 0.673, "gamma": 1.518}).bins
    assert [own.mean for own in bins] == pytest.approx([1.084, 1.041, 0.996, 0.952, 0.904, 0.869, 0.817], abs=0.02)
    assert [own.scatter for own in bins] == pytest.approx([0.134, 0.117, 0.108, 0.104, 0.104, 0.101, 0.094], abs=0.015)


def test_without_the_boost_means_fall_by_a_quarter_dex():
    boosted, ideal = (predict("quick", own, settings={"trees.count": 1500}).bins for own in ({}, {"b": 0, "gamma": 0}))
    assert np.mean([a.mean - b.mean for a, b in zip(boosted, ideal, strict=True)]) == pytest.approx(0.24, abs=0.03)


def test_ludlow_gives_the_published_first_bin():
    first = predict("ludlow", settings={"target.log10_mass_max": 10.0, "trees.count": 8000}).bins[0]
    assert first.mean == pytest.approx(1.077, abs=0.02)
    assert first.scatter == pytest.approx(0.114, abs=0.01)
    assert first.skewness > 0


@pytest.mark.parametrize("tail_share", [0.0, 0.2])
def test_the_histogram_kernel_is_the_specified_sum(tail_share):
    likelihood, values = build(**{"likelihood.smoothing": 0})
    values |= {"tail_share": tail_share}
    (target,), (roots,), profile = likelihood.targets, likelihood.walker.roots, get_profile("nfw")
    energy, log_weight, _, lookback = likelihood.walker.features(POOL, [values])[0][0].astype(float)
    c, growth = profile.convert(profile.concentration(energy), COCO.halo_density(0, "200c") / COCO.halo_density(0))
    x, mass = np.log10(c), roots.mass * growth
    particles, edges = mass / 1.612e5, target.concentration_edges[:, None]
    width = 10 ** (-0.20 + 1.46 * x - 0.25 * x**2 - 0.54 * np.log10(particles))
    extra = 0.24 * (roots.mass / 4.5e9) ** -0.33
    below = (1 - tail_share) * special.ndtr((edges - x) / width)
    below += tail_share * special.ndtr((edges - x) / np.hypot(width, extra))
    weight = np.exp(log_weight) * special.ndtr((lookback / 3.7 - 1) / 0.03)
    for sums, limits in zip(sums_of(likelihood, values), 10**target.mass_bins, strict=True):
        inside = np.diff(special.ndtr((limits[:, None] / mass - 1) / (0.135 * np.cbrt(1000 / particles))), axis=0)
        h = np.diff(below, axis=0) * weight * inside
        assert sums[-1] == pytest.approx(h.sum(axis=1), abs=3e-4 * sums[-1].max())
        assert sums[:-1] == pytest.approx(np.tril(h @ h.T), abs=3e-4 * sums[:-1].max())


def test_smoothing_keeps_the_mean_scatter_and_skewness():
    found = []
    for smoothing in (0, 0.03):
        likelihood, values = build(6000, **{"likelihood.smoothing": smoothing})
        counts = sums_of(likelihood, values)[2, -1]
        found.append(moments(likelihood.targets[0].concentration_edges, counts / counts.sum()))
    assert found[1][:2] == pytest.approx(found[0][:2], abs=0.001)
    assert found[1][2] == pytest.approx(found[0][2], abs=0.03)


def test_regressed_weights_still_stand_for_a_regrown_forest():
    likelihood, values = build(30000, **{"target.log10_mass_max": 10.0})
    edges, wanted = likelihood.targets[0].concentration_edges, values | {"gamma1": 0.35}
    regrown = replace(likelihood, walker=replace(likelihood.walker, gamma1=0.35))
    counts = [sums_of(*own)[0, -1] for own in ((likelihood, values), (likelihood, wanted), (regrown, wanted))]
    before, weighted, grown = (moments(edges, own / own.sum())[0] for own in counts)
    error = 0.13 * np.sqrt(2 / 20000)
    assert abs(grown - before) > 8 * error
    assert weighted == pytest.approx(grown, abs=3 * error)


def test_the_model_covariance_is_the_scatter_of_many_forests():
    shares, covariances = [], []
    for seed in range(150):
        likelihood, values = build(300, seed=seed, **{"target.log10_mass_max": 10.0, "trees.resolution": 0.05})
        sums = sums_of(likelihood, values)[0]
        share, covariance = normalise(sums[-1], sums[:-1])
        shares.append(share)
        covariances.append(covariance)
    core = np.flatnonzero(np.mean(shares, axis=0) > 0.03)
    predicted, measured = np.mean(covariances, axis=0)[np.ix_(core, core)], np.cov(np.array(shares)[:, core].T)
    sd = np.sqrt(np.diag(predicted))
    assert np.abs((measured - predicted) / np.outer(sd, sd)).max() < 3.5 * np.sqrt(2 / 150)
    assert np.trace(np.linalg.solve(predicted, measured)) / core.size == pytest.approx(
        1, abs=3.5 * np.sqrt(2 / 150 / core.size)
    )


def test_the_data_covariance_is_the_one_in_the_coco_file(nbody_data):
    path = nbody_data / "concentrationDistributionCocoCDM.hdf5"
    (target,) = load_targets(load_config(target=path))
    with h5py.File(path) as file:
        stored = file["distributionCovariance"][:] * (0.05 * np.log(10)) ** 2
    for index in (3, 4, 5, 6):  # the others are normalised by totals that include halos outside the bins
        ours = normalise_counts(target.counts[index], 0.0)[1]
        assert ours == pytest.approx(stored[index], abs=1e-6 * ours.max())


def test_chi2_is_that_of_the_pseudo_inverse():
    likelihood, values = build()
    sums, counts = sums_of(likelihood, values), np.array(likelihood.targets[0].counts)
    for own, observed, residuals in zip(sums, counts, gaussian(sums, counts, 0.0), strict=True):
        difference, total = own[-1] / own[-1].sum() - observed / observed.sum(), 0
        for n, raw in ((own[-1], own[:-1] + np.tril(own[:-1], -1).T), (observed, np.diag(np.maximum(observed, 1)))):
            jacobian = (np.eye(40) - n[:, None] / n.sum()) / n.sum()
            total += jacobian @ raw @ jacobian.T
        assert residuals @ residuals == pytest.approx(difference @ np.linalg.pinv(total, 1e-12) @ difference, rel=1e-5)


def test_the_multinomial_form_is_the_multinomial_distribution_for_an_endless_forest():
    counts, models = np.array([[3.0, 0, 40, 7]]), ([0.1, 0.05, 0.6, 0.25], [0.2, 0.01, 0.7, 0.09])
    ours = [-0.5 * np.square(multinomial(np.vstack([np.diag(p) * 1e-12, p])[None], counts, 0.0)).sum() for p in models]
    known = [stats.multinomial.logpmf(counts[0], 50, p) for p in models]
    assert ours[0] - ours[1] == pytest.approx(known[0] - known[1])


def test_the_fast_path_follows_the_direct_one_and_does_not_depend_on_how_it_is_shared():
    direct, centre = build(3000)
    steps = {"b": 0.03, "gamma": 0.08, "G0": 0.01, "gamma1": 0.016, "a": 0.02}
    products = [[a, b] for a in steps for b in steps if a < b]
    fast = direct.expanded(POOL, Stencil(centre, steps, products))
    random = np.random.default_rng(0)
    points = [
        centre | {name: centre[name] + step * random.uniform(-1, 1) for name, step in steps.items()} for _ in range(6)
    ]
    exact = direct(POOL, points)
    assert np.ptp(exact) > 20
    assert fast(POOL, points) == pytest.approx(exact, abs=0.3)
    assert np.array_equal(fast(Pool(50), points), fast(POOL, points))  # so many workers share each point's trees


def test_parameters_called_inert_do_not_change_the_likelihood():
    likelihood, values = build()
    space = Space(load_config())
    inert = space.inert(likelihood.walker.roots)
    assert len(inert) == 19
    moved = values | {name: values[name] + 0.5 * space.parameters[name].sd for name in inert}
    before, after, other = likelihood(POOL, [values, moved, values | {"orbit_mu_low_high": 1.11}])
    assert after == pytest.approx(before, abs=2e-3)
    assert abs(other - before) > 0.1
