import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest
from astropy import table, units
from astropy.cosmology.units import littleh, redshift
from colossus.cosmology import cosmology as colossus
from colossus.halo.mass_defs import changeMassDefinition
from scipy.special import ndtr

from halocal.calibrate import InputError, Predictor, concentration
from halocal.calibrate.predictions.cosmologies import PLANCK18, as_cosmology
from halocal.calibrate.predictions.emulated import cache

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DESI = {"omega_m": 0.319, "w0": -0.75, "wa": -0.86}
EXTENDED = replace(PLANCK18, omega_k=0.02, w0=-0.9, wa=0.3, neutrino_mass=0.3, cmb_temperature=2.7255)


@pytest.fixture(autouse=True)
def only_the_shipped_emulator(monkeypatch):
    def refuse(*_):
        pytest.fail("The shipped emulator does not serve. Run python -m halocal.calibrate.predictions.emulated")

    monkeypatch.setattr(cache, "train", refuse)


@pytest.mark.parametrize(
    ("mass", "z", "cosmology", "definition", "relaxed"),
    [
        (1e9, 0.0, "planck18", "200c", True),
        (3e14, 0.3, DESI, "500c", True),
        (1e12, 1.0, EXTENDED, "vir", True),
        (1e11, 8.0, {"omega_m": 0.17, "sigma8": 1.0}, "180m", False),
        (1e9, 0.5, {"wdm_mass": 2.5}, "200c", False),
    ],
)
def test_it_gives_what_direct_trees_do(mass, z, cosmology, definition, relaxed, seed):
    count, predictor = 2000, Predictor("universal", cosmology=cosmology, settings={"seed": seed}, draws=2, threads=1)
    warnings.filterwarnings("ignore", "Some halos are outside")
    halos = predictor.catalogue(mass, count, redshift=z, definition=definition, relaxed=relaxed)
    direct, shares = np.log10(halos["concentration"]), np.array([0.05, 0.5, 0.84])
    found, scatter = concentration(mass, z, cosmology, definition, relaxed, quantile=shares, scatter=True)
    least, most = ((direct[:, None] < np.log10(found) + error).mean(axis=0) for error in (-0.005, 0.005))
    chance = 4 * np.sqrt(shares * (1 - shares) / count)
    assert np.all((least - chance < shares) & (shares < most + chance))
    assert scatter == pytest.approx(direct.std(), abs=0.002 + 4 * direct.std() / np.sqrt(2 * count))


def test_the_band_is_that_of_the_posterior_draws():
    """The seed is the preset's, as it chooses the draws; a band hardly depends on the trees."""
    mass = np.array([1e9, 1e14])
    direct = Predictor("universal", draws=128, threads=1).relation(mass, 100, redshift=0.5, relaxed=True)
    width = direct["mean_log10_concentration_high"] - direct["mean_log10_concentration_low"]
    median, (low, high) = concentration(mass, 0.5, definition="vir", band=True)
    assert np.all((low < median) & (median < high))
    assert np.log10(high / low) == pytest.approx(width, rel=4 * 0.09)  # the error of a width from 128 draws


@pytest.mark.parametrize("relaxed", [True, False])
def test_it_is_smooth_in_mass_and_redshift(relaxed):
    mass, z = np.logspace(-6, 18, 481), np.expm1(np.linspace(0, np.log(31), 173))
    found, _ = concentration(mass[:, None], z, relaxed=relaxed, mask=True)
    exists = PLANCK18.peak_height(mass[:, None], z) < 15  # the walk itself falls under 1.5 at higher peaks
    assert np.all((found > np.where(exists, 1.5, 0.5)) & (found < 100))
    for axis in (0, 1):
        bends = np.abs(np.diff(np.log10(found), 2, axis))
        assert bends[: np.searchsorted(mass, 1e17)].max() < 0.001  # where trees can be grown
        assert bends.max() < 0.002


def test_arrays_broadcast_and_every_way_of_asking_gives_the_same():
    mass, z = np.array([1e10, 1e11, 1e13]), np.array([0.0, 0.7])
    grid = concentration(mass[:, None], z)
    assert grid.shape == (3, 2) and isinstance(concentration(1e12), float) and concentration([]).shape == (0,)
    assert concentration(mass, 0.7) == pytest.approx(grid[:, 1], rel=1e-9)
    assert concentration(1e11, z, quantile=0.5) == pytest.approx(grid[1], rel=1e-9)
    solar = mass * units.Msun
    for given in (
        solar.to("g"),
        list(solar),
        solar.to(units.dex(units.Msun)),
        0.6766 * solar / littleh,
        table.Column(mass / 1e10, unit="1e10 solMass"),
    ):
        assert concentration(given, 0.7 * redshift) == pytest.approx(grid[:, 1], rel=1e-9)
    assert concentration(mass, -1e-14) == pytest.approx(grid[:, 0], rel=1e-9)
    assert concentration(np.geomspace(1e10, 1e13, 1000), 0.7)[::999] == pytest.approx(grid[::2, 1], rel=1e-9)


