from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from astropy import table, units
from astropy.cosmology import Planck18
from astropy.cosmology.units import littleh, redshift
from scipy.special import ndtr

from halocal.calibrate import InputError, Predictor, concentration
from halocal.calibrate.predictions.calibration import load_calibration
from halocal.calibrate.predictions.cosmologies import PLANCK18, as_cosmology
from halocal.calibrate.predictions.growing import Grower
from halocal.calibrate.predictions.tabulated import building, cache
from halocal.calibrate.predictions.tabulated.shipping import shipped_tables
from halocal.calibrate.predictions.tabulated.smoothing import Smoother
from halocal.calibrate.predictions.tabulated.surface import LEVELS, Grid, grid_points

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
REMAKE = "Remake the tables: python -m halocal.calibrate.predictions.tabulated"
TABLE_ERROR = 0.005  # dex
MEDIAN_ERROR = 1.2533  # of a normal sample, over that of its mean


@pytest.fixture
def built(monkeypatch):
    """Tables are built at once, with a median of 10 σ8 everywhere. This lists the growers that they were built for."""
    growers = []

    def build(grower, relaxed, progress):
        growers.append(grower)
        row = [*np.log10(10 * grower.cosmology.sigma8) + 0.1 * LEVELS, 0.1, 0.0]
        return Grid.of((3.0, 17.0), np.tile(row, (grid_points((3, 17))[0].size, 1)))

    monkeypatch.setitem(cache.BUILDERS, "distribution", build)
    return growers


def test_the_shipped_tables_belong_to_the_shipped_posterior():
    assert {path.stem for path in cache.SHIPPED.glob("*.npz")} == set(shipped_tables()), REMAKE


@pytest.mark.parametrize(
    ("mass", "z", "cosmology", "definition", "relaxed"),
    [
        (1e9, 0.0, "planck18", "200c", True),
        (3e14, 0.3, "multidark", "200m", True),
        (1e12, 3.0, "planck18", "vir", True),
        (1e11, 2.0, "symphony", "200c", False),
    ],
)
def test_the_shipped_tables_give_what_direct_trees_do(mass, z, cosmology, definition, relaxed, seed, built):
    count, predictor = 2000, Predictor("universal", cosmology=cosmology, settings={"seed": seed}, draws=2, threads=1)
    halos = predictor.catalogue(mass, count, redshift=z, definition=definition, relaxed=relaxed)
    direct, shares = np.log10(halos["concentration"]), np.array([0.05, 0.5, 0.84])
    found, scatter = concentration(mass, z, cosmology, definition, relaxed, quantile=shares, scatter=True)
    below = (direct[:, None] < np.log10(found)).mean(axis=0)
    assert np.all(np.abs(below - shares) < 0.01 + 4 * np.sqrt(shares * (1 - shares) / count)), REMAKE
    assert scatter == pytest.approx(direct.std(), abs=0.002 + 4 * direct.std() / np.sqrt(2 * count))
    assert not built


def test_the_band_is_that_of_the_posterior_draws():
    """The seed is the preset's, as it chooses the draws; a band hardly depends on the trees."""
    mass = np.array([1e9, 1e14])
    direct = Predictor("universal", threads=1).relation(mass, 100, redshift=0.5, relaxed=True)
    width = direct["mean_log10_concentration_high"] - direct["mean_log10_concentration_low"]
    median, (low, high) = concentration(mass, 0.5, definition="vir", band=True)
    assert np.all((low < median) & (median < high))
    assert np.log10(high / low) == pytest.approx(width, rel=4 * 0.12)  # the quantiles of 32 draws against their sd


@pytest.mark.parametrize("relaxed", [True, False])
def test_it_is_smooth_in_mass_and_redshift(relaxed):
    mass, z = np.logspace(3, 17, 281), np.expm1(np.linspace(0, np.log(31) - 1e-9, 173))
    found, _ = concentration(mass[:, None], z, relaxed=relaxed, mask=True)
    assert np.all((found > 1.5) & (found < 100))
    for axis in (0, 1):
        assert np.abs(np.diff(np.log10(found), 2, axis)).max() < 0.001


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
    with pytest.warns(UserWarning, match="neutrino"):
        assert concentration(mass, 0.7, Planck18) == pytest.approx(grid[:, 1], rel=1e-9)


def test_quantiles_rise_throughout_and_agree_with_the_scatter():
    found, scatter = concentration(1e12, quantile=ndtr(np.linspace(-5, 5, 101)), scatter=True)
    assert np.all(np.diff(found) > 0)
    assert np.log10(found[60] / found[40]) / 2 == pytest.approx(scatter[0], rel=0.05)


def test_outside_the_calibrated_range_there_is_a_warning_or_a_mask():
    with pytest.warns(UserWarning, match="redshift reaches 6"):
        concentration(1e8, 6.0)
    with pytest.warns(UserWarning) as caught:
        concentration(np.logspace(10, 15, 1000), 2.0)
    assert ["peak height" in str(each.message) for each in caught] == [True, False]
    assert "1 in 500" in str(caught[1].message)
    assert concentration([1e4, 1e12, 1e12, 1e15], [0, 0, 6, 2], mask=True)[1].tolist() == [False, True, False, False]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"mass": 12.0}, "not their logarithms"),
        ({"mass": [1e12, np.nan]}, "nan is out of range"),
        ({"mass": np.ma.array([1e12, 1e13], mask=[0, 1])}, "nan is out of range"),
        ({"mass": "heavy"}, "not an array of numbers"),
        ({"mass": 1 * units.Mpc}, "cannot be converted"),
        ({"redshift": -0.5}, "redshift of -0.5"),
        ({"redshift": 1 * units.Gyr}, "not a pure number"),
        ({"mass": [1e12] * 3, "redshift": [0, 1]}, "do not broadcast"),
        ({"definition": "500c"}, "no mass definition"),
        ({"quantile": 84}, "between 0 and 1"),
        ({"source": "paper", "band": True}, "needs a posterior"),
    ],
)
def test_bad_input_is_refused_before_any_table_is_built(arguments, cause, built):
    with pytest.raises(InputError, match=cause):
        concentration(**{"mass": 1e12, "cosmology": "wmap9"} | arguments)
    assert not built


