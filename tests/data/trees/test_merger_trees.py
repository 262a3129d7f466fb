import runpy
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from halocal.data import DataError, read_merger_trees
from halocal.data.trees import holds_trees, open_box, tree_file
from halocal.model import Cosmology

layouts = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("layouts.py"))))
CONSISTENT_TREES = """\
#scale(0) id(1) desc_scale(2) desc_id(3) pid(4) upid(5) phantom(6) mvir(7) rvir(8) rs(9)
#Omega_M = 0.27; Omega_L = 0.73; h0 = 0.7
#Units: Masses in Msun / h
3
#tree 40
1.0 40 0 -1 -1 -1 0 7e11 200 20
0.5 30 1.0 40 -1 -1 1 3.5e11 160 40
#tree 41
1.0 41 0 -1 40 40 0 7e9 40 2
0.5 31 1.0 41 -1 -1 0 1.4e10 50 5
#tree 42
1.0 42 0 -1 99 99 0 7e9 40 0
"""
MILLENNIUM = """\
#OK
treeId,haloId,descendantId,firstHaloInFOFgroupId,redshift,m_tophat,np
5,511000000000001,-1,511000000000001,0.0,73.0,1000
5,511000000000002,511000000000001,511000000000002,1.0,7.3,100
5,511000000000003,511000000000001,511000000000002,1.0,0.0,50
5,511000000000004,511000000000003,511000000000004,2.0,0.0,20
#OK
"""
PLAIN = "id,descendant,host,mass,redshift\n5,-1,-1,1e12,0\n6,5,-1,4e11,1\n7,5,6,1e10,1\n"


def read(tmp_path, text, **options):
    (tmp_path / "trees.dat").write_text(text)
    return read_merger_trees(tmp_path / "trees.dat", **options)


def test_consistent_trees(tmp_path):
    trees = read(tmp_path, CONSISTENT_TREES)
    assert trees.mass == pytest.approx([1e12, 5e11, 1e10, 2e10, 0])
    assert trees.redshift.tolist() == [0, 1, 0, 1, 0]
    assert trees.descendant.tolist() == [-1, 0, -1, 2, -1] and trees.host.tolist() == [-1, -1, 0, -1, -1]
    assert trees.concentration == pytest.approx([10, np.nan, 20, 10, np.nan], nan_ok=True)
    assert trees.cosmology == {"omega_m": 0.27, "H0": 70}
    assert read(tmp_path, CONSISTENT_TREES, H0=50).mass[0] == pytest.approx(1.4e12)


def test_millennium(tmp_path):
    trees = read(tmp_path, MILLENNIUM)
    assert trees.id.tolist() == [511000000000001 + row for row in range(4)]
    assert trees.mass == pytest.approx([1e12, 1e11, 0, 2e10])
    assert trees.descendant.tolist() == [-1, 0, 0, 2] and trees.host.tolist() == [-1, -1, 1, -1]
    assert trees.concentration is None and trees.cosmology["sigma8"] == 0.9


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CONSISTENT_TREES.rpartition("#tree")[0], "2 of the 3 trees"),
        (CONSISTENT_TREES.replace("31 1.0 41", "31 1.0 77"), "line 10.*No row has that ID"),
        (CONSISTENT_TREES.replace("31 1.0 41", "31 1.0 30"), "not at a later time"),
        (CONSISTENT_TREES.replace("0.5 31", "0.5 30"), "unique"),
        (CONSISTENT_TREES.replace("0.5 ", "1.0 "), "one snapshot"),
        (CONSISTENT_TREES.replace("3.5e11", "-1"), "negative"),
        (CONSISTENT_TREES.replace("; h0 = 0.7", ""), "does not give h0"),
        (CONSISTENT_TREES.partition("#tree")[0], "cut off"),
        (MILLENNIUM.rpartition("5,511000000000004")[0], "cut off.*#OK"),
        (MILLENNIUM.partition("5,511")[0], "cut off.*#OK"),
        (MILLENNIUM.removesuffix("OK\n") + "ERROR timeout\n", "cut off.*#OK"),
        (PLAIN.replace(",-1,1e", ",0,1e").replace(",-1,4e", ",0,4e").replace(",6,1e", ",1,1e"), "holds flags"),
        (PLAIN.replace("-1", "0"), "0, which is no ID"),
        (PLAIN.replace("7,5,6", "7,5,5"), "line 4.*another time"),
        (PLAIN.replace("1e12", "12"), "line 2.*--mass-units"),
        (PLAIN.replace("mass", "m200"), "200c or 200m"),
        (PLAIN.replace("redshift", "snapshot"), "--snapshots"),
        (MILLENNIUM.replace("m_tophat", "m_crit200"), "no column mtophat"),
        (MILLENNIUM.replace("511", "511000"), "Renumber"),
        ("mass,c\n1e12,10\n", "no merger trees"),
    ],
)
def test_a_file_that_is_not_whole_trees_is_refused(tmp_path, text, cause):
    with pytest.raises(DataError, match=cause):
        read(tmp_path, text)


