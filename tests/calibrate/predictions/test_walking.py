import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from halocal.calibrate import InputError, Predictor
from halocal.calibrate.predictions.calibration import load_calibration
from halocal.calibrate.predictions.cosmologies import PLANCK18, as_cosmology
from halocal.calibrate.predictions.growing import Grower
from halocal.model.orbits import CELLS
from halocal.model.traits import Traits
from halocal.model.trees import date
from halocal.model.trees.forest import grow
from halocal.model.trees.links import link
from halocal.model.trees.respacing import respaced
from halocal.model.trees.rows import Rows
from halocal.model.trees.snapshots import at_snapshots

pytestmark = pytest.mark.filterwarnings(
    "ignore:Some halos are outside", "ignore:These trees have no mergers", "ignore:Repaired"
)
ONE_ORBIT = {f"orbit_{kind}_{cell}": 1e-4 for kind in ("sigma", "gamma") for cell in CELLS}


@pytest.fixture(scope="module")
def predictor(seed):
    return Predictor("universal", settings={"seed": seed}, draws=4, threads=1)


@pytest.fixture(scope="module")
def paper(seed):
    """It walks the mergers, where `universal` walks the main branch."""
    return Predictor("paper", {"added_scatter": 0.1}, cosmology=PLANCK18, settings={"seed": seed}, threads=1)


@pytest.fixture(params=["predictor", "paper"])
def either(request):
    return request.getfixturevalue(request.param)


def grown(calibration, count, snapshots):
    """Our own trees of 1e12 Msun as rows, and the roots' median concentrations."""
    values = calibration.points[0]
    roots = Grower(calibration, PLANCK18).roots(1e12, count, None, 0.0, "vir")
    trees = date(grow(roots, values["gamma1"]), values)
    rows = at_snapshots(trees, np.geomspace(1, 31, snapshots) - 1)
    walked = calibration.model.concentration(trees, trees.root_nodes, values)
    traits = Traits.of_nodes(trees, trees.root_nodes)
    return rows, 10 ** calibration.model.scatter(np.log10(walked), traits, values).median


@pytest.fixture(scope="module")
def rows(seed):
    return grown(load_calibration("universal", settings={"seed": seed, "trees.resolution": 0.01}), 6, 40)[0]


def history(snapshots, rate=0.8, mass=1e12):
    """M = mass exp(-rate z) (Wechsler et al. 2002), down to a ten-thousandth of it. Row 0 is today."""
    redshift = np.geomspace(1, 1 + 9.2 / rate, snapshots) - 1
    return {"mass": mass * np.exp(-rate * redshift), "redshift": redshift, "descendant": np.arange(snapshots) - 1}


def with_rows(first, **more):
    return {name: np.append(first.get(name, np.full(first["mass"].size, -1)), more[name]) for name in more}


def merger(at=10):
    """A smooth history of 50 rows. A halo of a fifth its mass, in the rows from 50 on, joins it before row `at`."""
    rows = history(50)
    other = 0.2 * rows["mass"][at + 1 :]
    rows["mass"][: at + 1] += other[0]
    descendant = np.append(at, 50 + np.arange(other.size - 1))
    return with_rows(rows, mass=other, redshift=rows["redshift"][at + 1 :], descendant=descendant)


@pytest.mark.parametrize("source", ["universal", "paper"])
@pytest.mark.parametrize(("snapshots", "resolution", "count"), [(50, 1e-3, 80), (400, 1e-3, 12)])
def test_our_own_trees_give_their_direct_concentrations(source, snapshots, resolution, count, seed):
    """With one orbit for all mergers, so that each tree can be compared with itself."""
    chosen = {"seed": seed, "trees.resolution": resolution}
    rows, direct = grown(load_calibration(source, ONE_ORBIT, chosen), count, snapshots)
    walked = Predictor(source, ONE_ORBIT, cosmology=PLANCK18, settings=chosen, threads=1).walk(**rows)
    offset = np.log10(walked["concentration"][rows["descendant"] < 0] / direct)
    assert offset.std() < 0.07
    assert abs(offset.mean()) < 0.002 + 4 * offset.std() / np.sqrt(count)


