from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from halocal.calibrate import predict
from halocal.calibrate.observables.binning.covariance import normalise
from halocal.calibrate.observables.binning.mass_bins import moments
from halocal.model import COCO, get_model, get_profile
from halocal.model.traits import Traits


def test_the_published_parameters_give_table_1(seed):
    bins = predict("quick", {"b": 0.673, "gamma": 1.518}, settings={"seed": seed}).bins
    means, scatters = (
        [1.084, 1.041, 0.996, 0.952, 0.904, 0.869, 0.817],
        [0.134, 0.117, 0.108, 0.104, 0.104, 0.101, 0.094],
    )
    assert [mass_bin.mean for mass_bin in bins] == pytest.approx(means, abs=0.02)
    assert [mass_bin.scatter for mass_bin in bins] == pytest.approx(scatters, abs=0.015)


def test_without_the_boost_means_fall_by_a_quarter_dex(seed):
    settings = {"trees.count": 1500, "seed": seed}
    boosted, ideal = (predict("quick", values, settings=settings).bins for values in ({}, {"b": 0, "gamma": 0}))
    assert np.mean([a.mean - b.mean for a, b in zip(boosted, ideal, strict=True)]) == pytest.approx(0.24, abs=0.03)


def test_ludlow_gives_the_first_bin_of_a_separate_implementation(seed):
    first = predict("ludlow", settings={"target.log10_mass_max": 10.0, "trees.count": 6000, "seed": seed}).bins[0]
    assert first.mean == pytest.approx(1.091, abs=0.012)  # which is 0.014 above the published value
    assert first.scatter == pytest.approx(0.114, abs=0.01)
    assert first.skewness > 0


@pytest.mark.parametrize(("tail_share", "added"), [(0.0, 0.0), (0.2, 0.05)])
def test_the_histogram_kernel_is_the_specified_sum(build, sums_of, pool, added, tail_share):
    likelihood, values = build(**{"likelihood.smoothing": 0})
    values |= {"tail_share": tail_share, "added_scatter": added}
    (observable,), (measured,) = likelihood.forests.observables, likelihood.forests.measure(pool, [values])
    target, roots, profile = observable.data, observable.roots, get_profile("nfw")
    energy, log_weight, lookback = (measured[name][0].astype(float) for name in ("energy", "log_weight", "lookback"))
    virial, density = profile.concentration(energy), COCO.halo_density(0, "200c") / COCO.halo_density(0)
    c, growth = profile.convert(virial, density)
    slope = np.log(profile.convert(1.01 * virial, density)[0] / c) / np.log(1.01)  # the scatter is that of virial c
    x, mass = np.log10(c), roots.mass * growth
    particles, edges = mass / 1.612e5, target.concentration_edges[:, None]
    width = 10 ** (-0.20 + 1.46 * x - 0.25 * x**2 - 0.54 * np.log10(particles))
    width = np.hypot(width, added * slope)
    extra = 0.24 * (roots.mass / 4.5e9) ** -0.33
    below = (1 - tail_share) * special.ndtr((edges - x) / width)
    below += tail_share * special.ndtr((edges - x) / np.hypot(width, extra))
    weight = np.exp(log_weight) * special.ndtr((lookback / 3.7 - 1) / 0.03)
    for sums, limits in zip(sums_of(likelihood, values), 10**target.mass_bins, strict=True):
        inside = np.diff(special.ndtr((limits[:, None] / mass - 1) / (0.135 * np.cbrt(1000 / particles))), axis=0)
        h = np.diff(below, axis=0) * weight * inside
        assert sums[-1] == pytest.approx(h.sum(axis=1), abs=3e-4 * sums[-1].max())
        assert sums[:-1] == pytest.approx(np.tril(h @ h.T), abs=3e-4 * sums[:-1].max())


def test_the_histogram_kernel_gives_each_tree_its_models_own_scatter(build, sums_of, pool, seed):
    """Against halos that are drawn from the scatter and converted one by one, in a target without noise or cuts."""
    settings = {"model.name": "universal", "likelihood.smoothing": 0, "target.log10_mass_max": 10.0}
    likelihood, values = build(400, **settings, **{"target.noise": "none", "target.relaxation_time": 0})
    (observable,), (measured,) = likelihood.forests.observables, likelihood.forests.measure(pool, [values])
    model, target, mass = get_model("universal"), observable.data, observable.roots.mass
    walked, density = model.profile.concentration(measured["energy"][0]), COCO.halo_density(0, "200c")
    scatter = model.scatter(np.log10(walked), Traits.of(COCO, mass, 0.0, measured["lookback"][0]), values, "profile")
    deviates = special.ndtri((np.arange(200)[:, None] + np.random.default_rng(seed).random(mass.size)) / 200)
    drawn = np.log10(model.profile.convert(10 ** scatter.at_deviate(deviates), density / COCO.halo_density(0))[0])
    log10_mass = np.log10(mass * model.profile.convert(walked, density / COCO.halo_density(0))[1])
    weight = np.exp(measured["log_weight"][0]) * (np.searchsorted(target.mass_bins[0], log10_mass) == 1)
    expected = np.histogram(drawn, target.concentration_edges, weights=weight * np.ones_like(drawn))[0]
    found = sums_of(likelihood, values)[0, -1]
    assert found / found.sum() == pytest.approx(expected / expected.sum(), abs=0.002)


