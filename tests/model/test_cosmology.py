from dataclasses import replace

import numpy as np
import pytest
from colossus.halo import concentration
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import spherical_jn

from halocal.model import COCO, ModelError
from halocal.model.leaves import diemer_kravtsov
from halocal.model.trees.environment import Environment
from halocal.model.trees.roots import draw_roots, roots_at


def test_the_coco_cosmology_gives_the_check_values():
    assert_allclose(COCO.sigma([1e9, 1e11, 1e13]), [4.606, 2.859, 1.485], atol=6e-4)
    assert COCO.halo_density(0) / COCO.critical_density(0) == pytest.approx(97.3, abs=0.05)
    assert COCO.collapse_threshold(0) == pytest.approx(1.675, abs=5e-4)
    assert COCO.age(0) == pytest.approx(13.76, abs=0.005)
    assert Environment(COCO, 0.0).variance ** 0.5 == pytest.approx(1.086, abs=5e-4)


def test_variance_growth_and_age_agree_with_colossus(colossus_coco):
    mass, redshift = np.logspace(5, 15.5, 12), np.array([0.0, 0.5, 2.0, 9.0])
    radius = COCO.lagrangian_radius(mass) * COCO.h
    assert_allclose(COCO.sigma(mass), colossus_coco.sigma(radius), rtol=2e-3)
    assert_allclose(COCO.sigma_slope(mass), -colossus_coco.sigma(radius, derivative=True) / 3, rtol=1e-2)
    assert_allclose(COCO.growth(redshift), colossus_coco.growthFactor(redshift), rtol=5e-4)
    assert_allclose(COCO.age(redshift), colossus_coco.age(redshift), rtol=5e-4)
    assert_allclose(COCO.redshift_at(COCO.age(redshift)), redshift, atol=1e-12)


@pytest.mark.parametrize("redshift", [0.0, 3.0])
def test_leaves_follow_diemer_and_kravtsov_as_colossus_has_it(colossus_coco, redshift):
    mass = np.logspace(6, 13, 8)
    expected = concentration.modelDiemer15fromM(mass * COCO.h, redshift, original_params=True)
    assert_allclose(diemer_kravtsov(COCO, mass, redshift), expected, rtol=0.015)


def tabulated(k_min, k_max):
    wavenumber = np.geomspace(k_min, k_max, 800)
    return replace(COCO, spectrum=(tuple(wavenumber), tuple(7 * COCO.power(wavenumber))))


def test_a_table_just_long_enough_gives_the_same_variance_as_the_formula():
    mass = np.logspace(7, 14, 8)
    assert_allclose(tabulated(*COCO.wavenumbers_needed(1e7, 1e14)).sigma(mass), COCO.sigma(mass), rtol=1e-3)


@pytest.mark.parametrize("mass", [1.0, 1e5, 1e8, 1e11])
def test_the_variance_of_warm_matter_agrees_with_quadrature_and_never_falls_towards_low_masses(mass):
    warm = replace(COCO, wdm_mass=2.0)
    wavenumber = np.geomspace(1e-5, 1e4, 20000)

    def variance(radius):
        window = 3 * spherical_jn(1, wavenumber * radius) / (wavenumber * radius)
        return np.trapezoid(wavenumber**3 * warm.power(wavenumber) * window**2, np.log(wavenumber))

    expected = 0.81 * np.sqrt(variance(warm.lagrangian_radius(mass)) / variance(8 / warm.h))
    assert warm.sigma(mass) == pytest.approx(expected, rel=1e-4) and warm.sigma_slope(mass) > 0


def test_a_table_may_end_where_a_cut_off_has_left_no_variance():
    warm, wavenumber = replace(COCO, wdm_mass=3.0), np.geomspace(1e-4, 100, 800)
    table = replace(COCO, spectrum=(tuple(wavenumber), tuple(warm.power(wavenumber))))
    table.require_spectrum_for(1.0, 1e15)
    assert_allclose(table.sigma([1e2, 1e9]), warm.sigma([1e2, 1e9]), rtol=1e-3)
    assert table.lightest_halo_mass() == pytest.approx(warm.lightest_halo_mass(), rel=0.05)
    half_mode = wavenumber[np.argmax(warm.power(wavenumber) < COCO.power(wavenumber) / 4)]
    assert 0.03 < warm.lightest_halo_mass() / warm.lagrangian_mass(np.pi / half_mode) < 0.2
    assert COCO.lightest_halo_mass() == tabulated(1e-4, 1e3).lightest_halo_mass() == 0


def test_a_spectrum_too_short_for_the_resolution_is_refused():
    with pytest.raises(ModelError, match=r"power_spectrum is too short.*Extend the table"):
        roots_at(tabulated(1e-4, 10.0), [1e10])


@pytest.mark.parametrize("mass", [3e9, 1e12, 4e13])
def test_weights_add_up_to_the_mass_function_integrated_over_environments(fiducial, mass):
    values = fiducial | {"a": 0.88, "p": 0.15}
    variance, outer, barrier = COCO.sigma(mass) ** 2, 1.0859**2, 1.67474

    def integrand(delta):
        chance = np.exp(-(delta**2) / 2 / outer) - np.exp(-((delta - 2 * barrier) ** 2) / 2 / outer)
        nu = np.sqrt(0.88 * (barrier - delta) ** 2 / (variance - outer))
        multiplicity = 0.310 * (1 + nu**-0.3) * nu * np.exp(-(nu**2) / 2) * np.sqrt(2 / np.pi)
        return chance / np.sqrt(2 * np.pi * outer) * multiplicity * variance / (variance - outer)

    expected = quad(integrand, -8, barrier, points=[1.0, 1.5])[0] * COCO.sigma_slope(mass) / mass
    weights = np.exp(roots_at(COCO, np.full(5000, mass)).log_weight(values)) / COCO.matter_density(0)
    assert weights.mean() == pytest.approx(expected, rel=4 * weights.std() / weights.mean() / 5000**0.5 + 1e-3)


def test_emphasis_changes_where_trees_are_but_not_what_they_add_up_to(fiducial):
    plain = draw_roots(COCO, 4000, (1e10, 1e15))
    even = draw_roots(COCO, 4000, (1e10, 1e15), emphasis=lambda mass, _: np.ones_like(mass))
    assert np.median(plain.mass) < 3e10 < 1e12 < np.median(even.mass)
    totals = [np.exp(roots.log_weight(fiducial)).sum() for roots in (plain, even)]
    assert totals[0] == pytest.approx(totals[1], rel=0.02)


def test_without_environment_weights_ignore_the_environmental_fit(fiducial):
    roots = roots_at(COCO, [1e10, 1e12], environment=False)
    assert not roots.overdensity.any()
    assert_allclose(roots.log_weight(fiducial), roots.log_weight(fiducial | {"a": 1.0}))
