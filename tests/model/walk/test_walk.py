import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import beta, betainc, hyp2f1, voigt_profile

from halocal.model import COCO, Parameter, RandomWalk, get_profile
from halocal.model.cosmology import G
from halocal.model.leaves import leaf_concentration
from halocal.model.orbits import bound_speed, cell_of, speed_tables
from halocal.model.parameters import complete
from halocal.model.trees import date
from halocal.model.walk.equations import unresolved_coefficients


def test_unresolved_coefficients_give_the_check_values():
    assert_allclose(unresolved_coefficients(1.518, np.array(0.01)), [0.99863, 0.99773, 0.00383], atol=6e-6)


def test_unresolved_coefficients_are_the_papers_incomplete_beta_functions():
    gamma, x = 1.7, np.array(0.2)
    expected = [0.1 * x**-0.1 * betainc(0.1, q, x / (1 + x)) * beta(0.1, q) for q in (gamma - 0.1, gamma + 0.9)]
    assert_allclose(unresolved_coefficients(gamma, x)[:2], expected, rtol=1e-10)


def test_mean_square_speeds_give_the_check_values(fiducial):
    assert_allclose(speed_tables(fiducial).mean_square[:3], [1.543, 1.441, 1.248], atol=6e-4)


@pytest.mark.parametrize(
    ("host", "ratio", "fit"),
    [(1e11, 0.2, (1.100, 0.091, 0.071)), (1e13, 0.002, (1.231, 0.094, 0.114)), (1e14, 0.02, (1.236, 0.118, 0.050))],
)
def test_speeds_are_quantiles_of_the_bound_voigt_profile_of_their_cell(fiducial, host, ratio, fit):
    centre, sigma, gamma = fit
    half_width = brentq(lambda x: voigt_profile(x, sigma, gamma) - voigt_profile(0, sigma, gamma) / 2, 0, 1)

    def below(speed):
        return quad(voigt_profile, -5 * half_width, speed - centre, (sigma, gamma))[0]

    for deviate in (0.02, 0.5, 0.999):
        speed = bound_speed(speed_tables(fiducial), cell_of(host, ratio), ratio, deviate)
        assert below(speed) / below(np.sqrt(2 * (1 + ratio))) == pytest.approx(deviate, abs=2e-4)


def test_a_negative_lorentzian_width_is_taken_as_zero():
    assert complete(RandomWalk.parameters, {"orbit_gamma_high_high": -0.05})["orbit_gamma_high_high"] == 0


def energy_by_recursion(trees, node, values, resolution):
    """The published equations, written out again without tables for the coefficients or the leaves."""
    b, gamma, speeds = values["b"], values["gamma"], speed_tables(values)

    def unresolved_halo(mass, z):
        return get_profile("nfw").energy(leaf_concentration(COCO, mass, z))[0] * G * mass**2 / COCO.halo_radius(mass, z)

    first, second = trees.main[node], trees.secondary[node]
    if first < 0:
        return unresolved_halo(trees.mass[node], trees.redshift(node))
    z, m1, m2 = trees.redshift(first), trees.mass[first], trees.mass[second] * (second >= 0)
    r1, mu, smooth = COCO.halo_radius(m1, z), m2 / m1, trees.mass[node] - m1 - m2
    merged = 0.0
    if second >= 0:
        u = bound_speed(speeds, cell_of(m1, mu), mu, trees.forest.orbit[node])
        merged = energy_by_recursion(trees, second, values, resolution) + m2 * G * m1 / r1 * (u**2 / 2 / (1 + mu) - 1)
    m = min(resolution, smooth)
    x, power = m / m1, 8 / 3 - 1.93
    mean_square = speeds.mean_square[3 * np.searchsorted([10**12.5, 10**13.5], m1) + np.searchsorted([0.005, 0.05], x)]
    orbital = hyp2f1(gamma + 1, 0.1, 1.1, -x) * mean_square / 2 / (1 + x) - hyp2f1(gamma, 0.1, 1.1, -x)
    internal = 0.07 / power * hyp2f1(gamma, power, power + 1, -1 / x) * unresolved_halo(m, z) / resolution
    unresolved = smooth * (G * m1 / r1 * orbital + internal) - 2 * G * m2 * smooth / r1
    main = energy_by_recursion(trees, first, values, resolution)
    return main + (1 + b) * ((1 + mu) ** -gamma * merged + 0.55 * unresolved)


