from dataclasses import astuple, replace

import numpy as np
import pytest
from astropy import cosmology as astropy
from astropy import units
from colossus.cosmology import cosmology as colossus

from halocal.calibrate import InputError
from halocal.calibrate.predictions.cosmologies import PLANCK18, as_cosmology, nearest_named
from halocal.model import MULTIDARK

pytestmark = pytest.mark.filterwarnings("error")
META = {"sigma8": 0.8, "n": 0.96}
VALUES = {"H0": 70.0, "Om0": 0.3, "Ob0": 0.05}


def of_colossus(**changes):
    return colossus.Cosmology("mine", **VALUES | {"sigma8": 0.8, "ns": 0.96, "persistence": ""} | changes)


@pytest.mark.parametrize(
    "given",
    [
        {"omega_m": 0.3, "omega_b": 0.05, "H0": 70e3 * units.m / units.s / units.Mpc, "sigma8": 0.8, "ns": 0.96},
        VALUES | {"flat": True, "sigma8": 0.8, "ns": 0.96},
        astropy.FlatLambdaCDM(**VALUES, meta=META),
        astropy.FlatLambdaCDM(**VALUES, Tcmb0=2.725, meta=META),
        astropy.wCDM(**VALUES, Ode0=0.7, w0=-1, meta=META),
        of_colossus(),
    ],
)
def test_every_kind_gives_the_same_cosmology_in_silence(given):
    assert astuple(as_cosmology(given))[:5] == pytest.approx((0.3, 0.05, 70, 0.8, 0.96))


def test_names_are_ours_and_then_those_of_colossus():
    assert as_cosmology("MultiDark") == MULTIDARK
    assert as_cosmology(colossus.cosmologies["planck18"]) == as_cosmology("Planck18") == as_cosmology(None)
    assert as_cosmology("wmap9").omega_m == pytest.approx(astropy.WMAP9.Om0)
    assert as_cosmology({"sigma8": 0.9}).H0 == PLANCK18.H0


def test_planck18s_neutrino_is_named_and_counted_as_matter():
    with pytest.warns(UserWarning, match=r"massive neutrinos \(0.06 eV\)") as caught:
        found = as_cosmology(astropy.Planck18)
    assert caught[0].filename == __file__
    assert found.omega_m == pytest.approx(astropy.Planck18.Om0 + astropy.Planck18.Onu0, abs=5e-5)
    assert nearest_named(found) == PLANCK18 != nearest_named(as_cosmology({"sigma8": 0.812}))


def test_a_spectrum_that_looks_nonlinear_is_warned_of():
    wavenumber = np.geomspace(1e-4, 300, 400)
    linear = PLANCK18.power(wavenumber)
    as_cosmology(replace(PLANCK18, spectrum=(tuple(wavenumber), tuple(linear))))
    boosted = linear * (1 + 80 * wavenumber**1.5 / (wavenumber**1.5 + 6))
    with pytest.warns(UserWarning, match="looks nonlinear"):
        as_cosmology(replace(PLANCK18, spectrum=(tuple(wavenumber), tuple(boosted))))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (astropy.LambdaCDM(**VALUES, Ode0=0.6, meta=META), "curvature"),
        (astropy.FlatwCDM(**VALUES, w0=-0.9, meta=META), "w = -0.9"),
        (astropy.Flatw0waCDM(**VALUES, w0=-1, wa=0.3, meta=META), "dark energy"),
        (astropy.FlatLambdaCDM(**VALUES, Tcmb0=2.725, m_nu=0.2, meta=META), "massive neutrinos"),
        (astropy.FlatLambdaCDM(**VALUES, Tcmb0=2.725, Neff=4.0, meta=META), "Neff = 4"),
        (astropy.FlatLambdaCDM(70, 0.3), "omega_b or sigma8 or ns"),
        (of_colossus(flat=False, Ode0=0.6), "curvature"),
        (of_colossus(de_model="w0", w0=-1.2), "w = -1.2"),
        (of_colossus(power_law=True, power_law_n=-2), "power-law"),
        ({"flat": False}, "not flat"),
        ({"w0": -0.9}, "unknown key"),
        ({"H0": 0.7}, "H0"),
        ({"Om0": 0.3, "omega_m": 0.31}, "twice"),
        ("plank18", "Did you mean 'planck18'"),
        (0.3, "type float"),
    ],
)
def test_what_cannot_be_modelled_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        as_cosmology(given)
