"""What the figures share: the models, the samples of halos, and the look of each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from halocal.chains.pool import Pool
from halocal.model import MULTIDARK, Cosmology

from ..config.keys import Config
from ..config.loading import load_config, load_targets
from ..config.names import Builtin
from ..errors import InputError
from ..fitting.evaluation import predict_with
from ..likelihood.goodness import Prediction
from ..outputs.style import COLOURS
from ..predictions.calibration import load_calibration
from ..predictions.growing import Grower
from ..predictions.predictor import Predictor
from ..predictions.provenance import provenance
from ..predictions.table import Table
from .nbody import NBody

RELAXATION_TIME = 3.7  # Gyr


class Model(NamedTuple):
    label: str
    colour: str
    settings: dict[str, Any]


MODELS = {
    "walk": Model("Random walk", COLOURS[0], {}),
    "walk-no-environment": Model("Random walk, no environment", COLOURS[5], {"trees.environment": 0.0}),
    "ludlow": Model("Ludlow et al. (2016)", COLOURS[1], {"model.name": "ludlow"}),
    "ideal": Model(r"$b = \gamma = 0$", COLOURS[4], {"parameters.b": 0.0, "parameters.gamma": 0.0}),
    "einasto": Model("Random walk, Einasto", COLOURS[2], {"model.profile": "einasto"}),
    "universal": Model("Universal", COLOURS[3], {}),  # a preset of its own, and not in the paper
}


class Sample(NamedTuple):
    """Halos as the paper selects them from a MultiDark simulation. Masses are virial, in Msun."""

    mass_range: tuple[float, float]
    particle_mass: float
    title: str


VSMDPL = Sample((2.74e11, 2e14), 9.15e6, r"$M_\mathrm{vir} > 2.74 \times 10^{11}\,\mathrm{M}_\odot$")
BIGMDPL = Sample((5e14, 1e16), 3.48e10, r"$M_\mathrm{vir} > 5 \times 10^{14}\,\mathrm{M}_\odot$")


@dataclass(frozen=True)
class Plate:
    """A figure, its numbers, the headline ones in words, and any further tables by name."""

    figure: Figure
    table: Table
    findings: list[str]
    extra: dict[str, Table] = field(default_factory=dict)
    cosmology: Cosmology = MULTIDARK  # of the models
    model: str = "walk"  # of a table that has no column `source`


class Study:
    """Making one checks the settings and reads every file, so that bad input is refused before any work."""

    def __init__(
        self, pool: Pool, out: Path, target: str | Path, nbody: Sequence[str | Path], settings: Mapping[str, Any]
    ) -> None:
        self.pool, self.out = pool, out
        if chosen := [key for key in settings if key.lower().startswith(("model", "parameters"))]:
            raise InputError(f"{chosen[0]} cannot be set: the figures are of the published models. Leave it out.")
        paper_settings = {key: value for key, value in settings.items() if not key.startswith("nbody.")}
        self._config = load_config(Builtin("paper"), target=target, settings=paper_settings)
        targets = load_targets(self._config)
        if len(targets) > 1:
            raise InputError(f"{target} holds {len(targets)} targets, and the figures show one. Name one file.")
        self.target = targets[0]
        keys = {
            f"target.{key.removeprefix('nbody.')}": value
            for key, value in settings.items()
            if key not in paper_settings
        }
        files = [load_config(target=path, settings=keys).target for path in nbody]
        self.nbody = NBody.read(files, self._config.target)
        self._predictions: dict[str, Prediction] = {}

    def config(self, model: str) -> Config:
        return load_config(self._config, settings=MODELS[model].settings)

    def described(self, table: Table, plate: Plate) -> Table:
        """With what made it. Its rows' `source` is a variant of that model, or else data."""
        calibration = load_calibration(Builtin("paper"), settings=MODELS[plate.model].settings)
        return Table(table, provenance(calibration, plate.cosmology, seed=self._config.seed, units="mass=Msun"))

    def count(self, share: float) -> int:
        """The size of a sample. All scale with `trees.count`."""
        return max(round(share * self._config.trees.count), 30)

    def prediction(self, model: str) -> Prediction:
        """The target's histograms at the published parameters."""
        if model not in self._predictions:
            self._predictions[model] = predict_with(self.pool, self.config(model))
        return self._predictions[model]

    def predictor(
        self, model: str, cosmology: Cosmology = MULTIDARK, settings: Mapping[str, Any] | None = None
    ) -> Predictor:
        return Predictor(self.config(model), cosmology=cosmology, settings=settings, threads=self.pool.threads)

    def grower(self, model: str, cosmology: Cosmology = MULTIDARK) -> Grower:
        if model == "universal":
            calibration = load_calibration(Builtin(model), settings={"seed": self._config.seed}).central()
        else:
            calibration = load_calibration(self.config(model))
        return Grower(calibration, cosmology, self.pool.threads)

    def halos(self, model: str, sample: Sample, share: float) -> dict[str, np.ndarray]:
        """The sample's relaxed halos, with the noise of its simulation."""
        found = self.predictor(model).catalogue(
            count=self.count(share), mass_range=sample.mass_range, particle_mass=sample.particle_mass
        )
        relaxed = MULTIDARK.age(0.0) - found["formation_time"] > RELAXATION_TIME
        return {name: column[relaxed] for name, column in found.items()}


def legend(axes: Axes, with_nbody: bool, **options: Any) -> None:
    title = None if with_nbody else "Models only: no N-body data given"
    axes.legend(title=title, title_fontsize=8, fontsize=8, alignment="left", **options)
