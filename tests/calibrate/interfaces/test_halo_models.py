import pickle
from dataclasses import replace

import numpy as np
import pytest

from halocal.calibrate import InputError, concentration
from halocal.model import Cosmology

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:tests", "ignore:.*calibrated range")
UNIVERSE = Cosmology(omega_m=0.27, omega_b=0.045, H0=62.0, sigma8=0.72, ns=0.93, w0=-0.85)
MASS = np.geomspace(1e9, 1e15, 7)  # Msun


def ours(redshift, definition, relaxed=False, **changes):
    return concentration(MASS, redshift, replace(UNIVERSE, **changes), definition, relaxed)


@pytest.fixture(scope="module")
def ccl():
    return pytest.importorskip("pyccl")


@pytest.fixture(scope="module")
def in_ccl(ccl):
    values = {"Omega_c": 0.225, "Omega_b": 0.045, "h": 0.62, "sigma8": 0.72, "n_s": 0.93, "w0": -0.85}
    return ccl.Cosmology(**values, transfer_function="eisenstein_hu")


@pytest.fixture
def for_ccl(ccl):
    from halocal.calibrate.interfaces.ccl import ConcentrationHalocal

    return ConcentrationHalocal


@pytest.mark.parametrize("definition", ["200c", "500c", "200m", "vir"])
def test_ccl_gets_our_concentrations_in_its_cosmology_and_definition(definition, for_ccl, in_ccl):
    relation = for_ccl(mass_def=definition)
    assert relation(in_ccl, MASS, 0.5) == pytest.approx(ours(1.0, definition), rel=0.005)
    assert np.ndim(relation(in_ccl, 1e12, 1.0)) == 0


def test_ccl_converts_our_halos_between_definitions_as_we_do(for_ccl, ccl, in_ccl):
    outer, inner = for_ccl(mass_def="200m"), for_ccl(mass_def="500c")
    converted = ccl.halos.mass_translator(mass_in="200m", mass_out="500c", concentration=outer)(in_ccl, MASS, 0.8)
    scale_radii = [
        relation.mass_def.get_radius(in_ccl, mass, 0.8) / relation(in_ccl, mass, 0.8)
        for relation, mass in ((outer, MASS), (inner, converted))
    ]
    assert scale_radii[0] == pytest.approx(scale_radii[1], rel=0.005)


def test_the_ccl_relation_takes_options_and_refuses_what_it_cannot_do(for_ccl, ccl, in_ccl):
    relaxed = pickle.loads(pickle.dumps(for_ccl(relaxed=True)))
    assert relaxed(in_ccl, MASS, 1.0) == pytest.approx(ours(0.0, "200c", relaxed=True), rel=0.005)
    assert relaxed != for_ccl() == ccl.halos.Concentration.create_instance("halocal")
    with pytest.raises(ValueError, match="fof"):
        for_ccl(mass_def="fof")
    with pytest.raises(InputError, match="Did you mean 'relaxed'"):
        for_ccl(relax=True)


def test_a_halo_model_spectrum_in_ccl_is_near_that_of_a_published_relation(for_ccl, ccl, in_ccl):
    calculator = ccl.halos.HMCalculator(mass_function="Tinker10", halo_bias="Tinker10", mass_def="200c")
    wavenumber = np.geomspace(0.01, 10, 7)
    with_ours, published = (
        ccl.halos.halomod_power_spectrum(
            in_ccl, calculator, wavenumber, 1.0, ccl.halos.HaloProfileNFW(mass_def="200c", concentration=relation)
        )
        for relation in (for_ccl(), ccl.halos.ConcentrationIshiyama21(mass_def="200c", Vmax=True))
    )
    assert with_ours == pytest.approx(published, rel=0.15) and abs(with_ours[-1] / published[-1] - 1) > 1e-4


@pytest.fixture
def halo_model():
    halomod = pytest.importorskip("halomod")
    from astropy.cosmology import FlatLambdaCDM

    from halocal.calibrate.interfaces.halomod import Halocal

    values = {"cosmo_model": FlatLambdaCDM(62.0, 0.27, Tcmb0=2.7255, Ob0=0.045), "sigma_8": 0.72, "n": 0.93}
    values |= {"transfer_model": "EH_BAO", "halo_concentration_model": Halocal}
    return lambda **changes: halomod.DMHaloModel(**values | changes)


@pytest.mark.parametrize(
    "model, overdensity, definition",
    [("SOMean", {"overdensity": 180}, "180m"), ("SOCritical", {"overdensity": 500}, "500c"), ("SOVirial", {}, "vir")],
)
def test_halomod_gets_our_concentrations_in_its_units_and_definition(model, overdensity, definition, halo_model):
    relation = halo_model(z=1.0, mdef_model=model, mdef_params=overdensity).halo_concentration
    assert relation.cm(MASS * 0.62, 1.0) == pytest.approx(ours(1.0, definition, w0=-1.0), rel=0.005)


def test_halomod_passes_on_its_dark_energy(halo_model):
    from astropy.cosmology import FlatwCDM

    background = FlatwCDM(62.0, 0.27, w0=-0.85, Tcmb0=2.7255, Ob0=0.045)
    relation = halo_model(cosmo_model=background, growth_model="CambGrowth").halo_concentration
    assert relation.cm(MASS * 0.62, 0.0) == pytest.approx(ours(0.0, "200m"), rel=0.005)


def test_in_warm_matter_a_halo_model_has_a_value_at_every_mass(for_ccl):
    warm = replace(UNIVERSE, wdm_mass=3.0)
    with pytest.warns(UserWarning, match="take the nearest"):
        found = for_ccl()(warm, [1e12, 1.0, 1e9, 1e3], 1.0)
    assert found[[0, 2]] == pytest.approx(concentration([1e12, 1e9], 0, warm, relaxed=False))
    assert found[1] == found[3] == found[2]


def test_the_halomod_relation_follows_an_update_and_covers_every_mass(halo_model):
    model = halo_model()
    before = model.cmz_relation
    assert model.m[0] == 1 and model.m[-1] > 9e17 and np.all(before > 1)
    assert np.all(np.diff(before[model.m < 1e13]) < 0)
    model.update(sigma_8=0.9)
    assert np.all((model.cmz_relation > 1.05 * before)[model.m < 1e14])


@pytest.mark.filterwarnings("ignore:You are using an un-normalized")
def test_a_halo_model_spectrum_in_halomod_is_near_that_of_a_published_relation(halo_model):
    coarse = {"mdef_model": "SOCritical", "dlog10m": 0.1, "dlnk": 0.1}
    with_ours, published = halo_model(**coarse), halo_model(halo_concentration_model="Ludlow16", **coarse)
    compared = with_ours.k_hm < 10
    assert np.isfinite(with_ours.power_auto_matter).all()
    assert with_ours.power_auto_matter[compared] == pytest.approx(published.power_auto_matter[compared], rel=0.15)


def test_halomod_is_refused_a_definition_that_is_no_overdensity(halo_model):
    with pytest.raises(InputError, match="no spherical overdensity"):
        halo_model(hmf_model="Watson_FoF").halo_concentration  # noqa: B018
