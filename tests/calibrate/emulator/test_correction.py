import numpy as np
import pytest

from halocal.calibrate.emulator.correction import Correction, Covariance
from halocal.calibrate.observables import Fit

NOISE = 0.1


def zeros(count):
    return Fit(np.zeros((count, 1)), np.zeros(count))


@pytest.fixture
def sample(seed):
    """Points, and errors that are rough in x, smooth in y and linear in z, with noise and without."""
    random = np.random.default_rng(seed)
    x, y, z = random.uniform(-1, 1, (3, 300))
    points = [{"x": 3 + a, "y": 0.1 * b, "z": c} for a, b, c in zip(x, y, z, strict=True)]
    smooth = np.column_stack([np.sin(9 * x) - 0.5 * y**2, np.cos(7 * x) + 0.6 * z])
    return points, smooth + random.normal(0, NOISE, smooth.shape), smooth


def test_it_finds_what_is_rough_and_averages_the_noise(sample):
    points, noisy, smooth = sample
    covariance = Covariance.fitted(["x", "y"], ["z"], points[:200], noisy[:200])
    assert covariance.lengths[0] < 0.3 * covariance.lengths[1]
    found = Correction(covariance, points[:200], noisy[:200]).apply(zeros(100), points[200:])
    assert np.std(np.column_stack(found) - smooth[200:]) < NOISE


def test_leaving_one_out_is_training_without_it(sample):
    points, errors = sample[0][:20], sample[1][:20]
    covariance = Covariance.fitted(["x", "y"], ["z"], points, errors)
    found = np.column_stack(Correction(covariance, points, errors).leave_one_out(Fit(errors[:, :1], errors[:, 1])))
    for index, point in enumerate(points):
        without = Correction(covariance, points[:index] + points[index + 1 :], np.delete(errors, index, axis=0))
        assert found[index] == pytest.approx(np.column_stack(without.apply(zeros(1), [point]))[0], abs=1e-8)


def test_it_follows_an_error_that_bends_in_the_other_parameters(sample):
    points = sample[0]
    errors = np.array([[(point["x"] - 3) * point["z"], point["z"] ** 2] for point in points])
    covariance = Covariance.fitted(["x", "y"], ["z"], points[:200], errors[:200])
    found = Correction(covariance, points[:200], errors[:200]).apply(zeros(100), points[200:])
    assert np.std(np.column_stack(found) - errors[200:]) < 0.05 * errors.std()
