from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pytest

from halocal.calibrate.emulator.design import Design
from halocal.calibrate.emulator.terms import choose_design
from halocal.chains.pool import Pool

STEPS = {"b": 0.03, "gamma": 0.08, "G0": 0.01, "gamma1": 0.016, "a": 0.02}


def terms(names, degree):
    return [list(term) for size in range(degree + 1) for term in combinations_with_replacement(sorted(names), size)]


def near(centre, steps, seed, count=11):
    offsets = np.random.default_rng(seed).uniform(-1, 1, (count, len(steps))) * list(steps.values())
    return [centre | {name: centre[name] + x for name, x in zip(steps, row, strict=True)} for row in offsets]


def test_a_design_interpolates_any_quartic_exactly(seed):
    def quartic(point):
        return (point["x"] - 2 * point["y"]) ** 4 + point["x"] * point["y"] * point["z"] - 3

    design = Design({"x": 1.0, "y": -2.0, "z": 5.0}, {"x": 0.5, "y": 0.1, "z": 2.0}, terms("xyz", 4))
    coefficients = np.linalg.solve(design.basis(design.points), [quartic(point) for point in design.points])
    points = near(design.centre, design.steps, seed)
    assert design.basis(points) @ coefficients == pytest.approx([quartic(point) for point in points])


def test_far_from_the_centre_terms_grow_only_linearly():
    design = Design({"x": 0.0}, {"x": 1.0}, terms("x", 4))
    assert np.diff(design.basis([{"x": x} for x in (2.0, 3.0, 4.0)]), 2, axis=0) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("resolution", "pruning"), [(0.02, 0.0), (0.002, 0.02)])
def test_the_emulator_follows_exact_walks_however_it_is_shared(build, pool, seed, resolution, pruning):
    direct, centre = build(3000, **{"trees.resolution": resolution})
    fast = direct.emulated(pool, Design(centre, STEPS, terms(STEPS, 2), pruning))
    points = near(centre, STEPS, seed)
    exact = direct(pool, points)
    assert np.ptp(exact) > 10
    assert np.abs(fast(pool, points) - exact).max() < 0.01 * np.ptp(exact)
    for threads in (3, 50):
        assert np.array_equal(fast(Pool(threads), points), fast(pool, points))


def test_a_design_has_the_terms_that_the_model_has(build, pool):
    """The mass function's a weights the trees, and b walks them, so no quantity depends on both."""
    likelihood, centre = build()
    steps = STEPS | {"b": 0.2, "gamma": 0.5, "orbit_B_low_low": 0.01}
    design = choose_design(pool, likelihood.forests, centre, steps, ["b", "gamma"])
    assert ["b", "gamma"] in design.terms
    assert "orbit_B_low_low" not in design.steps
    assert not any({"a", "b"} <= set(term) for term in design.terms)


def test_the_trees_of_a_rough_model_are_extrapolated_together(build, pool):
    likelihood, centre = build(200)
    design, points = Design(centre, {"b": 0.1}, terms("b", 3)), [centre | {"b": centre["b"] + x} for x in (0.1, 0.2)]
    emulators = (likelihood.emulated(pool, each).emulator for each in (design, replace(design, rough=["b"])))
    smooth, rough = (np.diff(emulator.predict(points)[0]["energy"], axis=0) for emulator in emulators)
    assert rough.mean() == pytest.approx(smooth.mean(), rel=1e-4)
    assert rough.std() < 1e-3 * smooth.std()


def test_a_rough_parameter_has_no_high_products_with_nuisance_parameters(build, pool):
    likelihood, centre = build(**{"model.name": "ludlow"})
    steps = {"C": 300.0, "f": 0.05, "G0": 0.012}
    design = choose_design(pool, likelihood.forests, centre | {"C": 900.0, "f": 0.12}, steps, ["C", "f"])
    assert "f" in design.rough and ["G0", "f"] in design.terms and ["C", "f", "f"] in design.terms
    assert not any(len(term) > 2 and {"G0", "f"} <= set(term) for term in design.terms)
