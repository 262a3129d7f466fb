"""What `walk` gives beside a concentration, and what the defects of real trees do to it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binomtest

from halocal.calibrate import InputError, Predictor
from halocal.calibrate.predictions.cosmologies import PLANCK18
from halocal.data import read_merger_trees
from halocal.model.trees.links import link

pytestmark = pytest.mark.filterwarnings(
    "ignore:Some halos are outside", "ignore:These trees have no mergers", "ignore:Repaired"
)
REDSHIFTS = np.geomspace(1, 5, 36) - 1
INFALL, SATELLITE = 9, 36  # its last snapshot as a host, and its first row


@pytest.fixture(scope="module")
def walk():
    return Predictor("universal", threads=1).walk


def group():
    """A host, and a satellite that is stripped after it falls in."""
    snapshot = np.arange(36)
    satellite = 6e10 * np.exp(-0.5 * REDSHIFTS) * 0.9 ** (INFALL - snapshot).clip(0)
    return {
        "mass": np.append(2e12 * np.exp(-0.8 * REDSHIFTS), satellite),
        "redshift": np.tile(REDSHIFTS, 2),
        "descendant": np.append(snapshot - 1, np.where(snapshot, SATELLITE + snapshot - 1, -1)),
        "host": np.append(np.full(36, -1), np.where(snapshot < INFALL, snapshot, -1)),
    }


def test_vmax_and_rmax_are_those_of_an_nfw_profile(walk):
    found = {name: column[:36] for name, column in walk(**group()).items()}
    c, radius = found["concentration"], PLANCK18.halo_radius(found["mass"], REDSHIFTS)
    virial_velocity = np.sqrt(4.30092e-9 * found["mass"] / radius)
    assert found["rmax"] == pytest.approx(2.16258 * radius / c, rel=1e-3)
    assert found["vmax"] == pytest.approx(
        virial_velocity * np.sqrt(0.216217 * c / (np.log1p(c) - c / (1 + c))), rel=1e-3
    )


def test_a_halo_forms_when_it_has_half_its_mass(walk):
    found = walk(**group())
    formed = REDSHIFTS[:20] + np.log(2) / 0.8
    assert found["formation_redshift"][:20] == pytest.approx(formed, rel=2e-3)
    assert found["formation_time"][:20] == pytest.approx(PLANCK18.age(formed), rel=2e-3)
    assert np.isnan(found["formation_time"][35])


def test_a_subhalo_has_the_values_of_its_last_snapshot_as_a_host(walk):
    found, last = walk(**group()), SATELLITE + INFALL
    for name in ("mass", "redshift", "concentration"):
        assert np.all(found[f"infall_{name}"][SATELLITE:last] == found[name][last])
        assert np.isnan(found[f"infall_{name}"][found["is_host"]]).all()


@pytest.mark.parametrize("measure", ["vmax", "profile"])
def test_the_intervals_hold_their_shares_of_scattered_halos(walk, measure, seed):
    rates = np.random.default_rng(seed).uniform(0.4, 1.5, 10_000)
    branches = 1e12 * np.exp(-np.outer(rates, REDSHIFTS[::3])), REDSHIFTS[::3]
    median, drawn = (walk(*branches, concentration_from=measure, scatter=each) for each in (False, True))
    today = median["snapshot"] == 0
    assert binomtest(np.sum((drawn["concentration"] > median["concentration"])[today]), rates.size).pvalue > 1e-4
    for percent in (68, 95):
        below = drawn["concentration"] < median[f"concentration_{percent}_low"]
        above = drawn["concentration"] > median[f"concentration_{percent}_high"]
        for outside in (below, above):
            assert binomtest(outside[today].sum(), rates.size, (1 - percent / 100) / 2).pvalue > 1e-4


def test_main_branches_are_taken_as_an_array_in_either_order(walk):
    mass = np.array([[1e12], [1e13]]) * np.exp(-0.7 * REDSHIFTS)
    mass[1, 30:] = 0
    found = walk(mass, REDSHIFTS)["concentration"].reshape(mass.shape)
    assert found[1, :30] == pytest.approx(walk(mass[1, :30], REDSHIFTS[:30], np.arange(30) - 1)["concentration"])
    assert np.isnan(found[1, 30:]).all()
    backwards = walk(mass[:, ::-1], REDSHIFTS[::-1])["concentration"].reshape(mass.shape)
    assert np.array_equal(backwards[:, ::-1], found, equal_nan=True)


@pytest.mark.parametrize("times", [REDSHIFTS[::-1], 1 / (1 + REDSHIFTS)])
def test_branches_that_run_backwards_are_warned_of(walk, times):
    with pytest.warns(UserWarning, match="backwards"):
        walk(1e12 * np.exp(-0.7 * REDSHIFTS), times)


def test_flags_are_not_taken_for_the_rows_of_hosts(walk):
    rows = group()
    for flags in (rows["host"] < 0, (rows["host"] >= 0).tolist(), (rows["host"] < 0).astype(int)):
        with pytest.raises(InputError, match=r"booleans|not a flag|circle"):
            walk(**rows | {"host": flags})


def test_the_range_of_earlier_rows_is_warned_of(walk):
    with pytest.warns(UserWarning, match="redshift reaches 15"):
        walk(1e12 * np.exp(-0.4 * np.arange(16)), np.arange(16))


def test_a_last_snapshot_may_overshoot_today(walk):
    rows = group()
    late = rows | {"redshift": np.where(rows["redshift"] == 0, 1 / 1.002 - 1, rows["redshift"])}
    assert walk(**late)["concentration"] == pytest.approx(walk(**rows)["concentration"], rel=0.01)


@pytest.mark.parametrize("defect", ["swap", "spike"])
def test_a_defect_is_repaired_counted_and_marked(walk, defect):
    rows, marked = group(), [4, SATELLITE + 4] if defect == "swap" else [4]
    clean = walk(**rows)
    if defect == "swap":
        rows["mass"][marked], rows["host"][marked] = rows["mass"][marked[::-1]], [SATELLITE + 4, -1]
    else:
        rows["mass"][4] *= 1.5
    with pytest.warns(UserWarning, match=f"1 {defect} "):
        found = walk(**rows)
    assert np.flatnonzero(found["repaired"]).tolist() == marked and not clean["repaired"].any()
    assert found["concentration"][0] == pytest.approx(clean["concentration"][0], rel=1e-3)
    assert walk(**rows, repair=False)["concentration"][0] < 0.9 * clean["concentration"][0]


@pytest.fixture(scope="module", params=["universal", "paper"])
def either_walk(request):
    return Predictor(request.param, threads=1).walk


@pytest.mark.filterwarnings("ignore:Most of these halos end lighter")
@settings(max_examples=60, deadline=None)
@given(
    st.lists(st.tuples(st.integers(0, 6), st.integers(0, 4), st.integers(0, 99), st.integers(0, 9)), max_size=25),
    st.randoms(use_true_random=False),
)
def test_the_order_of_rows_never_matters(either_walk, halos, random):
    """Masses take few values, so there are many equal progenitors, swaps and spikes."""
    snapshot, size, choice, around = np.array([(0, 4, 0, 9), *halos]).T
    mass, redshift = np.array([1e10, 1e11, 2e11, 4e11, 1e12])[size], 0.1 * snapshot
    descendant, host = np.full((2, mass.size), -1)
    for row in range(mass.size):
        later, beside = np.flatnonzero(snapshot < snapshot[row]), np.flatnonzero(snapshot[:row] == snapshot[row])
        descendant[row] = later[choice[row] % later.size] if later.size else -1
        host[row] = beside[around[row]] if around[row] < beside.size else -1

    def described(order):
        """Each row's results beside what is given of it and of its descendant. Twins may change places."""
        place = np.append(np.argsort(order), -1)
        found = either_walk(
            mass[order], redshift[order], place[descendant[order]], host=place[host[order]], scatter=True
        )
        names = "mass", "redshift", "is_host", "repaired", "concentration", "formation_time", "infall_mass"
        table = np.nan_to_num(
            [*(found[name] for name in names), np.append(found["concentration"], 0)[found["descendant"]]]
        )
        return table[:, np.lexsort(table)]

    assert np.array_equal(described(random.sample(range(mass.size), mass.size)), described(np.arange(mass.size)))


