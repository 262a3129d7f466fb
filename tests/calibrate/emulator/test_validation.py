"""Against a standard normal posterior, whose ln L is off by a slope that moves its mean by as much."""

import numpy as np
import pytest

from halocal.calibrate.emulator.validation import CONFIDENCE, validate


def test_it_finds_a_shift_and_a_change_of_width(seed):
    x = np.random.default_rng(seed).standard_normal((20000, 1))
    for log_weights, expected in ((0.3 * x[:, 0], 0.3), (-0.1 * x[:, 0] ** 2, (1 - 1 / 1.2) / 2)):
        found = validate(x, log_weights + 7)
        assert found.error == pytest.approx(expected, abs=4 * found.uncertainty)
        assert found.uncertainty < 0.01


@pytest.mark.parametrize("noise", [0.0, 0.3])
def test_a_shift_of_one_and_a_half_tolerances_seldom_passes(seed, noise):
    random, trials = np.random.default_rng(seed), 1000
    draws = random.standard_normal((trials, 15, 1))
    passed = [validate(x, 0.15 * x[:, 0] + random.normal(0, noise, 15)).passes(0.1) for x in draws]
    assert np.mean(passed) < 1 - CONFIDENCE


def test_a_draw_where_the_model_fails_never_passes():
    assert not validate(np.arange(5.0)[:, None], np.array([0, 0, np.nan, 0, 0])).passes(1e9)
