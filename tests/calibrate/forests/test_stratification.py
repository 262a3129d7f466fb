import numpy as np
import pytest

from halocal.calibrate.observables.binning.mass_bins import moments


def summary(likelihood, sums):
    """ln of the number of halos, and the mean and scatter of log10 c."""
    counts = sums[0, -1]
    edges = likelihood.forests.observables[0].data.concentration_edges
    return np.log(counts.sum()), *moments(edges, counts / counts.sum())[:2]


def test_chosen_forests_have_the_mean_of_plain_ones_and_less_scatter(build, sums_of):
    found, settings = {}, {"target.log10_mass_max": 10.0}
    for chosen in (False, True):
        forests = [build(810, chosen, stream, **settings) for stream in range(24)]
        assert {likelihood.forests.tree_count for likelihood, _ in forests} == {810}
        found[chosen] = np.array([summary(likelihood, sums_of(likelihood, values)) for likelihood, values in forests])
    error = np.hypot(*(rows.std(axis=0) for rows in found.values())) / np.sqrt(24)
    assert np.all(np.abs(found[True].mean(axis=0) - found[False].mean(axis=0)) < 4.3 * error)
    assert found[True][:, 1].std() < 0.13 / np.sqrt(600)  # that of as many plain trees as land in the bin


def test_where_few_halos_are_relaxed_the_trees_are_spent_on_those(build, sums_of):
    settings = {"target.log10_mass_max": 10.0, "target.relaxation_time": 2.0, "target.redshift": 2.0}
    (plain, values), (chosen, _) = build(30000, **settings), build(1000, True, **settings)
    trees = []
    for likelihood in (plain, chosen):
        sums = sums_of(likelihood, values)[0]
        trees.append(sums[-1].sum() ** 2 / (2 * sums[:-1].sum() - np.trace(sums[:-1])))
    assert trees[1] / 1000 > 1.5 * trees[0] / 30000
    expected, found = (summary(likelihood, sums_of(likelihood, values)) for likelihood in (plain, chosen))
    error = np.sqrt(1 / trees[0] + 1 / trees[1])
    assert found[0] == pytest.approx(expected[0], abs=4 * error)
    assert found[1] == pytest.approx(expected[1], abs=4 * error * expected[2])