def test_equal_progenitors_give_one_concentration_in_either_order(either_walk):
    halos = [2e12, 7e11, 7e11, 3e11, 3e11], [0, 0.4, 0.4, 2.5, 0.6]
    first, second = (either_walk(*halos, [-1, 0, 0, *order])["concentration"][0] for order in ([1, 2], [2, 1]))
    assert first == second


@pytest.mark.parametrize("file", ["trees/millenniumTestTrees.csv", "halos/forests"])
@pytest.mark.parametrize("defect", ["swap", "spike"])
def test_a_defect_in_real_trees_hardly_moves_the_last_concentration(file, defect, nbody_data, seed):
    """No spike is put just before a real jump in mass: it would be the same as that jump a snapshot sooner."""
    trees, random = read_merger_trees(nbody_data / file), np.random.default_rng(seed)
    predictor, (mass, redshift, descendant, host) = Predictor("universal", cosmology=trees.cosmology), trees.rows
    last = np.flatnonzero((host < 0) & (redshift < 0.01) & (mass > 1e12))
    clean = predictor.walk(mass, redshift, descendant, host=host)["concentration"][last]
    main, has_defect = link(trees.rows, predictor.cosmology, seed).main, np.zeros(last.size, bool)
    for index, row in enumerate(last):
        for _ in range(random.integers(1, 12)):
            row = main[row] if row >= 0 else row
        if row >= 0 and defect == "spike" and mass[descendant[row]] < 1.25 * mass[row]:
            mass[row] *= 1.5
            has_defect[index] = True
        elif row >= 0 and defect == "swap" and (satellites := np.flatnonzero(host == row)).size:
            pair = [row, random.choice(satellites)]
            host[satellites] = pair[1]
            mass[pair], host[pair], has_defect[index] = mass[pair[::-1]], [pair[1], -1], True
    found = predictor.walk(mass, redshift, descendant, host=host)["concentration"][last]
    shift = np.abs(np.log10(found / clean))[has_defect]
    assert shift.size > 10 and np.median(shift) < 0.02 and shift.max() < 0.1
