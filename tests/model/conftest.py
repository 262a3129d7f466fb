import numpy as np
import pytest

from halocal.model import COCO, Ludlow, RandomWalk
from halocal.model.parameters import complete
from halocal.model.registry import all_parameters
from halocal.model.trees import date
from halocal.model.trees.forest import grow
from halocal.model.trees.roots import roots_at


@pytest.fixture(scope="session")
def fiducial():
    return complete((*all_parameters(RandomWalk()), *Ludlow.parameters))


@pytest.fixture(scope="session")
def make_trees(fiducial, seed):
    """Trees of one mass in the COCO cosmology, grown at the fiducial γ1 unless `grown_at` says otherwise."""

    def make(mass, count, *, changes=None, grown_at=fiducial["gamma1"], stream=0, **options):
        roots = roots_at(COCO, np.full(count, mass), **{"seed": (seed, stream)} | options)
        return date(grow(roots, grown_at), fiducial | (changes or {}))

    return make


@pytest.fixture
def colossus_coco():
    """The same cosmology in colossus, as its current one for the length of a test."""
    from colossus.cosmology import cosmology

    before = cosmology.current_cosmo
    settings = {"Om0": 0.272, "Ob0": 0.04455, "H0": 70.4, "sigma8": 0.81, "ns": 0.967}
    cosmology.setCurrent(cosmology.Cosmology("coco", **settings, relspecies=False, persistence=""))
    yield cosmology.current_cosmo
    cosmology.current_cosmo = before