def test_quantiles_rise_throughout_and_agree_with_the_scatter():
    deviates = np.linspace(-5, 5, 101)
    found, scatter = concentration(1e12, quantile=ndtr(deviates), scatter=True)
    assert np.all(np.diff(found) > 0)
    variance = np.cov(np.log10(found), aweights=np.exp(-(deviates**2) / 2), ddof=0)
    assert np.sqrt(variance) == pytest.approx(scatter[0], rel=0.03)


def test_outside_the_calibrated_range_there_is_a_warning_or_a_mask():
    with pytest.warns(UserWarning, match="redshift reaches 6"):
        concentration(1e8, 6.0)
    with pytest.warns(UserWarning, match="peak height.*1 in 500"):
        concentration(np.logspace(10, 16, 1000), 2.0)
    with pytest.warns(UserWarning, match="not their logarithms"):
        concentration([10.0, 12.0])
    assert concentration([1e4, 1e12, 1e12, 1e15], [0, 0, 6, 2], mask=True)[1].tolist() == [False, True, False, False]


@pytest.mark.parametrize("changes", [{"w0": -0.9}, {"wa": 0.2}, {"omega_k": 0.01}, {"neutrino_mass": 0.3}])
def test_what_no_simulation_had_is_said_to_be_a_prediction(changes):
    with pytest.warns(UserWarning, match=f"no simulation with {next(iter(changes))}.*a prediction"):
        concentration(1e12, cosmology=changes)
    assert not concentration(1e12, cosmology=changes, mask=True)[1]


def test_a_bad_element_has_nan_and_leaves_the_others_alone():
    mass = np.ma.array([1e12, 1e25, -1.0, np.nan, 1e13, 1e12], mask=[0, 0, 0, 0, 1, 0])
    with pytest.warns(UserWarning, match=r"mass of 1e\+25 is out of range.*redshift of -0.5"):
        found = concentration(mass, [0, 0, 0, 0, 0, -0.5])
    assert found[0] == pytest.approx(concentration(1e12)) and np.isnan(found[1:]).all()
    with pytest.warns(UserWarning, match="too light to exist"):
        assert np.isnan(concentration([1e5, 1e11], cosmology={"wdm_mass": 2.0})).tolist() == [True, False]


def test_a_loop_over_redshifts_warns_once():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        for z in range(12):
            concentration(np.logspace(0, 18, 50), z)
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize("definition", ["500c", "2500c", "180m"])
def test_definitions_are_related_as_in_colossus(definition):
    colossus.setCosmology("planck18", relspecies=False, persistence="")
    mass = np.logspace(8, 15, 8)
    virial, _ = concentration(mass, 0.6, definition="vir", mask=True)
    other_mass, _, other = changeMassDefinition(mass * PLANCK18.h, virial, 0.6, "vir", definition)
    found, _ = concentration(other_mass / PLANCK18.h, 0.6, definition=definition, mask=True)
    assert found == pytest.approx(other, rel=1e-3)


@pytest.mark.parametrize(
    ("cosmology", "name"),
    [(EXTENDED, name) for name in ("omega_m", "omega_b", "H0", "sigma8", "ns", "omega_k", "w0", "wa", "neutrino_mass")]
    + [(PLANCK18, "w0"), (replace(PLANCK18, wdm_mass=3.0), "wdm_mass")],
)
def test_derivatives_do_not_depend_on_the_step(cosmology, name):
    def derivative(step):
        pair = (replace(cosmology, **{name: getattr(cosmology, name) * (1 + sign * step)}) for sign in (1, -1))
        above, below = (concentration([[1e9], [1e12], [1e14]], [0, 1], each, mask=True)[0] for each in pair)
        return np.log(above / below) / step

    fine = derivative(1e-5)
    assert np.all(fine != 0)
    assert derivative(1e-2) == pytest.approx(fine, rel=0.02, abs=1e-3 * np.abs(fine).max())


def test_a_setting_changes_the_cosmology():
    changed = concentration(1e12, settings={"target.cosmology.sigma8": 0.7})
    assert changed == concentration(1e12, cosmology=as_cosmology({"sigma8": 0.7})) < concentration(1e12)


def test_a_new_cosmology_compiles_nothing_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    program = f"""
from numba.core.event import install_recorder
from halocal.calibrate import concentration
with install_recorder("numba:compile") as compiled:
    concentration(1e12, 0.5, {DESI}, scatter=True, band=True, mask=True)
assert not compiled.buffer
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"mass": 1e45}, "1e-6 to 1e19 Msun"),
        ({"mass": np.nan}, "nan is out of range"),
        ({"mass": "heavy"}, "not an array of numbers"),
        ({"mass": 1 * units.Mpc}, "cannot be converted"),
        ({"redshift": -0.5}, "redshift of -0.5"),
        ({"redshift": 1 * units.Gyr}, "not a pure number"),
        ({"mass": [1e12] * 3, "redshift": [0, 1]}, "do not broadcast"),
        ({"definition": "fof"}, "no mass definition"),
        ({"concentration_from": "klypin"}, "not known"),
        ({"quantile": 84}, "between 0 and 1"),
        ({"band": True}, "needs a posterior"),
    ],
)
def test_bad_input_is_refused_before_any_training(arguments, cause):
    with pytest.raises(InputError, match=cause):
        concentration(**{"mass": 1e12, "source": "paper"} | arguments)
