"""A target may have any background and any overdensity, and the model follows it."""

from dataclasses import replace

import numpy as np
import pytest

from halocal.calibrate import Predictor, predict
from halocal.data import Target, target_from_arrays
from halocal.model import Cosmology

pytestmark = pytest.mark.filterwarnings("ignore:Some halos are outside")
FLAT = Cosmology(0.3, 0.05, 68.0, 0.8, 0.96)
EXOTIC = replace(FLAT, w0=-0.6, wa=0.3, omega_k=0.04, neutrino_mass=0.3, cmb_temperature=2.7255)
REDSHIFTS = np.geomspace(1, 200, 200) - 1
TABULATED = replace(FLAT, expansion_history=(REDSHIFTS, replace(FLAT, w0=-0.6).hubble_rate(REDSHIFTS)))


@pytest.mark.parametrize("cosmology, definition", [(EXOTIC, "2500c"), (EXOTIC, "180m"), (TABULATED, "500c")])
def test_the_model_meets_a_mock_in_its_own_background_and_not_in_another(cosmology, definition, seed):
    coarse = {"trees.resolution": 0.02, "trees.environment": 0}
    predictor = Predictor("paper", cosmology=cosmology, settings=coarse | {"seed": seed + 7})
    halos = predictor.catalogue(count=8000, mass_range=(3e11, 3e13), redshift=0.5, definition=definition)
    keys = {"log10_mass_min": 12.0, "log10_mass_max": 12.5, "concentration_min": 0.3}
    target = target_from_arrays(
        halos["mass"], halos["concentration"], redshift=0.5, mass_definition=definition, cosmology=cosmology, **keys
    )
    assert Target.from_dict(target.to_dict()).cosmology == cosmology
    counted = np.log10(halos["concentration"][np.abs(np.log10(halos["mass"]) - 12.25) < 0.25])
    tolerance = 4 * counted.std() * np.sqrt(1 / counted.size + 1 / 3000)

    def mean(target):
        return predict("paper", target=target, settings=coarse | {"trees.count": 4000, "seed": seed}).bins[0].mean

    assert mean(target) == pytest.approx(counted.mean(), abs=tolerance)
    assert mean(replace(target, cosmology=FLAT)) != pytest.approx(counted.mean(), abs=tolerance)