@pytest.fixture(scope="module")
def mock(seed):
    return layouts.Mock(np.random.default_rng(seed))


@pytest.mark.parametrize("rows_a_part", [150, 10**6])
@pytest.mark.parametrize("writer", layouts.WRITERS)
def test_one_forest_gives_the_same_rows_in_every_format(writer, rows_a_part, mock, tmp_path, monkeypatch):
    monkeypatch.setattr(tree_file, "ROWS_A_PART", rows_a_part)
    says_h = writer not in (layouts.millennium, layouts.plain_table, layouts.plain_hdf5)
    trees = read_merger_trees(writer(mock, tmp_path), None if says_h else 70.0)
    ids = trees.id % 10**16
    ours, theirs = np.argsort(ids), np.argsort(mock.id)
    assert np.array_equal(ids[ours], mock.id[theirs]) and not trees.strays
    assert len(trees.warnings) == (writer is layouts.saved_arbor)  # ytree saves no field that is called virial
    for rows, expected in ((trees.descendant, mock.descendant), (trees.host, mock.host)):
        assert np.array_equal(np.where(rows < 0, -1, ids[rows])[ours], mock.ids(expected)[theirs])
    hosts = mock.host[theirs] < 0
    assert trees.mass[ours][hosts] == pytest.approx(mock.mass[theirs][hosts], rel=1e-6)
    assert trees.redshift[ours] == pytest.approx(mock.redshift[theirs], abs=1e-6)
    if says_h:
        assert trees.cosmology == pytest.approx({"omega_m": 0.3, "H0": 70})
    measured = trees.measured_concentration(Cosmology(**layouts.COSMOLOGY))
    if says_h and writer is not layouts.sublink:
        assert measured[ours] == pytest.approx(mock.concentration[theirs], rel=1e-4)


@pytest.mark.parametrize("writer", [layouts.consistent_trees_box, layouts.uchuu, layouts.galacticus, layouts.sublink])
def test_an_index_divides_a_box_into_its_forests(writer, mock, tmp_path, monkeypatch):
    monkeypatch.setattr(tree_file, "ROWS_A_PART", 1)
    sizes = [part.read().id.size for part in open_box(writer(mock, tmp_path)).parts]
    assert sorted(sizes) == sorted(np.bincount(mock.forest))