@pytest.mark.parametrize(("mass", "b", "gamma"), [(1e10, 0.673, 1.518), (1e14, 0.3, -0.5)])
def test_the_kernel_agrees_with_a_plain_recursion(make_trees, fiducial, mass, b, gamma):
    trees, values = make_trees(mass, 3, resolution=0.01), fiducial | {"b": b, "gamma": gamma}
    expected = [energy_by_recursion(trees, root, values, 0.01 * mass) for root in trees.root_nodes]
    found = get_profile("nfw").energy(RandomWalk().concentration(trees, trees.root_nodes, values))
    assert_allclose(found * G * mass**2 / COCO.halo_radius(mass, 0), expected, rtol=3e-4)


def test_points_walked_together_give_what_each_gives_alone(make_trees, fiducial):
    forest, model = make_trees(2e13, 4).forest, RandomWalk()
    orbits = {"orbit_mu_low_high": 1.3}, {"gamma": 2.0, "orbit_sigma_middle_low": 0.2}
    changes = {"gamma": 0.4}, {"b": 0.2, "G0": 0.8}, {"gamma1": 0.1, "a_env": 0.2}, {"gamma2": 0.0}, *orbits
    points, nodes = [fiducial | change for change in changes], np.array([900, 0, 17, 900, forest.mass.size - 1])
    alone = [[model.concentration(date(forest, point), nodes[[at]], point)[0] for at in range(5)] for point in points]
    assert_allclose(model.concentrations(forest, nodes, points * 3), alone * 3, rtol=1e-5)


@pytest.mark.parametrize(("mass", "expected"), [(5e9, 1.103), (1e12, 0.884)])
def test_mean_concentration_without_environment_gives_the_check_value(make_trees, fiducial, mass, expected):
    trees = make_trees(mass, 1000, environment=False)
    virial = RandomWalk().concentration(trees, trees.root_nodes, fiducial)
    x = np.log10(get_profile("nfw").convert(virial, 200 / 97.3)[0])
    assert x.mean() == pytest.approx(expected, abs=4 * np.hypot(0.005, x.std() / 1000**0.5))


@pytest.mark.parametrize(("mass", "count"), [(1e12, 27), (2e13, 18), (8e13, 9)])
def test_exactly_the_parameters_called_inert_leave_energies_unchanged(make_trees, fiducial, mass, count):
    trees, model = make_trees(mass, 3), RandomWalk()
    before, inert = model.concentration(trees, trees.root_nodes, fiducial), model.inert(mass)
    assert len(inert) == count
    for name in (parameter.name for parameter in model.parameters):
        after = model.concentration(trees, trees.root_nodes, fiducial | {name: fiducial[name] + 0.05})
        if name in inert:
            assert_array_equal(after, before)
        else:
            assert (after != before).any(), name


def test_a_users_own_gamma_does_not_damp_the_unresolved_halos(make_trees, fiducial):
    class Unrelated(RandomWalk):
        parameters = (*(each for each in RandomWalk.parameters if each.name != "gamma"), Parameter("gamma", 0.0))

        def energy(step, p):
            return step.main + (1 + p.b) * (step.secondary + step.orbital + p.beta * step.unresolved)

    trees = make_trees(1e12, 3, resolution=0.05)
    undamped = RandomWalk().concentration(trees, trees.root_nodes, fiducial | {"gamma": 0.0})
    assert_allclose(Unrelated().concentration(trees, trees.root_nodes, fiducial | {"gamma": 5.0}), undamped, rtol=1e-5)
