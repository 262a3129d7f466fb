from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from halocal.model import MULTIDARK, get_model, get_profile
from halocal.model.cosmology import LOG_MASS, G
from halocal.model.leaves import leaf_concentration
from halocal.model.orbits import bound_speed, speed_tables
from halocal.model.parameters import complete
from halocal.model.registry import all_parameters
from halocal.model.trees import date
from halocal.model.trees.forest import grow
from halocal.model.trees.roots import roots_at
from halocal.model.universal_0_2 import LIGHT_BINDING

MODEL = get_model("universal-0.2")
VALUES = complete(all_parameters(MODEL))
WARM = replace(MULTIDARK, wdm_mass=3.0)


def trees_of(cosmology, mass, count, redshift, **options):
    roots = roots_at(cosmology, np.full(count, mass), redshift, environment=False, **options)
    return date(grow(roots, VALUES["gamma1"]), VALUES)


def log_concentrations(*arguments, **options):
    trees = trees_of(*arguments, **options)
    return np.log10(MODEL.concentration(trees, trees.root_nodes, VALUES))


def energy_by_recursion(trees, node, values, resolution, speeds):
    """The rule, from the cosmology's own functions and without the walk's tables."""
    cosmology, mass, redshift = trees.cosmology, trees.mass[node], trees.redshift(node)
    first, second = trees.main[node], trees.secondary[node]
    if first < 0:
        binding = get_profile("nfw").energy(leaf_concentration(cosmology, mass, redshift)).item()
        return binding * G * mass**2 / cosmology.halo_radius(mass, redshift)
    m1, m2, then = trees.mass[first], trees.mass[second] * (second >= 0), trees.redshift(first)
    unresolved, stretch = mass - m1 - m2, (1 + then) / (1 + redshift)
    v2, middle = G * m1 / cosmology.halo_radius(m1, then), mass - unresolved / 2

    inherited = energy_by_recursion(trees, first, values, resolution, speeds) * (mass / m1) ** values["inheritance"]
    merged, infall, damping = 0.0, 0.0, (1 + m2 / m1) ** -values["gamma"]
    if second >= 0:
        merged = damping * energy_by_recursion(trees, second, values, resolution, speeds)
        u = bound_speed(speeds, int(np.searchsorted([0.005, 0.05], m2 / m1)), m2 / m1, trees.forest.orbit[node])
        infall = damping * m2 * v2 * (u**2 / (2 * (1 + m2 / m1)) - 1)
    s, s_res, s_max = cosmology.sigma([middle, resolution, np.exp(LOG_MASS[0])]) ** 2
    smooth = (max(s_res - s, 0) / (s_max - s)) ** ((1 - values["gamma1"]) / 2)
    binding = 1 / 3 + smooth * values["smooth_binding"] + (1 - smooth) * 0.22 * np.sqrt(min(resolution / m1, 1))
    infall -= binding * unresolved * v2 * (middle / m1) ** (2 / 3) / np.sqrt(stretch)
    boost = 1 + values["b"] + values["b_slope"] * (cosmology.sigma_slope(m1) - 0.1)
    boost += values["b_peak"] * (min(cosmology.peak_height(m1, then), 5) ** 2 - 4)
    return stretch ** -values["fading"] * inherited + merged + boost * infall


@pytest.mark.parametrize(("cosmology", "mass", "redshift"), [(MULTIDARK, 1e15, 1.0), (WARM, 1e9, 0.0)])
def test_the_walk_agrees_with_a_plain_recursion(cosmology, mass, redshift, fiducial, seed):
    values = VALUES | {"b": 0.2, "b_slope": 0.9, "b_peak": 0.02, "smooth_binding": 0.2, "fading": 0.15}
    trees = trees_of(cosmology, mass, 3, redshift, seed=seed, resolution=0.02)
    published = speed_tables(fiducial)  # whose first three cells are those of the lightest hosts
    energies = [energy_by_recursion(trees, root, values, 0.02 * mass, published) for root in trees.root_nodes]
    expected = get_profile("nfw").concentration(energies / (G * mass**2 / cosmology.halo_radius(mass, redshift)))
    assert_allclose(MODEL.concentration(trees, trees.root_nodes, values), expected, rtol=2e-3)


def test_unresolved_mass_is_bound_as_the_lightest_resolved_halos_are(fiducial):
    def mean_binding(cell, ratio):
        speeds = [bound_speed(speed_tables(fiducial), cell, ratio, share) for share in (np.arange(200) + 0.5) / 200]
        return 1 - np.mean(np.square(speeds)) / (2 * (1 + ratio))

    assert mean_binding(0, 0.001) < LIGHT_BINDING < mean_binding(1, 0.01)


@pytest.mark.parametrize(("mass", "redshift"), [(1e12, 0.0), (1e15, 0.0), (1e10, 4.0)])
def test_older_halos_are_more_concentrated(mass, redshift, seed):
    trees = trees_of(MULTIDARK, mass, 1000, redshift, seed=seed, resolution=0.01)
    log_c = np.log10(MODEL.concentration(trees, trees.root_nodes, VALUES))
    assert np.corrcoef(log_c, -trees.formation_age(trees.root_nodes))[0, 1] > 0.2


@pytest.mark.parametrize(("cosmology", "mass"), [(MULTIDARK, 1e12), (WARM, 2e9)])
def test_the_mean_depends_little_on_resolution(cosmology, mass, seed):
    coarse = log_concentrations(cosmology, mass, 3000, 0.0, seed=seed, resolution=1e-2)
    fine = log_concentrations(cosmology, mass, 400, 0.0, seed=seed + 1, resolution=3e-4)
    error = np.sqrt(coarse.var() / coarse.size + fine.var() / fine.size)
    assert abs(coarse.mean() - fine.mean()) < 0.015 + 4 * error
