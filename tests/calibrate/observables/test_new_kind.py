"""A new kind of data is one file in calibrate/observables."""

import sys

import numpy as np
import pytest

from halocal.calibrate import observables, run
from halocal.calibrate.forests import measuring
from halocal.calibrate.observables.registry import all_observables

AGES = """
from dataclasses import dataclass

import numpy as np

from halocal.data import Target, TargetSettings, load_target

from .base import Fit, Observable
from .binning.binned import BinnedConcentrations
from .comparison import Comparison


@dataclass(frozen=True)
class MeanAge:
    age: float = 3.3
    error: float = 0.02
    name = label = checksum = "age"
    notes = warnings = ()
    coco = load_target(TargetSettings(source="coco-summary"))
    cosmology = coco.cosmology

    def to_dict(self):
        return {"age": self.age, "error": self.error}

    @classmethod
    def from_dict(cls, values):
        return cls(**values)


class Ages(Observable):
    kind, data_type = "ages", MeanAge

    @classmethod
    def load(cls, settings):
        return [MeanAge()]

    @classmethod
    def population(cls, data, recipe):
        return BinnedConcentrations.population(data.coco, recipe)

    def quantities(self, depends_on):
        return {"age": depends_on.times}

    def measure(self, block):
        return {"age": block.formation_age}

    def compare(self, quantities, points):
        residuals = (quantities["age"].mean(axis=1, keepdims=True) - self.data.age) / self.data.error
        return Fit(residuals, np.full(len(points), -np.log(np.sqrt(2 * np.pi) * self.data.error)))

    def describe(self, quantities, values):
        return Comparison(self.kind, "age", float(self.compare(quantities, [values]).chi2[0]), 1, "ages")
"""


@pytest.fixture
def ages(tmp_path, monkeypatch):
    (tmp_path / "ages.py").write_text(AGES)
    monkeypatch.setattr(observables, "__path__", [*observables.__path__, str(tmp_path)])
    all_observables.cache_clear()
    yield
    sys.modules.pop(f"{observables.__name__}.ages")
    all_observables.cache_clear()


@pytest.mark.usefixtures("ages")
def test_it_is_fitted_beside_the_concentrations_on_one_forest(small, fix_all_but, tmp_path, monkeypatch):
    forests, build = [], measuring.Forests.build
    monkeypatch.setattr(measuring.Forests, "build", lambda *given: forests.append(build(*given)) or forests[-1])
    settings = fix_all_but("b", "gamma", "G0") | {"parameters.G0.uniform": [0.3, 1.0]}
    settings |= {"target.kinds": ["concentrations", "ages"]}
    result = run(small, tmp_path / "run", settings=settings, progress=False)
    assert result.converged and forests[-1].members == ((0, 1),)
    histograms, age = result.summary["best_fit"]["observables"]
    assert result.summary["chi2"] == pytest.approx(histograms["chi2"] + age["chi2"])
    assert age["chi2"] < 16 and np.std(result.draws["G0"]) < 0.02