def test_an_index_that_does_not_match_its_files_is_refused(mock, tmp_path, monkeypatch):
    monkeypatch.setattr(tree_file, "ROWS_A_PART", 1)
    path = layouts.consistent_trees_box(mock, tmp_path) / "tree_1_0_0.dat"
    whole = path.read_text()
    for text in (whole[: len(whole) // 2], whole.replace("\n0.", "\n 0.")):
        path.write_text(text)
        with pytest.raises(DataError, match="do not match"):
            read_merger_trees(tmp_path)


def test_a_file_of_no_trees_has_no_rows(tmp_path):
    header = CONSISTENT_TREES.partition("3\n#tree")[0] + "0\n"
    for text in (header, MILLENNIUM.partition("5,511")[0] + "#OK\n", PLAIN.partition("5,")[0]):
        assert read(tmp_path, text).id.size == 0
    assert holds_trees(tmp_path / "trees.dat")
    assert read(tmp_path, header).cosmology == {"omega_m": 0.27, "H0": 70}


def test_a_last_tree_that_has_lost_its_end_is_warned_of(mock, tmp_path):
    text = layouts.consistent_trees(mock, tmp_path).read_text()
    assert "cut off" in read(tmp_path, "".join(text.splitlines(keepends=True)[:-3])).warnings[0]


def test_a_stated_background_is_kept(tmp_path):
    text = CONSISTENT_TREES.replace("0.73; h0 = 0.7", "0.7; h0 = 0.7; w0 = -0.8; wa = 0.2")
    expected = {"omega_m": 0.27, "H0": 70, "omega_k": 0.03, "w0": -0.8, "wa": 0.2}
    assert read(tmp_path, text).cosmology == pytest.approx(expected)


def test_a_plain_table_takes_its_units_definition_and_redshifts_from_the_user(tmp_path):
    assert "read as Msun" in read(tmp_path, PLAIN).warnings[0]
    (tmp_path / "times.txt").write_text("snapshot scale\n1 0.25\n0 1.0\n")
    text = PLAIN.replace("redshift", "snapshot").replace("mass", "M200b")
    trees = read(tmp_path, text, H0=50, mass_units="Msun/h", snapshots=tmp_path / "times.txt")
    assert (trees.mass[0], trees.redshift.tolist(), trees.definition) == (2e12, [0, 3, 3], "200m")
    with pytest.raises(DataError, match="are 200m, and not 200c"):
        read(tmp_path, text, definition="200c")


def test_a_column_of_flags_is_not_passed_over_in_silence(tmp_path):
    text = "id,descendant,is_host,mass,redshift\n5,-1,True,1e12,0\n6,5,True,4e11,1\n7,5,False,1e10,1\n"
    assert "'is_host' is not used" in read(tmp_path, text, mass_units="Msun").warnings[0]


def test_galacticus_ids_may_begin_again_in_each_forest_and_times_stand_for_redshifts(mock, tmp_path):
    first = mock.forest_index[0][mock.forest]
    with h5py.File(path := layouts.galacticus(mock, tmp_path), "r+") as file:
        halos = file["forestHalos"]
        halos["nodeIndex"][:] = own = np.arange(first.size) - first
        halos["descendantIndex"][:] = np.where(mock.descendant < 0, -1, mock.descendant - first)
        halos["hostIndex"][:] = np.where(mock.host < 0, own, mock.host - first)
        del halos["expansionFactor"]
        halos["time"] = 2 / 3 * 977.7922 / 70 / 0.7**0.5 * np.arcsinh((0.7 / 0.3 * mock.scale**3) ** 0.5)
        file["units"].attrs.update(timeUnitsInSI=3.1556e16, timeHubbleExponent=0, timeScaleFactorExponent=0)
    trees = read_merger_trees(path)
    assert np.array_equal(trees.descendant, mock.descendant) and np.array_equal(trees.host, mock.host)
    assert trees.redshift == pytest.approx(mock.redshift, abs=1e-4)


def test_files_of_two_simulations_are_not_one_box(tmp_path):
    (tmp_path / "tree_0_0_0.dat").write_text(CONSISTENT_TREES)
    (tmp_path / "tree_0_0_1.dat").write_text(CONSISTENT_TREES.replace("h0 = 0.7", "h0 = 0.6"))
    with pytest.raises(DataError, match="not of one simulation"):
        read_merger_trees(tmp_path)


def test_the_unit_forests_have_ordinary_concentrations(nbody_data):
    trees = read_merger_trees(nbody_data / "halos" / "forests")
    measured = trees.measured_concentration(Cosmology(**trees.cosmology, ns=0.9667))
    assert trees.id.size == 103_187 and not trees.strays
    assert 3 < np.median(measured[(trees.mass > 1e12) & (trees.host < 0)]) < 8
