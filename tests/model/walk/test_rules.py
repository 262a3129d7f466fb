import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from halocal.model import COCO, ModelError, Parameter, RandomWalk, get_model
from halocal.model.cosmology import G
from halocal.model.registry import blamed


class Weighted(RandomWalk):
    parameters = (*RandomWalk.parameters, Parameter("weight", 1.0))

    def energy(step, p):
        merged = math.exp(-p.gamma * math.log(1 + step.ratio)) * (step.secondary + step.orbital)
        return step.main + (1 + p.b) * (merged + p.weight**2 * p.beta * step.unresolved)


class Branching(Weighted):
    def energy(step, p):
        weight = p.weight**2 if p.weight > 1 else 1.0
        merged = (1 + step.ratio) ** -p.gamma * (step.secondary + step.orbital)
        return step.main + (1 + p.b) * (merged + weight * p.beta * step.unresolved)


@pytest.mark.parametrize(("model", "betas"), [(Weighted, (0.55 * 0.81, 0.55 * 1.44)), (Branching, (0.55, 0.55 * 1.44))])
def test_a_users_rule_reads_its_own_parameters(make_trees, fiducial, model, betas):
    forest = make_trees(1e12, 5).forest
    found = model().concentrations(forest, forest.offsets[:-1], [fiducial | {"weight": w} for w in (0.9, 1.2)])
    expected = RandomWalk().concentrations(forest, forest.offsets[:-1], [fiducial | {"beta": beta} for beta in betas])
    assert_allclose(found, expected, rtol=2e-5)


def test_a_step_describes_the_halo(make_trees, fiducial):
    class Reporting(RandomWalk):
        def energy(step, p):
            value = p.b * step.peak_height + p.gamma * step.slope + p.beta * step.expansion
            return -(0.5 + value) * 1e16

    trees, model = make_trees(1e12, 6), Reporting()
    roots, hosts, nothing = trees.root_nodes, trees.root_nodes + 1, fiducial | {"b": 0, "gamma": 0, "beta": 0}
    points = [nothing | {name: 0.3} for name in ("b", "gamma", "beta")]
    energy = (
        model.profile.energy(model.concentrations(trees.forest, roots, points)) * G * 1e24 / COCO.halo_radius(1e12, 0)
    )
    expected = trees.peak_height(hosts), COCO.sigma_slope(trees.mass[hosts]), np.log1p(trees.redshift(hosts))
    assert_allclose((energy / -1e16 - 0.5) / 0.3, expected, atol=3e-4)


def test_a_rule_that_cannot_be_compiled_is_one_message_with_its_line(make_trees, fiducial, tmp_path):
    path = tmp_path / "rule.py"
    path.write_text(
        "from halocal.model import RandomWalk\n"
        "class Mine(RandomWalk):\n"
        "    def energy(step, p):\n"
        "        return step.main + p.bee\n"
    )
    trees = make_trees(1e12, 1)
    with pytest.raises(ModelError, match=r"rule.py, line 4: .*'bee'") as caught, blamed(str(path)):
        get_model(str(path)).concentration(trees, trees.root_nodes, fiducial)
    assert "\n" not in str(caught.value)
