"""Backgrounds beyond flat ΛCDM, and mass definitions, against astropy, CCL, CAMB and colossus."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.cosmology import w0waCDM
from colossus.halo.mass_defs import changeMassDefinition
from numpy.testing import assert_allclose

from halocal.model import COCO, Cosmology, MassDefinition, ModelError, convert_definition
from halocal.model.cosmology.epochs import EPOCHS, background
from halocal.model.trees import date
from halocal.model.trees.forest import grow
from halocal.model.trees.roots import roots_at

REDSHIFTS = np.array([0.0, 0.3, 1.0, 3.0, 8.0, 15.0])
BACKGROUNDS = [
    {"w0": -0.75, "wa": -0.9},
    {"w0": -1.3, "wa": 1.2, "omega_m": 0.15, "cmb_temperature": 2.7255},
    {"omega_k": -0.05, "omega_m": 0.5, "cmb_temperature": 2.7255},
    {"omega_k": 0.05, "w0": -0.6, "neutrino_mass": 0.6, "cmb_temperature": 2.7255},
]


@pytest.mark.parametrize("changes", BACKGROUNDS)
def test_ages_and_expansion_agree_with_astropy(changes):
    ours = replace(COCO, **changes)
    shared = {"w0": ours.w0, "wa": ours.wa, "Tcmb0": ours.cmb_temperature, "Neff": ours.n_eff}
    theirs = w0waCDM(ours.H0, ours.omega_cold, 0.7, m_nu=ours.neutrino_mass / 3, name="", **shared)
    theirs = theirs.clone(Ode0=0.7 + theirs.Ok0 - ours.omega_k)
    assert_allclose(ours.age(REDSHIFTS), theirs.age(REDSHIFTS).value, rtol=2e-5)
    assert_allclose(ours.hubble_rate(REDSHIFTS), theirs.H(REDSHIFTS).value, rtol=2e-5)
    assert_allclose(ours.redshift_at(ours.age(REDSHIFTS)), REDSHIFTS, atol=1e-6)


@pytest.mark.parametrize("changes", BACKGROUNDS[1:])
def test_growth_agrees_with_ccl(changes):
    ccl = pytest.importorskip("pyccl")
    ours = replace(COCO, **changes)
    shared = {"Omega_b": ours.omega_b, "h": ours.h, "sigma8": 0.8, "n_s": ours.ns, "w0": ours.w0, "wa": ours.wa}
    neutrinos = {"m_nu": ours.neutrino_mass, "mass_split": "equal", "Neff": ours.n_eff}
    theirs = ccl.Cosmology(Omega_c=ours.omega_cold - ours.omega_b, Omega_k=ours.omega_k, **neutrinos, **shared)
    assert_allclose(ours.growth(REDSHIFTS), theirs.growth_factor(1 / (1 + REDSHIFTS)), rtol=1e-3)


def test_with_neutrinos_sigma8_is_of_all_matter_and_halos_follow_the_cold_matter_as_in_camb():
    camb = pytest.importorskip("camb")
    ours = replace(COCO, neutrino_mass=0.5, cmb_temperature=2.7255)
    densities = {"ombh2": ours.omega_b * ours.h**2, "omch2": (ours.omega_cold - ours.omega_b) * ours.h**2}
    settings = camb.set_params(H0=ours.H0, ns=ours.ns, mnu=0.5, num_massive_neutrinos=3, WantCls=False, **densities)
    results = camb.get_results(settings.set_matter_power(redshifts=[4.0, 0.0], kmax=8.0, silent=True))
    mass = np.array([1e13, 1e14, 1e15])
    radius = ours.lagrangian_radius(mass) * ours.h
    early, today = results.get_sigmaR(radius, var1="delta_nonu", var2="delta_nonu")
    assert_allclose(ours.sigma(mass), today * ours.sigma8 / results.get_sigma8_0(), rtol=0.015)
    assert ours.cold_growth(4.0) == pytest.approx(early[0] / today[0], rel=0.005)
    assert ours.cold_growth(4.0) > 1.015 * ours.growth(4.0)


def test_the_integrals_meet_the_closed_forms_of_flat_lambda():
    near = replace(COCO, w0=-1 + 1e-12)
    assert_allclose(near.age(REDSHIFTS), COCO.age(REDSHIFTS), rtol=1e-6)
    assert_allclose(near.growth(REDSHIFTS), COCO.growth(REDSHIFTS), rtol=1e-6)


def test_a_users_own_histories_stand_for_the_parameters_that_they_came_from():
    true, redshift = replace(COCO, w0=-0.7, wa=-0.8), np.expm1(np.linspace(0, 3.5, 80))
    own = replace(COCO, expansion_history=(redshift, true.hubble_rate(redshift)))
    assert_allclose(own.age(REDSHIFTS), true.age(REDSHIFTS), rtol=1e-4)
    assert_allclose(own.growth(REDSHIFTS), true.growth(REDSHIFTS), rtol=1e-4)
    own = replace(COCO, growth_history=true.growth)
    assert_allclose(own.growth(REDSHIFTS), true.growth(REDSHIFTS), rtol=1e-5)
    assert_allclose(own.age(REDSHIFTS), COCO.age(REDSHIFTS), rtol=1e-6)
    assert Cosmology.from_dict(own.to_dict()) == own


@pytest.mark.parametrize("changes", BACKGROUNDS)
def test_the_series_that_kernels_read_follow_the_background(changes):
    tables, epoch = background(replace(COCO, **changes)), EPOCHS[:350]
    variable = 3.2 * epoch / (epoch + 3) - 1
    threshold, compactness, lag = (np.polyval(terms[::-1], variable) for terms in tables.series[:3])
    assert_allclose(threshold, tables.log_threshold[:350], atol=1e-4)
    assert_allclose(compactness * np.exp(epoch), tables.compactness[:350], rtol=2e-3)
    assert_allclose(epoch - lag, np.log1p(tables.redshift[:350]), atol=1e-3)


def test_trees_keep_time_by_the_growth_factor_in_any_background(fiducial):
    def epochs(cosmology):
        trees = date(grow(roots_at(cosmology, np.full(20, 1e12), environment=False), fiducial["gamma1"]), fiducial)
        formed = cosmology.redshift_at(trees.formation_age(trees.root_nodes))
        return cosmology.collapse_threshold(formed) / cosmology.cold_growth(formed), formed

    (barrier, redshift), (other_barrier, other_redshift) = epochs(COCO), epochs(replace(COCO, w0=-0.6))
    assert_allclose(other_barrier, barrier, rtol=2e-3)
    assert np.all(other_redshift > 1.05 * redshift)


def test_flat_lambda_keeps_the_dictionary_that_stored_runs_hold():
    stored = {"omega_m": 0.272, "omega_b": 0.04455, "H0": 70.4, "sigma8": 0.81, "ns": 0.967, "spectrum": None}
    assert list(COCO.to_dict().items()) == list(stored.items())


def test_numbers_and_spectra_may_be_numpys():
    wavenumber = np.geomspace(1e-4, 1e3, 400)
    numbers = np.array([0.272, 0.04455, 70.4, 0.81, 0.967], np.float32)
    pair = Cosmology(*numbers, spectrum=(wavenumber, COCO.power(wavenumber)))
    assert pair == Cosmology(*numbers, spectrum=np.column_stack([wavenumber, COCO.power(wavenumber)])[::-1])
    assert type(pair.H0) is float and pair.sigma(1e12) == pytest.approx(COCO.sigma(1e12), rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"H0": 0.7}, "km/s/Mpc"),
        ({"sigma8": float("nan")}, "sigma8"),
        ({"w0": -0.5, "wa": 0.6}, r"w0 \+ wa"),
        ({"omega_m": 0.05, "omega_k": -0.5}, "not always expanded"),
        ({"spectrum": ([1.0, 2.0], [1.0])}, "one length"),
        ({"growth_history": ([0.1, 0.5, 1.0], [0.1, 0.6, 1.0])}, "not scale factors"),
        ({"expansion_history": ([0, 20], [67.0, 3000.0])}, "H0 = 70.4"),
    ],
)
def test_what_cannot_be_a_universe_is_refused(changes, message):
    with pytest.raises(ModelError, match=message):
        replace(COCO, **changes)


@pytest.mark.parametrize(("old", "new"), [("200c", "500c"), ("vir", "2500c"), ("500c", "180m")])
def test_definitions_convert_as_in_colossus(colossus_coco, old, new):
    mass, concentration = np.array([1e9, 1e12, 1e15]), np.array([30.0, 8.0, 2.0])
    expected_mass, _, expected = changeMassDefinition(mass, concentration, 0.7, old, new)
    assert_allclose(convert_definition(mass, concentration, 0.7, COCO, old, new), [expected_mass, expected], rtol=2e-4)


def test_definitions_are_known_by_their_usual_names():
    names = ["M500c", "200crit", "200b", "Mvir", "337.5m"]
    assert [str(MassDefinition.parse(name)) for name in names] == ["500c", "200c", "200m", "vir", "337.5m"]
    for name in ("200", "fof", "0c"):
        with pytest.raises(ModelError, match="mass definition"):
            MassDefinition.parse(name)
