import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad

from halocal.model import COCO, RandomWalk
from halocal.model.trees.forest import grow, grow_main_branches
from halocal.model.trees.pruning import join, prune
from halocal.model.trees.roots import roots_at


def split_rate(mass, low, high, gamma1):
    """Splits per unit ω into pieces between two masses, without the factor G0 (ω/σ)^γ2."""
    parent_sigma = COCO.sigma(mass)

    def integrand(log_piece):
        piece = np.exp(log_piece)
        sigma = COCO.sigma(piece)
        return (
            mass
            / piece
            * COCO.sigma_slope(piece)
            * sigma**2
            / (sigma**2 - parent_sigma**2) ** 1.5
            * (sigma / parent_sigma) ** gamma1
        )

    return np.sqrt(2 / np.pi) * quad(integrand, np.log(low), np.log(high))[0] if high > low else 0.0


def accretion_rate(mass, resolution, gamma1):
    parent_sigma = COCO.sigma(mass)
    u = parent_sigma / np.sqrt(COCO.sigma(resolution) ** 2 - parent_sigma**2)
    return np.sqrt(2 / np.pi) * quad(lambda x: (1 + 1 / x**2) ** (gamma1 / 2), 0, u)[0] / parent_sigma


def test_a_tree_has_the_expected_numbers_of_mergers_and_nodes(make_trees):
    trees = make_trees(1e11, 500)
    mergers = np.add.reduceat(trees.secondary >= 0, trees.root_nodes, dtype=int)
    assert mergers.mean() == pytest.approx(135, abs=5 + 4 * mergers.std() / 500**0.5)  # the check gives 130 to 140
    assert trees.mass.size / 500 == pytest.approx(1450, rel=0.04)


def test_mass_is_accounted_for_and_time_runs_backwards(make_trees):
    trees = make_trees(1e12, 30)
    parents = np.flatnonzero(trees.main >= 0)
    other = np.where(trees.secondary[parents] >= 0, trees.mass[trees.secondary[parents]], 0)
    accreted = trees.forest.accreted[parents]
    assert_allclose(trees.mass[parents + 1] + other, trees.mass[parents] * (1 - accreted), rtol=1e-6)
    assert (other <= trees.mass[parents + 1]).all()
    assert 0 < accreted.min() <= accreted.max() < 0.1 + 1e-6
    assert_array_equal(trees.main < 0, trees.mass <= 1e9)
    assert (trees.epoch[parents + 1] >= trees.epoch[parents]).all()
    merged = np.flatnonzero(trees.secondary >= 0)
    assert_array_equal(trees.epoch[trees.secondary[merged]], trees.epoch[merged + 1])


@pytest.mark.parametrize("gamma1", [0.253, -0.3])
def test_splitting_rates_agree_with_quadrature(make_trees, gamma1):
    mass, resolution, count = 1e12, 1e10, 12000
    trees = make_trees(mass, count, resolution=0.01, grown_at=gamma1, changes={"gamma1": gamma1})
    roots = trees.root_nodes
    accreted, splitting = trees.forest.accreted[roots], trees.secondary[roots] >= 0
    pieces = trees.mass[trees.secondary[roots[splitting]]] / (1 - accreted[splitting])

    # Splits expected in each range of mass: the hazard, integrated over the accretion that the roots saw.
    fractions = np.linspace(0, 0.1, 21)
    middles = mass * (1 - (fractions[1:] + fractions[:-1]) / 2)
    exposure = np.clip(accreted[:, None] - fractions[:-1], 0, 0.005).sum(axis=0)
    exposure /= [accretion_rate(m, resolution, gamma1) for m in middles]
    edges = resolution * np.array([1, 1.5, 3, 8, 20, 50])
    for low, high, seen in zip(edges[:-1], edges[1:], np.histogram(pieces, edges)[0], strict=True):
        expected = exposure @ [split_rate(m, low, min(high, m / 2), gamma1) for m in middles]
        assert abs(seen - expected) < 4.2 * np.sqrt(expected)


@pytest.mark.parametrize("redshift", [0.0, 1.0])
def test_times_agree_with_the_integrated_accretion_rate(make_trees, redshift):
    changes = {"G0": 0.65, "gamma1": 0.3, "gamma2": 0.05, "a_env": 0.1}
    trees = make_trees(1e11, 4, resolution=0.02, redshift=redshift, changes=changes)
    for root, delta in zip(trees.root_nodes, trees.forest.roots.overdensity, strict=True):
        branch = trees.main_branch(root)[:-3]
        z = trees.redshift(branch)
        omega = COCO.collapse_threshold(z) * COCO.growth(z) ** (0.1 * delta - 1)

        def slowness(fraction, start):
            mass = start * (1 - fraction)
            return 1.05 * COCO.sigma(mass) ** 0.05 / (0.65 * accretion_rate(mass, 2e9, 0.3))

        steps = [quad(slowness, 0, trees.forest.accreted[node], (trees.mass[node],))[0] for node in branch[:-1]]
        assert z[0] == pytest.approx(redshift, abs=1e-4)
        assert_allclose(omega[1:] ** 1.05, omega[0] ** 1.05 + np.cumsum(steps), rtol=1e-3)


