import numpy as np
import pytest
from scipy import integrate, stats

from halocal.model import RandomWalk
from halocal.model.noise import mass_noise, measured_spin
from halocal.model.simd.compiling import kernel
from halocal.model.spins import angular_momentum, radial_share, spin_parameter, spins


def spins_of(trees, nodes, values, **options):
    model = RandomWalk()
    concentration = model.concentration(trees, nodes, values)
    momentum = angular_momentum(trees, values, **options)[nodes]
    energy = model.profile.energy(concentration)
    return spin_parameter(momentum, trees.mass[nodes], trees.virial_radius(nodes), energy), concentration


def test_spins_at_1e12_are_those_of_a_separate_implementation(make_trees, fiducial):
    trees = make_trees(1e12, 3000)
    spin, concentration = spins_of(trees, trees.root_nodes, fiducial, alignment=0.0)
    assert np.percentile(spin, [16, 50, 84]) == pytest.approx(
        [0.020, 0.038, 0.064], rel=0.09
    )  # 2.5% of rounding, and 4 errors of 1.6%
    correlation = stats.spearmanr(spin, concentration)[0]
    assert correlation == pytest.approx(-0.11, abs=4 * np.sqrt(2 / 3000))  # the other's sample is taken to be like ours


def test_leaves_follow_the_distribution_of_bett(make_trees, fiducial):
    trees = make_trees(1e12, 30)
    spin, _ = spins_of(trees, np.flatnonzero(trees.main < 0), fiducial)
    grid = np.linspace(-9, 1, 4000)
    ratio = np.exp(grid) / 0.042
    below = integrate.cumulative_trapezoid(ratio**3 * np.exp(-1.71 * ratio ** (3 / 1.71)), initial=0)
    assert stats.kstest(np.log(spin), lambda x: np.interp(x, grid, below / below[-1])).pvalue > 5e-5


@pytest.mark.parametrize("slope", [0.049, 3.946])
def test_radial_shares_have_the_density_of_jiang(slope, seed):
    seeds = np.random.default_rng(seed).integers(2**63, size=3000, dtype=np.uint64)
    draw = kernel(radial_share, cached=False)
    shares = [draw(state, slope) for state in seeds]
    assert stats.kstest(shares, lambda y: (np.expm1(slope * y) - slope * y) / (np.expm1(slope) - slope)).pvalue > 5e-5


def test_spin_noise_has_its_stated_length_and_falls_with_the_error_in_mass(seed):
    random, particles = np.random.default_rng(seed), np.full(20000, 400.0)
    still = measured_spin(np.zeros(20000), particles, np.zeros(20000), random)
    assert np.sqrt(np.mean(still**2)) == pytest.approx(0.4175 / 20, rel=4 / np.sqrt(6 * 20000))
    heavy = measured_spin(np.full(20000, 10.0), particles, np.ones(20000), random)
    assert heavy.mean() == pytest.approx(10 * np.exp(-5 / 3 * mass_noise(400)), rel=1e-3)


def test_the_published_spins_are_the_default_and_rare_halos_spin_less(make_trees, fiducial):
    trees = make_trees(1e15, 20)
    nodes = trees.root_nodes
    published, concentration = spins_of(trees, nodes, fiducial)
    energy = RandomWalk().profile.energy(concentration)
    np.testing.assert_array_equal(spins(trees, nodes, energy, fiducial), published)
    cosmology, masses = trees.cosmology, 1e15 * np.exp([-0.01, 0.01])
    rarity = np.diff(cosmology.peak_height(masses, 0.0) ** 2 / 2) / 0.02
    changed = spins(trees, nodes, energy, fiducial | {"spin_boost": 1.4, "spin_rarity": 0.3, "spin_peak": 0.1})
    np.testing.assert_allclose(
        changed, published * 1.4 * 10 ** (0.1 * cosmology.peak_height(1e15, 0.0)) / (1 + 0.3 * rarity), rtol=0.01
    )
