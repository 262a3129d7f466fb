import numpy as np
import pytest
from colossus.halo import mass_defs
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import gammainc

from halocal.model import COCO, get_profile
from halocal.model.profiles import convert_nfw


def test_nfw_energies_and_virial_ratios_give_the_check_values():
    nfw = get_profile("nfw")
    assert_allclose(nfw.energy([2, 5, 10, 20, 40]), [-0.21895, -0.39305, -0.54409, -0.74706, -1.04376], atol=6e-6)
    assert_allclose(nfw.virial_ratio([5, 10, 20]), [1.230, 1.132, 1.076], atol=5e-4)
    assert nfw.energy(0.7) > 0 > nfw.energy(0.9)


@pytest.mark.parametrize(("peak_height", "c"), [(0.5, 15.0), (2.7, 4.0), (6.0, 3.0)])
def test_einasto_energy_agrees_with_quadrature(peak_height, c):
    alpha = min(0.155 + 0.0095 * peak_height**2, 0.3)

    def unscaled(r):
        return np.exp(-2 / alpha * (r**alpha - 1))

    total = quad(lambda r: 4 * np.pi * r**2 * unscaled(r), 0, c)[0]

    def mass(r):
        return gammainc(3 / alpha, 2 / alpha * r**alpha) / gammainc(3 / alpha, 2 / alpha * c**alpha)

    potential = -0.5 * (quad(lambda r: mass(r) ** 2 / r**2, 0, c)[0] + 1 / c)
    pressure = quad(lambda r: unscaled(r) / total * mass(r) / r**2, c, np.inf)[0]
    kinetic = 2 * np.pi * (c**3 * pressure + quad(lambda r: mass(r) * unscaled(r) / total * r, 0, c)[0])
    einasto = get_profile("einasto")
    assert einasto.energy(c, einasto.shape(peak_height)) == pytest.approx((potential + kinetic) * c, rel=2e-4)


@settings(deadline=None, max_examples=50, database=None)
@given(st.sampled_from(["nfw", "einasto"]), st.floats(0.5, 100), st.floats(0, 5))
def test_concentration_is_the_inverse_of_energy(name, c, peak_height):
    profile = get_profile(name)
    shape = profile.shape(peak_height)
    assert profile.concentration(profile.energy(c, shape), shape) == pytest.approx(
        c, rel=1e-5 if name == "nfw" else 3e-3
    )


@pytest.mark.parametrize("definition", ["200c", "200m"])
def test_mass_definitions_convert_as_in_colossus(colossus_coco, definition):
    c = np.array([2.0, 8.0, 40.0])
    mass, _, expected = mass_defs.changeMassDefinition(np.full(3, 1e12), c, 0.5, "vir", definition)
    converted, ratio = convert_nfw(c, COCO.halo_density(0.5, definition) / COCO.halo_density(0.5))
    assert_allclose(converted, expected, rtol=1e-3)
    assert_allclose(ratio, mass / 1e12, rtol=1e-3)