@pytest.mark.parametrize("source", ["universal", "paper"])
def test_a_smooth_history_gives_one_concentration_at_any_spacing_and_a_higher_one_if_it_grew_earlier(source):
    walk = Predictor(source, threads=1).walk
    coarse, fine, early = (walk(**rows)["concentration"][0] for rows in (history(50), history(400), history(50, 0.5)))
    assert coarse == pytest.approx(fine, rel=0.005)
    assert early > 1.2 * coarse


def test_main_branches_alone_are_warned_of_if_the_model_needs_mergers(paper):
    with pytest.warns(UserWarning, match="no mergers"):
        paper.walk(**history(50))


def test_universal_gives_a_main_branch_what_it_gives_the_whole_tree_but_for_the_terms_of_listed_mergers(recwarn):
    rows, predictor = merger(), Predictor("universal", {"fresh_mergers": 0, "settled_mergers": 0}, draws=2, threads=1)
    alone = predictor.walk(rows["mass"][:50], rows["redshift"][:50])["concentration"]
    assert alone == pytest.approx(predictor.walk(**rows)["concentration"][:50], rel=1e-6)
    assert not any("no mergers" in str(each.message) for each in recwarn)


def test_hiding_the_mergers_of_many_trees_moves_each_halo_but_not_their_mean(predictor, seed):
    rows, _ = grown(load_calibration("universal", settings={"seed": seed, "trees.resolution": 0.01}), 300, 60)
    roots, heaviest = np.flatnonzero(rows["descendant"] < 0), np.full(rows["mass"].size + 1, -1)
    order = np.argsort(rows["mass"])
    heaviest[rows["descendant"][order]] = order
    branches = [roots]
    for _ in range(59):
        branches.append(np.where(branches[-1] < 0, -1, heaviest[branches[-1]]))
    masses = np.append(rows["mass"], np.nan)[np.column_stack(branches)]
    alone = predictor.walk(masses, np.geomspace(1, 31, 60) - 1)["concentration"].reshape(masses.shape)[:, 0]
    moved = np.log10(predictor.walk(**rows)["concentration"][roots] / alone)
    assert moved.std() > 0.01 and abs(moved.mean()) < 0.005 + 4 * moved.std() / np.sqrt(moved.size)


def test_a_row_depends_on_its_past_alone_and_not_on_the_order_of_rows(either, rows, seed):
    whole = either.walk(**rows)
    assert whole["concentration"] * whole["scale_radius"] == pytest.approx(
        PLANCK18.halo_radius(rows["mass"], rows["redshift"])
    )
    kept = np.random.default_rng(seed).permutation(np.flatnonzero(rows["redshift"] > 1))
    place = np.full(rows["mass"].size + 1, -1)
    place[kept] = np.arange(kept.size)
    part = either.walk(rows["mass"][kept], rows["redshift"][kept], place[rows["descendant"][kept]])
    assert part["concentration"] == pytest.approx(whole["concentration"][kept], rel=1e-5)


def test_lost_mass_leaves_the_scale_radius_and_skipped_snapshots_change_little(paper):
    rows = history(100)
    plain = paper.walk(**rows)
    dipped = paper.walk(**rows | {"mass": rows["mass"] * np.where(np.arange(100) == 20, 0.3, 1)}, repair=False)
    assert dipped["scale_radius"][20] == pytest.approx(plain["scale_radius"][21], rel=0.02)
    assert dipped["concentration"][0] == pytest.approx(plain["concentration"][0], rel=0.005)
    kept = np.arange(100) % 7 < 4
    skipping = paper.walk(rows["mass"][kept], rows["redshift"][kept], np.arange(kept.sum()) - 1)
    assert skipping["concentration"][:30] == pytest.approx(plain["concentration"][kept][:30], rel=0.01)


