import numpy as np
import pytest

from halocal.data import DataError, read_merger_trees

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
"""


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
        (CONSISTENT_TREES.replace("0.73", "0"), "flat"),
        (MILLENNIUM.replace("m_tophat", "m_crit200"), "no column mtophat"),
        (MILLENNIUM.replace("511", "511000"), "Renumber"),
        ("mass,c\n1e12,10\n", "no merger trees"),
    ],
)
def test_a_file_that_is_not_whole_trees_is_refused(tmp_path, text, cause):
    with pytest.raises(DataError, match=cause):
        read(tmp_path, text)
