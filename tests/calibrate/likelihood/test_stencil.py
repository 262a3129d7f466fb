import numpy as np
import pytest

from halocal.calibrate.likelihood.stencil import Stencil

TRACK = {"f": [0.0, 1.0, 2.0, 3.0], "C": [10.0, 12.0, 17.0, 18.0]}
STENCIL = Stencil({"f": 1.0, "C": 12.0, "x": 5.0}, {"C": 0.5, "x": 2.0}, [], fences={"f": [0.0, 3.0]}, track=TRACK)


def test_a_track_follows_kinks_along_a_bent_ridge_exactly(seed):
    def kinked(point):
        across = point["C"] - np.interp(point["f"], TRACK["f"], TRACK["C"])
        return abs(point["f"] - 2) + max(point["f"], 1) * across + 0.3 * across**2 - point["x"] ** 2

    walked = [STENCIL.point(term) for term in range(len(STENCIL.powers))]
    coefficients = np.linalg.solve(STENCIL.terms(walked), [kinked(point) for point in walked])
    rows = np.random.default_rng(seed).uniform([0, -0.5, 3], [3, 0.5, 7], (50, 3))
    points = [{"f": f, "C": np.interp(f, TRACK["f"], TRACK["C"]) + across, "x": x} for f, across, x in rows]
    assert STENCIL.terms(points) @ coefficients == pytest.approx([kinked(point) for point in points])


def test_distance_is_measured_from_the_ridge():
    far = STENCIL.is_far({"f": np.array([2.5, 2.5, 3.1]), "C": np.array([17.5, 12.0, 18.0]), "x": np.full(3, 5.0)})
    assert {name: flags.tolist() for name, flags in far.items()} == {
        "C": [False, True, False],
        "x": [False, False, False],
        "f": [False, False, True],
    }


def test_a_feature_that_the_track_does_not_touch_has_no_knots():
    assert len(STENCIL.terms_in(["x"])) == 3
    assert len(STENCIL.terms_in(["f", "C", "x"])) == 5 + 3 * 2