def test_smoothing_keeps_the_mean_scatter_and_skewness(build, sums_of):
    found = []
    for smoothing in (0, 0.03):
        likelihood, values = build(6000, **{"likelihood.smoothing": smoothing})
        counts = sums_of(likelihood, values)[2, -1]
        found.append(moments(likelihood.forests.observables[0].data.concentration_edges, counts / counts.sum()))
    assert found[1][:2] == pytest.approx(found[0][:2], abs=0.001)
    assert found[1][2] == pytest.approx(found[0][2], abs=0.03)


def test_regressed_weights_still_stand_for_a_regrown_forest(build, sums_of):
    likelihood, values = build(30000, **{"target.log10_mass_max": 10.0})
    forests, wanted = likelihood.forests, values | {"gamma1": 0.35}
    edges = forests.observables[0].data.concentration_edges
    recipe = replace(forests.recipe, timing=forests.recipe.timing | {"gamma1": 0.35})
    regrown = replace(likelihood, forests=replace(forests, recipe=recipe))
    counts = [sums_of(*pair)[0, -1] for pair in ((likelihood, values), (likelihood, wanted), (regrown, wanted))]
    before, weighted, grown = (moments(edges, row / row.sum())[0] for row in counts)
    error = 0.13 * np.sqrt(2 / 20000)
    assert abs(grown - before) > 6 * error
    assert weighted == pytest.approx(grown, abs=4 * error)


def test_the_model_covariance_is_the_scatter_of_many_forests(build, sums_of):
    shares, covariances = [], []
    for stream in range(150):
        likelihood, values = build(300, stream=stream, **{"target.log10_mass_max": 10.0, "trees.resolution": 0.05})
        sums = sums_of(likelihood, values)[0]
        share, covariance = normalise(sums[-1], sums[:-1])
        shares.append(share)
        covariances.append(covariance)
    core = np.flatnonzero(np.mean(shares, axis=0) > 0.03)
    predicted, measured = np.mean(covariances, axis=0)[np.ix_(core, core)], np.cov(np.array(shares)[:, core].T)
    sd = np.sqrt(np.diag(predicted))
    assert np.abs((measured - predicted) / np.outer(sd, sd)).max() < 4.2 * np.sqrt(2 / 150)
    assert np.trace(np.linalg.solve(predicted, measured)) / core.size == pytest.approx(
        1, abs=4.2 * np.sqrt(2 / 150 / core.size)
    )


def test_parts_add_up_to_the_whole_and_each_is_a_fair_sample(build, pool):
    likelihood, values = build(8000, chosen=True, **{"target.log10_mass_max": 10.0})
    (observable,), (measured,) = likelihood.forests.observables, likelihood.forests.measure(pool, [values])
    whole, parts = observable.sums(measured, [values]), observable.sums(measured, [values], by_part=True)
    assert parts.sum(axis=1, keepdims=True) == pytest.approx(whole, rel=1e-5, abs=1e-9 * whole.max())
    halos = parts[0, :, 0, -1].sum(axis=1)
    assert halos == pytest.approx(halos.mean(), rel=4.5 / np.sqrt(500))


def test_dividing_a_large_forest_into_more_bundles_loses_no_tree(build, sums_of, monkeypatch):
    settings = {"likelihood.smoothing": 0}
    whole, values = build(1003, **settings)
    monkeypatch.setattr("halocal.calibrate.observables.binning.bundles.BUNDLE_TREES", 200)
    divided, _ = build(1003, **settings)
    assert len(divided.forests.observables[0].bundles) == 3 * len(whole.forests.observables[0].bundles)
    expected = sums_of(whole, values)
    assert sums_of(divided, values)[:, -1] == pytest.approx(expected[:, -1], rel=1e-4, abs=1e-6 * expected.max())


@pytest.mark.parametrize("form", ["gaussian", "multinomial", "quantiles"])
def test_a_nan_energy_gives_a_nan_likelihood(build, pool, form):
    likelihood, values = build(200, **{"likelihood.form": form})
    batch = likelihood.batch(pool, [values, values])
    batch.measured[0]["energy"][0, 17] = np.nan
    assert np.isnan(likelihood.compare(pool, batch).log_likelihood).tolist() == [True, False]
