import numpy as np
import pytest

from halocal.calibrate import load_config
from halocal.calibrate.config.space import Space
from halocal.calibrate.fitting.problem import inert_parameters


def test_parameters_called_inert_do_not_change_the_likelihood(build, pool):
    likelihood, values = build()
    space = Space(load_config())
    inert = inert_parameters(space, likelihood.forests)
    assert len(inert) == 19
    moved = values | {name: values[name] + 0.5 * space.parameters[name].sd for name in inert}
    before, after, *others = likelihood(pool, [values, moved, *(values | {"orbit_mu_low_high": mu} for mu in (1, 1.2))])
    assert after == pytest.approx(before, abs=2e-3)
    assert np.abs(np.subtract(others, before)).max() > 1
