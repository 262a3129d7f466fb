import h5py
import numpy as np
import pytest
from scipy import stats

from halocal.calibrate import load_config
from halocal.calibrate.observables.binning.covariance import Observed, normalise_counts, shared_errors
from halocal.calibrate.observables.histograms import gaussian, multinomial
from halocal.calibrate.observables.loading import load_data


def test_the_data_covariance_is_the_one_in_the_coco_file(nbody_data):
    path = nbody_data / "concentrationDistributionCocoCDM.hdf5"
    (target,) = load_data(load_config(target=path))
    with h5py.File(path) as file:
        stored = file["distributionCovariance"][:] * (0.05 * np.log(10)) ** 2
    for index in (3, 4, 5, 6):  # the others are normalised by totals that include halos outside the bins
        ours = normalise_counts(target.counts[index], 0.0)[1]
        assert ours == pytest.approx(stored[index], abs=1e-6 * ours.max())


def test_chi2_is_that_of_the_pseudo_inverse(build, sums_of):
    likelihood, values = build()
    (observable,), all_sums = likelihood.forests.observables, sums_of(likelihood, values)
    found = gaussian(all_sums[None], observable.observed)[0]
    for sums, counts, residuals in zip(all_sums, observable.data.counts, found, strict=True):
        difference, total = sums[-1] / sums[-1].sum() - counts / counts.sum(), 0
        for n, raw in ((sums[-1], sums[:-1] + np.tril(sums[:-1], -1).T), (counts, np.diag(np.maximum(counts, 1)))):
            jacobian = (np.eye(40) - n[:, None] / n.sum()) / n.sum()
            total += jacobian @ raw @ jacobian.T
        assert residuals @ residuals == pytest.approx(difference @ np.linalg.pinv(total, 1e-12) @ difference, rel=1e-5)


def endless(shares):
    return np.vstack([np.diag(shares) * 1e-14, shares])[None, None]


def test_the_multinomial_form_is_the_multinomial_distribution_for_an_endless_forest():
    counts, models = np.array([[3.0, 0, 40, 7]]), ([0.1, 0.05, 0.6, 0.25], [0.2, 0.01, 0.7, 0.09])
    ours = [-0.5 * np.square(multinomial(endless(p), Observed(counts, np.arange(5.0), 0.0))).sum() for p in models]
    known = [stats.multinomial.logpmf(counts[0], 50, p) for p in models]
    assert ours[0] - ours[1] == pytest.approx(known[0] - known[1])


def test_among_a_million_halos_a_shift_and_a_stretch_cost_their_squares():
    edges = np.linspace(0, 2, 11)

    def shares(mean, sd):
        return np.diff(stats.norm.cdf(edges, mean, sd))

    counts = 1e6 * shares(0.93, 0.12)
    moves = shared_errors(counts, edges, 1e-4, 1e-3)
    assert moves == pytest.approx(np.array([shares(0.9301, 0.12), shares(0.93, 0.12012)]) - counts / 1e6, abs=5e-7)
    model = endless(shares(0.93 + 0.004, 0.12 * 1.01))
    chi2 = [
        np.square(gaussian(model, Observed(counts[None], edges, 0.0, *errors))).sum() for errors in ((), (0.002, 0.01))
    ]
    assert chi2[0] > 500
    assert chi2[1] == pytest.approx(2**2 + 1**2, abs=1.5)
