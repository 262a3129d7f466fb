from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.stats import spearmanr

from halocal.model import MULTIDARK, get_model, get_profile
from halocal.model.parameters import complete
from halocal.model.registry import all_parameters
from halocal.model.traits import Traits
from halocal.model.trees import date
from halocal.model.trees.forest import grow
from halocal.model.trees.respacing import trees_of
from halocal.model.trees.roots import roots_at
from halocal.model.trees.rows import Rows, branch_rows
from halocal.model.trees.shells import SHARE, shells_of
from halocal.model.trees.snapshots import at_snapshots

MODEL = get_model("universal")
VALUES = complete(all_parameters(MODEL))
WARM = replace(MULTIDARK, wdm_mass=3.0)


def grown(cosmology, mass, count, redshift=0.0, stem=0.01, **options):
    roots = roots_at(cosmology, np.full(count, mass), redshift, environment=False, **options)
    return date(grow(roots, VALUES["gamma1"], stem), VALUES)


def recorded(masses, redshifts, cosmology=MULTIDARK):
    """Main branches from masses (halo, snapshot), earliest first."""
    rows, row = branch_rows(np.atleast_2d(masses), np.asarray(redshifts))
    (trees,) = trees_of(rows, row[:, -1], cosmology, 1e-3, VALUES["gamma1"], 0, MODEL.main_branch_share)
    return trees


def log10_c(trees, values=VALUES):
    return np.log10(MODEL.concentration(trees, trees.root_nodes, values))


def by_quadrature(cosmology, mass, redshift, rate, p):
    """The printed rule for M ∝ exp(-rate z), from the cosmology's own functions."""

    def integrand(share):
        then = redshift - np.log(share) / rate
        t = np.log((1 + then) / (1 + redshift))
        velocity_squared = share * cosmology.halo_radius(mass, redshift) / cosmology.halo_radius(share * mass, then)
        rarity = (cosmology.peak_height(share * mass, then) / 2) ** -p["peak_power"]
        ageing = np.exp(p["fading"] * (1 - t)) * ((1 + t) / 2 * np.exp((1 - t) / 2)) ** p["contraction"]
        response = complex(p["gamma"], p["ring_sine"]) * np.exp(complex(-p["ring_damping"], p["ring_frequency"]) * t)
        ringing = 1 - response.real
        return velocity_squared * share ** -p["inheritance"] * rarity * ageing * ringing

    slope, earlier = cosmology.sigma_slope([mass, mass / 10])
    height = cosmology.peak_height(mass, redshift)
    exponent = p["b_slope"] * (slope - 0.1) + p["b_peak"] * (height / (1 + (height / 5) ** 8) ** 0.125 - 2) ** 2
    exponent += p["smooth_binding"] * ((slope - earlier) / (slope + earlier) - 0.1)
    energy = (1 + p["b"]) * np.exp(exponent) * (1 - 0.6 * p["inheritance"]) * quad(integrand, 1e-4, 1, limit=200)[0]
    return np.log10(get_profile("nfw").concentration(-energy)).item()


@pytest.mark.parametrize(
    ("cosmology", "mass", "redshift", "rate"), [(MULTIDARK, 1e12, 0, 0.7), (MULTIDARK, 1e15, 1, 2), (WARM, 1e9, 0, 0.5)]
)
@pytest.mark.parametrize("changes", [{}, {"inheritance": 0.3, "b_peak": 0.02, "fading": 0.3, "gamma": 0.5}])
def test_the_sum_over_shells_is_the_printed_integral(cosmology, mass, redshift, rate, changes):
    redshifts = redshift + np.linspace(6 / rate, 0, 400)
    trees = recorded(mass * np.exp(-rate * (redshifts - redshift)), redshifts, cosmology)
    expected = by_quadrature(cosmology, mass, redshift, rate, VALUES | changes)
    assert log10_c(trees, VALUES | changes) == pytest.approx(expected, abs=0.003)


def test_a_tree_and_its_main_branch_give_the_same(seed):
    whole, branch = (grown(MULTIDARK, 1e13, 20, stem=stem, seed=seed) for stem in (0.0, MODEL.main_branch_share))
    assert whole.mass.size > 5 * branch.mass.size
    assert_array_equal(log10_c(whole), log10_c(branch))


@pytest.mark.parametrize(("cosmology", "mass"), [(MULTIDARK, 1e12), (MULTIDARK, 1e15), (WARM, 2e9)])
def test_the_mean_depends_little_on_resolution(cosmology, mass, seed):
    coarse, fine = (log10_c(grown(cosmology, mass, 3000, seed=seed, resolution=share)) for share in (1e-2, 1e-4))
    assert abs(coarse.mean() - fine.mean()) < 0.015 + 4 * np.sqrt((coarse.var() + fine.var()) / 3000)


@pytest.mark.parametrize("spacing", [0.01, 0.05, 0.15])
def test_the_mean_depends_little_on_the_spacing_of_snapshots(spacing, seed):
    trees = grown(MULTIDARK, 1e12, 300, seed=seed, stem=0.005)
    rows = at_snapshots(trees, np.expm1(np.arange(0, 3, spacing)))
    roots, rows = np.flatnonzero(rows["descendant"] < 0), Rows(**rows, host=np.full(rows["mass"].size, -1))
    (seen,) = trees_of(rows, roots, MULTIDARK, 1e-3, VALUES["gamma1"], 0, MODEL.main_branch_share)
    assert np.mean(log10_c(seen) - log10_c(trees)) == pytest.approx(0, abs=0.015)


@pytest.mark.parametrize(("mass", "redshift"), [(1e9, 0.0), (1e14, 1.0)])
def test_a_halo_with_no_history_is_like_a_median_one(mass, redshift, seed):
    alone = log10_c(recorded([mass], [redshift]))
    assert alone == pytest.approx(np.median(log10_c(grown(MULTIDARK, mass, 2000, redshift, seed=seed))), abs=0.06)