def test_a_reweighted_forest_matches_one_regrown(make_trees, fiducial):
    changes, count = {"G0": 0.62, "gamma1": 0.35, "gamma2": 0.08}, 15000
    options = {"resolution": 0.02, "environment": False}
    reweighted = make_trees(1e11, count, stream=1, changes=changes, **options)
    regrown = make_trees(1e11, count, stream=2, changes=changes, grown_at=0.35, **options)
    weight = np.exp(reweighted.log_weight)
    assert weight.mean() == pytest.approx(1, abs=4.2 * weight.std() / count**0.5)

    def statistics(trees):
        concentration = RandomWalk().concentration(trees, trees.root_nodes, fiducial | changes)
        mergers = np.add.reduceat(trees.secondary >= 0, trees.root_nodes, dtype=int)
        return np.array([np.log10(concentration), trees.formation_age(trees.root_nodes), mergers])

    ours, theirs = statistics(reweighted), statistics(regrown)
    error = theirs.std(axis=1) * np.sqrt((1 + (weight**2).mean()) / count)
    assert (np.abs(np.average(ours, 1, weight) - theirs.mean(axis=1)) < 4.2 * error).all()
    assert abs(ours[2].mean() - theirs[2].mean()) > 8 * error[2], "without weights the forests should differ"


def test_a_tree_is_the_same_whichever_block_it_is_grown_in(seed):
    roots = roots_at(COCO, np.geomspace(1e9, 1e14, 12), seed=seed)
    whole, part = grow(roots, 0.253), grow(roots[7:9], 0.253)
    nodes = slice(whole.offsets[7], whole.offsets[9])
    assert_array_equal(whole.mass[nodes], part.mass)
    assert_array_equal(whole.orbit[nodes], part.orbit)


def test_formation_age_lies_between_the_nodes_either_side_of_half_the_mass(make_trees):
    trees = make_trees(1e12, 40)
    for root, formed in zip(trees.root_nodes, trees.formation_age(trees.root_nodes), strict=True):
        branch = trees.main_branch(root)
        heavier = (trees.mass[branch] > 5e11).sum()
        later, earlier = trees.age(branch[heavier - 1 : heavier + 1])
        assert earlier - 1e-6 <= formed <= later + 1e-6


@pytest.mark.parametrize("secondaries", [False, True])
def test_a_main_branch_is_the_top_of_the_whole_trees_main_branch(seed, secondaries):
    roots = roots_at(COCO, np.full(20, 1e12), seed=seed)
    whole, branches = grow(roots, 0.253), grow_main_branches(roots, 0.253, 0.2, secondaries)
    for first, start in zip(whole.offsets[:-1], branches.offsets[:-1], strict=True):
        length = np.argmax(whole.mass[first:] <= 2e11)
        top, ours = slice(first, first + length), slice(start, start + length)
        assert_array_equal(branches.mass[ours], whole.mass[top])
        assert branches.main[start + length] == -1
        others = branches.secondary[ours][branches.secondary[ours] >= 0]
        assert_array_equal(
            branches.mass[others], whole.mass[whole.secondary[top][whole.secondary[top] >= 0]] if secondaries else []
        )


def test_pruned_trees_are_the_tops_of_the_whole_ones(seed):
    roots = roots_at(COCO, np.geomspace(1e10, 1e13, 6), seed=seed)
    whole, pruned = grow(roots, 0.253), join(roots, [prune(grow(roots[i : i + 2], 0.253), 0.03) for i in (0, 2, 4)])

    def nested(forest, node, lightest):
        if node < 0 or forest.main[node] < 0 or forest.mass[node] <= lightest:
            return node >= 0 and forest.mass[node]
        below = (nested(forest, links[node], lightest) for links in (forest.main, forest.secondary))
        return forest.mass[node], forest.orbit[node], forest.accreted[node], *below

    for tree, mass in enumerate(roots.mass):
        assert nested(pruned, pruned.offsets[tree], 0) == nested(whole, whole.offsets[tree], 0.03 * mass)
    assert pruned.mass.size < whole.mass.size / 5
