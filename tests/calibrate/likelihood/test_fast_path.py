import numpy as np
import pytest

from halocal.calibrate import load_config
from halocal.calibrate.config.space import Space
from halocal.calibrate.likelihood.correction import fit_correction
from halocal.calibrate.likelihood.stencil import Stencil
from halocal.chains.pool import Pool

STEPS = {"b": 0.03, "gamma": 0.08, "G0": 0.01, "gamma1": 0.016, "a": 0.02}


@pytest.mark.parametrize(("resolution", "pruning"), [(0.02, 0.0), (0.002, 0.02)])
def test_the_fast_path_follows_the_direct_one_however_it_is_shared(build, pool, seed, resolution, pruning):
    direct, centre = build(3000, **{"trees.resolution": resolution})
    fast = direct.expanded(pool, Stencil(centre, STEPS, [[a, b] for a in STEPS for b in STEPS if a < b], pruning))
    offsets = np.random.default_rng(seed).uniform(-1, 1, (11, len(STEPS))) * list(STEPS.values())
    points = [centre | {name: centre[name] + x for name, x in zip(STEPS, row, strict=True)} for row in offsets]
    exact = direct(pool, points)
    assert np.ptp(exact) > 10
    assert np.abs(fast(pool, points) - exact).max() < 0.01 * np.ptp(exact)
    for threads in (3, 50):  # so many workers share each point's trees
        assert np.array_equal(fast(Pool(threads), points), fast(pool, points))


def test_dividing_a_large_forest_into_more_bundles_loses_no_tree(build, sums_of, monkeypatch):
    settings = {"likelihood.smoothing": 0}
    whole, values = build(1003, **settings)
    monkeypatch.setattr("halocal.calibrate.likelihood.bundles.BUNDLE_TREES", 200)
    divided, _ = build(1003, **settings)
    assert len(divided.bundles) == 3 * len(whole.bundles)
    expected = sums_of(whole, values)
    assert sums_of(divided, values)[:, -1] == pytest.approx(expected[:, -1], rel=1e-4, abs=1e-6 * expected.max())


def test_parameters_called_inert_do_not_change_the_likelihood(build, pool):
    likelihood, values = build()
    space = Space(load_config())
    inert = space.inert(likelihood.walker.roots)
    assert len(inert) == 19
    moved = values | {name: values[name] + 0.5 * space.parameters[name].sd for name in inert}
    before, after, *others = likelihood(pool, [values, moved, *(values | {"orbit_mu_low_high": mu} for mu in (1, 1.2))])
    assert after == pytest.approx(before, abs=2e-3)
    assert np.abs(np.subtract(others, before)).max() > 1


def test_a_nan_energy_gives_a_nan_likelihood(build, pool):
    likelihood, values = build(200)
    job = likelihood.job(pool, [values, values])
    job.features[0][0, 0, 17] = np.nan
    assert np.isnan(likelihood.residuals_of(pool, job)).any(axis=1).tolist() == [True, False]


def test_a_correction_finds_the_smooth_part_of_an_error_and_measures_the_rest(seed):
    random = np.random.default_rng(seed)
    x, y, z = random.standard_normal((3, 400)).clip(-2.5, 2.5)
    draws = [{"x": 3 + a, "y": 0.1 * (a + 0.5 * b), "z": c} for a, b, c in zip(x, y, z, strict=True)]
    smooth = 0.8 * x - 0.5 * y**2 + 0.6 * z
    correction, scatter = fit_correction(
        ["x", "y"], ["z"], draws, draws[:200], (smooth + random.normal(0, 0.3, 400))[:200]
    )
    assert scatter == pytest.approx(0.3, rel=0.03 + 4 / np.sqrt(400))
    assert np.std(correction(draws[200:]) - smooth[200:]) < 2.2 * 0.3 * np.sqrt(11 / 200)
