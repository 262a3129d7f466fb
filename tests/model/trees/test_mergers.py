import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from halocal.model import MULTIDARK
from halocal.model.trees import date
from halocal.model.trees.forest import grow
from halocal.model.trees.links import link
from halocal.model.trees.mergers import listed_mergers
from halocal.model.trees.roots import roots_at
from halocal.model.trees.rows import Rows
from halocal.model.trees.snapshots import at_snapshots


def of_roots(mass, redshift, descendant):
    rows = Rows(np.array(mass), np.array(redshift), np.array(descendant), np.full(len(mass), -1))
    return listed_mergers(link(rows, MULTIDARK, 0), np.flatnonzero(rows.descendant < 0), MULTIDARK)


def test_a_merger_counts_as_the_square_of_its_share_and_settles():
    redshift = np.expm1([0.0, 0.2, 0.4, 0.4])
    light, heavy = (of_roots([1e12, 1e12, 6e11, mass], redshift, [-1, 0, 1, 1]) for mass in (1e11, 3e11))
    assert_allclose((heavy - light)[:, 0], (0.3**2 - 0.1**2) * np.array([np.exp(-1.5), 1 - np.exp(-1.5)]), rtol=1e-3)


def test_a_main_branch_alone_says_nothing():
    assert_array_equal(of_roots([1e12, 6e11, 1e11], [0.0, 0.2, 1.0], [-1, 0, 1]), 0)


@pytest.mark.parametrize(("mass", "redshift"), [(1e9, 0.0), (1e15, 0.0), (1e12, 3.0)])
def test_on_average_listed_mergers_say_nothing(mass, redshift, fiducial, seed):
    roots = roots_at(MULTIDARK, np.full(600, mass), redshift, seed=seed, environment=False, resolution=0.02)
    rows = at_snapshots(date(grow(roots, fiducial["gamma1"]), fiducial), (1 + redshift) * np.geomspace(1, 20, 60) - 1)
    found = of_roots(**rows)
    assert (np.abs(found.mean(axis=1)) < 0.5 * found.std(axis=1)).all()
