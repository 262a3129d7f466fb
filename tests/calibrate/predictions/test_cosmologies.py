from dataclasses import astuple, replace

import numpy as np
import pytest
from astropy import cosmology as astropy
from astropy import units
from colossus.cosmology import cosmology as colossus

from halocal.calibrate import InputError
from halocal.calibrate.predictions.cosmologies import PLANCK18, as_cosmology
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


@pytest.mark.parametrize("name", [name for name, values in colossus.cosmologies.items() if values["Om0"] < 1])
def test_every_name_of_colossus_has_its_expansion_and_its_sigma(name):
    ours, theirs = as_cosmology(name), colossus.Cosmology(name, **colossus.cosmologies[name], persistence="")
    assert ours.hubble_rate(1.0) == pytest.approx(theirs.Hz(1.0), rel=1e-3)
    assert ours.sigma(ours.lagrangian_mass(1 / ours.h)) == pytest.approx(theirs.sigma(1.0), rel=5e-3)


@pytest.mark.parametrize(
    "given",
    [
        astropy.Planck18,
        astropy.LambdaCDM(**VALUES, Ode0=0.6, meta=META),
        astropy.w0waCDM(**VALUES, Ode0=0.72, w0=-0.8, wa=-0.7, Tcmb0=2.725, m_nu=[0.1, 0.1, 0.2], meta=META),
        astropy.FlatLambdaCDM(**VALUES, Tcmb0=2.725, Neff=4.0, meta=META),
        astropy.Flatw0wzCDM(**VALUES, w0=-0.9, wz=-0.3, meta=META),
    ],
)
def test_astropys_cosmologies_keep_their_ages(given):
    redshift = np.array([0.0, 0.5, 3.0, 15.0])
    assert as_cosmology(given).age(redshift) == pytest.approx(given.age(redshift).to_value("Gyr"), rel=1e-3)


@pytest.mark.parametrize("changes", [{"flat": False, "Ode0": 0.6}, {"de_model": "w0wa", "w0": -1.2, "wa": 0.5}])
def test_colossuss_cosmologies_keep_their_ages(changes):
    given, redshift = of_colossus(**changes), np.array([0.0, 0.5, 3.0, 15.0])
    assert as_cosmology(given).age(redshift) == pytest.approx(given.age(redshift), rel=1e-3)


def test_ccls_cosmology_brings_its_own_spectrum():
    ccl = pytest.importorskip("pyccl")
    given = ccl.Cosmology(Omega_c=0.25, Omega_b=0.05, h=0.7, sigma8=0.8, n_s=0.96, w0=-0.9, transfer_function="bbks")
    ours, mass = as_cosmology(given), np.logspace(8, 15, 8)
    assert ours.sigma(mass) * ours.growth(1.0) == pytest.approx(given.sigmaM(mass, 0.5), rel=2e-3)
    assert replace(ours, spectrum=None).sigma(1e8) != pytest.approx(ours.sigma(1e8), rel=0.01)


@pytest.mark.filterwarnings("default::DeprecationWarning")
def test_cambs_cosmology_brings_its_own_spectrum_and_sigma8():
    camb = pytest.importorskip("camb")
    given = camb.set_params(H0=68.0, ombh2=0.022, omch2=0.12, mnu=0.3, w=-0.9, redshifts=[0], kmax=10, WantCls=False)
    results, radius = camb.get_results(given), np.array([1.0, 8.0, 30.0])
    ours = as_cosmology(results)
    cold = results.get_sigmaR(radius, hubble_units=False, var1="delta_nonu", var2="delta_nonu")[0]
    assert ours.sigma([ours.lagrangian_mass(each) for each in radius]) == pytest.approx(cold, rel=5e-3)
    assert ours.age(1.0) == pytest.approx(results.physical_time(1.0), rel=1e-3)


@pytest.mark.parametrize("power", [1, -1])
def test_wavenumbers_that_are_off_by_a_factor_h_are_warned_of(power):
    wavenumber = np.geomspace(1e-4, 300, 400)
    with pytest.warns(UserWarning, match=f"{'divided' if power > 0 else 'multiplied'} by h"):
        as_cosmology({"spectrum": (wavenumber * PLANCK18.h**power, PLANCK18.power(wavenumber))})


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
        (astropy.FlatLambdaCDM(70, 0.3), "omega_b or sigma8 or ns"),
        (of_colossus(power_law=True, power_law_n=-2), "power law"),
        ({"flat": False}, "not flat"),
        ({"w1": -0.9}, "unknown key"),
        ({"H0": 0.7}, "H0"),
        ({"Om0": 0.3, "omega_m": 0.31}, "twice"),
        ("plank18", "Did you mean 'planck18'"),
        (0.3, "type float"),
    ],
)
def test_what_cannot_be_modelled_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        as_cosmology(given)
