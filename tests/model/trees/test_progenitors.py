import numpy as np
import pytest
from scipy import stats

from halocal.model.cosmology import COCO
from halocal.model.cosmology.epochs import epoch_of
from halocal.model.trees import date, date_lanes
from halocal.model.trees.pace import LEAST_PACE, MEMORY
from halocal.model.trees.progenitors import count_progenitors
from halocal.model.trees.pruning import prune

REDSHIFTS, RATIOS = np.array([0.5, 1.0, 3.0]), np.array([0.003, 0.03, 0.2, 0.6])


def masses_at(trees, node, epoch):
    """A plain recursion: the masses of a node's progenitors at one epoch."""
    main, secondary = trees.main[node], trees.secondary[node]
    if main < 0:
        return []
    if trees.epoch[main] > epoch:
        elapsed = (epoch - trees.epoch[node]) / (trees.epoch[main] - trees.epoch[node])
        return [trees.mass[node] * (1 - elapsed * trees.forest.accreted[node])]
    return masses_at(trees, main, epoch) + (masses_at(trees, secondary, epoch) if secondary >= 0 else [])


def counted_at(trees, epoch):
    shares = [np.array(masses_at(trees, root, epoch)) / trees.mass[root] for root in trees.root_nodes]
    return np.array([(each[:, None] > RATIOS).sum(axis=0) for each in shares])


def test_progenitor_counts_are_those_of_a_plain_recursion(make_trees, fiducial):
    trees, epochs = date(make_trees(1e13, 12).forest, fiducial | {"pace_scatter": 0.5}), epoch_of(COCO, REDSHIFTS)
    exact = np.stack([counted_at(trees, epoch) for epoch in epochs], axis=1)
    np.testing.assert_allclose(count_progenitors(trees, REDSHIFTS, RATIOS, 1e-9), exact, atol=1e-5)
    assert exact.sum(axis=0)[:2].min() > 0

    steps = (np.arange(40) - 19.5) / 40
    averaged = np.mean([counted_at(trees, epochs[1] + 0.06 * step) for step in steps], axis=0)
    np.testing.assert_allclose(count_progenitors(trees, REDSHIFTS, RATIOS, 0.06)[:, 1], averaged, atol=3 / 40)


def test_pruning_under_the_lightest_ratio_drops_no_progenitor(make_trees, fiducial):
    forest = make_trees(1e13, 50).forest
    whole, pruned = (date(each, fiducial) for each in (forest, prune(forest, RATIOS[0])))
    assert pruned.mass.size < whole.mass.size
    np.testing.assert_allclose(*(count_progenitors(each, REDSHIFTS, RATIOS, 0.06) for each in (whole, pruned)))


def test_the_pace_is_normal_from_tree_to_tree_and_time_still_runs_one_way(make_trees, fiducial):
    forest = make_trees(1e12, 500).forest
    lanes = date_lanes(forest, [fiducial, fiducial | {"pace_scatter": 0.5}])
    even, varied = lanes[0].epoch, lanes[1].epoch
    np.testing.assert_array_equal(even, date(forest, fiducial).epoch)
    np.testing.assert_array_equal(varied, date(forest, fiducial | {"pace_scatter": 0.5}).epoch)
    inner = np.flatnonzero(forest.main >= 0)
    assert (varied[forest.main[inner]] >= varied[inner] - 1e-6).all()

    leaves = forest.offsets[1:] - 1
    elapsed = even[leaves] - even[0]
    pace = 1 + (varied - even)[leaves] * (elapsed + MEMORY) / (elapsed * MEMORY)
    assert pace.min() > LEAST_PACE - 1e-3
    assert stats.kstest(pace[pace > 0.1], stats.truncnorm(-1.8, np.inf, 1, 0.5).cdf).pvalue > 5e-5


@pytest.mark.parametrize("redshift", [0.0, 1.0, 6.0])
def test_the_memory_of_the_pace_is_a_crossing_time(redshift):
    radius = COCO.halo_radius(1e12, redshift)
    crossing = 2 * np.sqrt(radius**3 / 4.30092e-9 / 1e12) * 977.79
    earlier = COCO.redshift_at(COCO.age(redshift) - crossing)
    assert np.log(COCO.growth(redshift) / COCO.growth(earlier)) == pytest.approx(MEMORY, abs=0.06)
