import json
from dataclasses import replace

import numpy as np
import pytest

from halocal.calibrate import InputError, load_config
from halocal.calibrate.config.space import Space
from halocal.calibrate.predictions import calibrated
from halocal.calibrate.predictions.calibrated import SHIPPED, in_range, range_warning, ship, shipped_draws
from halocal.model import MULTIDARK


def test_the_shipped_posterior_is_of_the_preset_as_it_stands():
    preset, fitted = Space(load_config("universal")).resolved_config(), json.loads(SHIPPED.read_text("utf-8"))["config"]
    assert all(fitted[table].items() <= preset.to_dict()[table].items() for table in calibrated.FITTED_TABLES)
    space, draws = Space(preset), shipped_draws("universal")
    assert set(draws) == set(space.priors)
    for name in draws.keys() & {parameter.name for parameter in space.model.parameters}:
        assert space.central()[name] == pytest.approx(draws[name].mean(), abs=draws[name].std())
    assert shipped_draws("paper") is None


@pytest.mark.parametrize(
    ("cosmology", "mass", "redshift", "cause"),
    [
        (MULTIDARK, 1e15, 2.0, "peak height"),
        (MULTIDARK, 1e5, 0.0, "peak height"),
        (MULTIDARK, 1e9, 6.0, "redshift reaches 6"),
        (replace(MULTIDARK, wdm_mass=1.0), 1e9, 0.0, "spectrum"),
    ],
)
def test_halos_outside_the_calibrated_range_are_named(cosmology, mass, redshift, cause):
    assert in_range(cosmology, [1e12, mass], [0.0, redshift]).tolist() == [True, False]
    assert cause in range_warning(cosmology, [1e12, mass], [0.0, redshift])


def test_common_halos_bring_no_warning():
    assert range_warning(MULTIDARK, np.geomspace(1e8, 1e15, 20), 0.0) is None
    assert range_warning(replace(MULTIDARK, wdm_mass=4.0), 1e9, [0.0, 4.0]) is None


def test_only_a_run_of_the_preset_is_shipped(finished, small, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="not a run of the preset"):
        ship(finished.folder, tmp_path / "shipped.json")
    monkeypatch.setattr(calibrated, "PRESET", small)
    record = json.loads(ship(finished.folder, tmp_path / "shipped.json").read_text())
    shipped, draws = np.array(record["draws"]["b"]), finished.draws["b"]
    assert shipped.mean() == pytest.approx(draws.mean(), abs=0.5 * draws.std())
    assert record["range"]["redshift"] == [0, 0]