def test_a_table_for_warm_matter_is_built_and_gives_what_direct_trees_do(seed, monkeypatch, capsys):
    monkeypatch.setattr(building, "EFFORT", 200)
    options = {"cosmology": {"wdm_mass": 2.0}, "settings": {"trees.resolution": 0.03, "seed": seed}, "threads": 1}
    mass, count = np.array([3e8, 3e9, 1e11, 1e14]), 3000
    found = concentration(mass, 0.4, definition="vir", relaxed=False, source="paper", **options)
    assert "Growing trees" in capsys.readouterr().err
    options["cosmology"] = as_cosmology(options["cosmology"])
    direct = Predictor("paper", **options).relation(mass, count, redshift=0.4)
    tolerance = 2 * TABLE_ERROR + 4 * MEDIAN_ERROR * direct["tree_error"]  # with under half the usual trees
    assert np.all(np.abs(np.log10(found / direct["median_concentration"])) < tolerance)
    with pytest.warns(UserWarning, match="too light to exist"):
        light = concentration([1e5, 1e11], 0.4, definition="vir", relaxed=False, source="paper", **options)
    assert np.isnan(light[0]) and light[1] == pytest.approx(found[2])


def test_the_fit_recovers_a_surface_far_better_than_its_samples_give_it(seed):
    random = np.random.default_rng(seed)
    mass, z = 10 ** random.uniform(6, 16, 500), np.expm1(random.uniform(0, 2.4, 500))
    truth = np.log10(3 + 6 / PLANCK18.peak_height(mass, z)) + 0.03 * np.tanh(np.log10(mass) - 13)
    noisy = truth + 0.01 * random.standard_normal(500)
    found = Smoother.between(PLANCK18, (mass, z), (mass, z))(noisy[:, None], np.ones(500))[:, 0]
    assert np.sqrt(np.mean((found - truth) ** 2)) < 0.005


def grower(sigma8=0.7, source="quick", parameters=None, **settings):
    return Grower(load_calibration(source, parameters, settings).central(), as_cosmology({"sigma8": sigma8}))


def test_a_table_is_found_by_its_content(built, tmp_path):
    model = "from halocal.model import RandomWalk\nclass Mine(RandomWalk): pass\n"
    for name, text in (("a", model), ("copy", model), ("edited", model + "# edited")):
        (tmp_path / f"{name}.py").write_text(text)
    different = [
        grower(),
        grower(0.71),
        grower(source="ludlow"),
        grower(parameters={"b": 0.6731}),
        grower(seed=2),
        grower(**{"trees.resolution": 0.01}),
        grower(**{"model.profile": "einasto"}),
        grower(**{"model.name": str(tmp_path / "a.py")}),
        grower(**{"model.name": str(tmp_path / "edited.py")}),
    ]
    for each in [*different, grower(source="paper"), grower(**{"model.name": str(tmp_path / "copy.py")})]:
        cache.find_grid(each, "distribution", True, False)
    assert built == different
    cache.find_grid(grower(), "distribution", False, False)
    assert len(built) == len(different) + 1


def test_a_damaged_table_is_built_again(built, tmp_path):
    whole = cache.find_grid(grower(), "distribution", True, False)
    (path,) = tmp_path.rglob("*.npz")
    cache.find_grid(grower(0.9), "distribution", True, False)
    (other,) = set(tmp_path.rglob("*.npz")) - {path}
    content = path.read_bytes()
    place = content.index(b"layers.npy") + 150
    flipped = content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]
    for count, damaged in enumerate((b"", content[:-40], flipped, other.read_bytes()), 3):
        path.write_bytes(damaged)
        for _ in range(2):
            assert np.array_equal(cache.find_grid(grower(), "distribution", True, False).layers, whole.layers)
        assert len(built) == count


def test_a_cache_that_cannot_be_written_costs_only_a_warning(built, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("HALOCAL_CACHE", str(tmp_path / "file"))
    with pytest.warns(UserWarning, match="Set HALOCAL_CACHE"):
        assert concentration(1e12, 0, {"sigma8": 0.75}, "vir") == pytest.approx(7.5, rel=1e-3)
    assert concentration(1e13, 0, {"sigma8": 0.75}, "vir") == pytest.approx(7.5, rel=1e-3)
    assert len(built) == 1


def test_threads_that_want_one_table_build_it_once(built):
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda _: concentration(1e12, 0, {"sigma8": 0.85}, "vir"), range(8)))
    assert found == pytest.approx([8.5] * 8, rel=1e-3) and len(built) == 1


def test_a_run_has_its_own_table_and_its_own_range(finished, built):
    _, valid = concentration([1e11, 1e11, 1e14], [0, 1, 0], "coco", source=finished.folder, mask=True)
    assert valid.tolist() == [True, False, False]
    assert built[0].calibration.points[0]["b"] == pytest.approx(finished.summary["parameters"]["b"]["mean"])
