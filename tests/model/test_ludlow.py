import numpy as np

from halocal.model import COCO, Ludlow
from halocal.model.ludlow import TAPER
from halocal.model.profiles import convert_nfw


def nfw_mass(x):
    return np.log1p(x) - x / (1 + x)


def test_the_mass_inside_the_scale_radius_collapsed_when_the_universe_was_as_dense(make_trees, fiducial):
    trees = make_trees(1e11, 60, resolution=0.005)
    redshift, parents = trees.redshift(np.arange(trees.mass.size)), np.flatnonzero(trees.main >= 0)

    def collapsed_over_inner(tree, c, f):
        inner = nfw_mass(1) / nfw_mass(c)
        critical = COCO.halo_density(0) * c**3 * inner / 625
        z = np.cbrt((critical / COCO.critical_density(0) - 0.728) / 0.272) - 1
        nodes = parents[(parents >= trees.forest.offsets[tree]) & (parents < trees.forest.offsets[tree + 1])]
        alive = nodes[(redshift[nodes] <= z) & (z < redshift[nodes + 1])]
        elapsed = (z - redshift[alive]) / (redshift[alive + 1] - redshift[alive])
        ratio = convert_nfw(4.0, COCO.halo_density(z, "200c") / COCO.halo_density(z))[1]
        masses = trees.mass[alive] * (1 - trees.forest.accreted[alive] * elapsed) * ratio / 1e11
        return masses[masses > f * convert_nfw(c, 200 / 97.29)[1]].sum() / inner

    # The sum jumps at mergers, so the test is that the answer is bracketed, by sharp cuts either side of the taper.
    for tree, c in enumerate(Ludlow().concentration(trees, trees.root_nodes, fiducial)):
        assert collapsed_over_inner(tree, c * 1.003, 0.061 * (1 + TAPER)) < 1
        assert collapsed_over_inner(tree, c / 1.003, 0.061 * (1 - TAPER)) > 1