@pytest.mark.parametrize("marked_by", ["host", "host, surviving", "no mass", "stripping"])
def test_a_subhalo_merges_when_it_falls_in_and_counts_once(either, marked_by):
    rows = merger()
    plain, first = either.walk(**rows), rows["mass"].size
    inside = np.arange(10, 2, -1)  # the host's rows while the subhalo lasts
    shares = {"no mass": 0.0, "stripping": 0.7 ** np.arange(1, 9)}.get(marked_by, 1.0)
    rows["descendant"][50] = first
    rows = with_rows(
        rows,
        mass=rows["mass"][50] * shares * np.ones(8),
        redshift=rows["redshift"][inside],
        descendant=np.append(first + np.arange(1, 8), -1 if "surviving" in marked_by else 2),
        host=inside if "host" in marked_by else np.full(8, -1),
    )
    found = either.walk(**rows)
    assert found["concentration"][:first] == pytest.approx(plain["concentration"], rel=1e-5)
    if marked_by != "stripping":
        assert not found["is_host"][first:].any()
        assert found["scale_radius"][first:] == pytest.approx(plain["scale_radius"][50])


def test_a_merger_is_whole_though_the_hosts_mass_follows_it_late():
    """As where a group finder links two halos before the one is inside the other's virial radius."""
    rows, walk = merger(), Predictor("quick", cosmology=PLANCK18, settings={"model.name": "universal-0.2"}).walk
    plain = walk(**rows)["concentration"][0]
    rows["mass"][8:11] -= rows["mass"][50] * np.array([0.3, 0.6, 0.9])
    assert walk(**rows)["concentration"][0] == pytest.approx(plain, rel=0.01)


def test_a_halo_that_passes_through_another_keeps_its_branch(either):
    small, large = history(50), history(50, mass=1e14)
    host = np.where((np.arange(50) > 5) & (np.arange(50) < 9), 50 + np.arange(50), -1)
    large["descendant"][1:] += 50
    found = either.walk(**with_rows(small | {"host": host}, **large, host=np.full(50, -1)))
    alone = [either.walk(**history(50, mass=mass))["concentration"][0] for mass in (1e12, 1e14)]
    assert found["concentration"][[0, 50]] == pytest.approx(alone, rel=0.005)


@settings(max_examples=40, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 5), st.floats(8, 13), st.integers(0, 99), st.integers(0, 99)), max_size=30))
def test_any_trees_at_all_become_ones_that_conserve_mass_and_run_forwards(halos):
    """Masses jump, snapshots are skipped, many halos merge at once, and subhalos lie anywhere."""
    snapshot, log_mass, choice, around = np.array([(0, 12.0, 0, 99), *halos]).T
    later = [np.flatnonzero(snapshot < each) for each in snapshot]
    descendant = np.array(
        [rows[int(k) % rows.size] if rows.size else -1 for rows, k in zip(later, choice, strict=True)]
    )
    host = np.where(around < snapshot.size, around, -1).astype(int)
    links = link(Rows(10**log_mass, snapshot, descendant, host), PLANCK18, 1)
    hosts = np.flatnonzero(host < 0)
    assert np.array_equal(links.last_host[hosts], hosts)
    for trees in respaced(links, hosts, 1e-3, PLANCK18, 0.25):
        nodes = np.flatnonzero(trees.main >= 0)
        main, secondary, accreted = trees.main[nodes], trees.secondary[nodes], trees.forest.accreted[nodes]
        merged = np.where(secondary >= 0, trees.mass[secondary], 0)
        assert trees.mass[main] + merged == pytest.approx(trees.mass[nodes] * (1 - accreted), rel=1e-5)
        assert np.all((accreted > 0) & (accreted < 0.10001) & (merged <= trees.mass[main] * 1.00001))
        assert np.all(trees.epoch[main] >= trees.epoch[nodes])
        assert np.array_equal(trees.forest.end[trees.root_nodes], trees.forest.offsets[1:])