def test_shells_are_dated_as_formation_times_are(seed):
    trees, shell = grown(MULTIDARK, 1e12, 100, seed=seed), 15
    formed = MULTIDARK.redshift_at(trees.formation_age(trees.root_nodes, SHARE[shell]))
    assert_allclose(shells_of(trees, trees.root_nodes).age[:, shell], np.log1p(formed), atol=0.005)


def test_a_merger_raises_the_concentration_at_pericentre_and_lowers_it_at_apocentre():
    redshifts = np.expm1(np.linspace(2.5, 0, 501))
    ages = np.array([0.0, 0.08, 0.2])[:, None]  # of the merger, in ln a
    masses = 1e12 * np.exp(-0.7 * redshifts) * np.where(np.log1p(redshifts) > ages + 1e-9, 0.7, 1)
    arriving, pericentre, apocentre = log10_c(recorded(masses, redshifts))
    assert pericentre > max(arriving, apocentre) + 0.05


@pytest.mark.parametrize(("mass", "redshift"), [(1e8, 0.0), (1e12, 0.0), (1e15, 0.0)])
def test_older_halos_are_more_concentrated(mass, redshift, seed):
    trees = grown(MULTIDARK, mass, 1000, redshift, seed=seed)
    assert spearmanr(log10_c(trees), trees.formation_age(trees.root_nodes)).statistic < -0.5


def test_many_points_at_once_are_each_point_alone(seed):
    forest = grown(MULTIDARK, 1e12, 30, seed=seed).forest
    for name in ("b", "G0"):
        points = [VALUES | {name: VALUES[name] + step} for step in (0, 0.05, 0.1)]
        together = MODEL.concentrations(forest, forest.offsets[:-1], points)
        assert_allclose(np.log10(together), [log10_c(date(forest, at), at) for at in points], atol=1e-5)


def test_the_values_of_the_first_rule_still_give_real_concentrations(seed):
    first = complete(get_model("universal-0.2").parameters) | {"added_scatter": 0.1}
    assert (
        5
        < 10 ** np.median(log10_c(grown(MULTIDARK, 1e12, 200, seed=seed), complete(all_parameters(MODEL), first)))
        < 25
    )


def traits(crossings=2.0, peak_height=1.0, curvature=0.1, omega_m=0.3):
    return Traits(np.asarray(crossings), peak_height, curvature, omega_m)


def test_the_two_measures_part_only_at_low_concentrations():
    walked = np.log10([2.0, 5.0, 10.0, 30.0])
    vmax, profile = (MODEL.scatter(walked, traits(), VALUES, measure).median for measure in ("vmax", "profile"))
    gap = vmax - profile
    assert gap[0] > 0.1 and (np.diff(gap) < 0).all() and gap[2] < 0.03 and 0 < gap[3] < 0.005


def test_the_floor_of_concentrations_from_vmax_is_that_of_an_nfw_halo():
    concentration = np.linspace(1, 4, 3001)
    velocity_squared = concentration / (np.log1p(concentration) - concentration / (1 + concentration))
    floor = 10 ** MODEL.scatter(np.array([-2.0]), traits(), VALUES).median
    assert floor == pytest.approx(concentration[velocity_squared.argmin()], abs=0.002)


def test_young_halos_scatter_more_than_old_ones_and_low_peaks_more_only_once_growth_slows():
    def width(**changed):
        return np.sqrt(MODEL.scatter(np.array(1.0), traits(**changed), VALUES, "profile").variance)

    assert width(crossings=1.0) > 2 * width(crossings=2.0) > 4 * width(crossings=3.0)
    assert width(peak_height=0.3) > 1.15 * width() < width(curvature=0.4)
    assert width(peak_height=0.3, curvature=0.4, omega_m=1.0) == pytest.approx(width(omega_m=1.0))


def test_relaxed_halos_follow_their_age_less_than_all_halos():
    every, relaxed = (MODEL.scatter(np.ones(3), traits([1.3, 2.0, 2.7]), VALUES, relaxed=cut) for cut in (False, True))
    young, middle, old = relaxed.median - every.median
    assert young > 0.03 and abs(middle) < 0.005 and old < -0.03


def test_there_is_no_scatter_without_added_scatter():
    scatter = MODEL.scatter(np.array([0.5, 1.2]), traits(), VALUES | {"added_scatter": 0.0}, "profile")
    assert_allclose(10 ** scatter.at_deviate(2.0), np.hypot([10**0.5, 10**1.2], 1))


def test_traits_count_crossing_times_since_the_half_mass_time(seed):
    trees = grown(MULTIDARK, 1e12, 100, 1.0, seed=seed)
    found, mass, radius = Traits.of_nodes(trees, trees.root_nodes), 1e12, MULTIDARK.halo_radius(1e12, 1.0)
    crossing_time = 2 * 977.79 * np.sqrt(radius**3 / (4.3009e-9 * mass))
    lookback = MULTIDARK.age(1.0) - trees.formation_age(trees.root_nodes)
    assert_allclose(found.crossings, lookback / crossing_time, atol=0.02)
    assert_allclose(found.omega_m, 8 * 0.307115 / (7 * 0.307115 + 1), rtol=1e-3)


def test_a_halo_with_no_history_has_a_median_age(seed):
    alone, trees = recorded([1e12], [0.0]), grown(MULTIDARK, 1e12, 2000, seed=seed)
    crossings = (Traits.of_nodes(each, each.root_nodes).crossings for each in (alone, trees))
    assert next(crossings) == pytest.approx(np.median(next(crossings)), abs=0.15)