def test_definitions_scatter_and_bands(predictor, paper, rows):
    plain = predictor.walk(**rows, band=True)
    walked = plain["resolution"] < 0.5
    assert np.all(plain["concentration_low"][walked] < plain["concentration_high"][walked])
    factor = np.log10(paper.walk(**rows, scatter=True)["concentration"] / paper.walk(**rows)["concentration"])
    assert factor[:10] == pytest.approx(factor[0]) and 0.03 < factor.std() < 0.2  # one for each branch

    smooth = history(50)
    virial = predictor.walk(**smooth)
    ratio = PLANCK18.halo_density(smooth["redshift"], "200c") / PLANCK18.halo_density(smooth["redshift"])
    converted, growth = load_calibration("quick").model.profile.convert(virial["concentration"], ratio)
    found = predictor.walk(**smooth | {"mass": smooth["mass"] * growth}, definition="200c")
    assert found["concentration"][:20] == pytest.approx(converted[:20], rel=0.01)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"descendant": [-1, 0, 7]}, r"descendant\[2\] is 7.*not an ID"),
        ({"descendant": [1, 2, -1]}, r"descendant\[0\].*not at a lower redshift"),
        ({"descendant": [-1, 1, 1]}, "not at a lower redshift"),
        ({"descendant": [-1, 0]}, "one for each halo"),
        ({"mass": [12.0, 11.0, 10.0]}, "not their logarithms"),
        ({"mass": [1e12, np.nan, 1e10]}, r"mass\[1\] is nan"),
        ({"mass": [0, 0, 0]}, "No row is a host"),
        ({"redshift": [0, 1, np.inf]}, r"redshift\[2\]"),
        ({"host": [-1, 2, 1]}, "circle"),
    ],
)
def test_arrays_that_are_not_trees_are_refused(predictor, change, cause):
    with pytest.raises(InputError, match=cause):
        predictor.walk(**{"mass": [1e12, 1e11, 1e10], "redshift": [0, 1, 2], "descendant": [-1, 0, 1]} | change)


def write_consistent_trees(path, rows, concentration):
    ids = 10**11 + 7 * np.arange(rows["mass"].size)
    lines = [
        "#scale(0) id(1) desc_scale(2) desc_id(3) num_prog(4) pid(5) upid(6) phantom(7) mvir(8) rvir(9) rs(10)",
        "#Omega_M = 0.270000; Omega_L = 0.730000; h0 = 0.700000",
        "#Mvir: Halo mass (Msun/h).",
        str(np.count_nonzero(rows["descendant"] < 0)),
    ]
    for row, (mass, redshift, later) in enumerate(zip(*rows.values(), strict=True)):
        lines += [f"#tree {ids[row]}"] * bool(later < 0)
        links = f"{ids[row]} 0 {ids[later] if later >= 0 else -1} 1 -1 -1 0"
        lines.append(f"{1 / (1 + redshift):.6f} {links} {0.7 * mass:.5e} 100 {100 / concentration[row]:.5f}")
    path.write_text("\n".join(lines) + "\n")


def test_a_consistent_trees_file_gives_what_its_arrays_give(halocal, rows, tmp_path):
    cosmology = as_cosmology({"omega_m": 0.27, "H0": 70.0, "sigma8": 0.82})
    expected = Predictor("universal", cosmology=cosmology, threads=1).walk(**rows)
    write_consistent_trees(tmp_path / "tree_0_0_0.dat", rows, expected["concentration"] / 10**0.1)
    done = halocal("walk", "tree_0_0_0.dat", "--out", "walked.csv", "--cosmology", "sigma8=0.82", "--threads", 1)
    assert done.returncode == 0
    found = list(csv.DictReader((tmp_path / "walked.csv").read_text().splitlines()))
    for name in ("mass", "concentration", "scale_radius"):
        assert [float(row[name]) for row in found] == pytest.approx(expected[name], rel=1e-3)
    assert "omega_b = 0.049, ns = 0.9665 is assumed" in done.stderr
    assert "median offset +0.100 dex, scatter 0.000 dex" in done.stderr
    assert (tmp_path / "walked.png").read_bytes().startswith(b"\x89PNG")


def test_every_host_of_the_millennium_trees_has_a_concentration(halocal, nbody_data):
    done = halocal("walk", nbody_data / "trees" / "millenniumTestTrees.csv", "--threads", 1)
    hosts = [row for row in csv.DictReader(done.stdout.splitlines()) if row["is_host"] == "True"]
    assert len(hosts) == 10746 and all(0 < float(row["concentration"]) < np.inf for row in hosts)
    roots = [row for row in hosts if row["descendant"] == "-1" and float(row["mass"]) > 1e12]
    assert len(roots) == 71
    assert 7 < np.median([float(row["concentration"]) for row in roots]) < 13
