"""Comparing the model with its targets at one set of parameters, without sampling."""

from collections.abc import Sequence

import numpy as np

from halocal.chains.launcher import launch
from halocal.chains.pool import Pool
from halocal.model.parameters import Values

from ..config.keys import Config
from ..config.loading import Settings, Source, Sources, load_config
from ..config.memory import require_memory
from ..config.names import QUICK
from ..config.space import Space
from ..errors import InputError
from ..forests.measuring import Forests
from ..forests.stratification import choose_trees
from ..likelihood.goodness import Prediction, describe
from ..likelihood.joint import Batch
from ..observables import Data, Recipe
from ..observables.loading import load_data
from ..store.posterior_prior import load_fit


def prediction_at(pool: Pool, forests: Forests, values: Values) -> Prediction:
    return describe(forests, Batch([values], forests.measure(pool, [values])))


def compare_with(pool: Pool, config: Config, data: Sequence[Data], values: Values) -> Prediction:
    """The model of a configuration, at these values of all its parameters, beside targets of any kinds."""
    require_memory(config.trees, "predict", len(data), pool.threads)
    recipe = Recipe.of(config, values)
    return prediction_at(pool, Forests.build(recipe, data, choose_trees(pool, recipe, data)), values)


def predict_with(pool: Pool, config: Source, parameters: Values | None = None) -> Prediction:
    config = load_config(config)
    prediction = compare_with(pool, config, load_data(config), Space(config).central(parameters))
    if empty := [mass_bin for mass_bin in prediction.bins if not np.isfinite(mass_bin.mean)]:
        raise InputError(
            f"At these parameters the model puts no halo in the histogram from log10 M = "
            f"{empty[0].log10_mass_min:.2f}, or gives NaN. Try other values, or raise trees.count."
        )
    return prediction


def predict(
    config: Source = QUICK,
    parameters: Values | None = None,
    *,
    target: Sources = None,
    settings: Settings = None,
    threads: int | None = None,
) -> Prediction | None:
    """Grow trees at these parameters and compare them with the target. MPI ranks but the first get None.

    Parameters not given take their fixed values, or the centres of their priors, or the published fit. `target`
    and `settings` are those of `load_config`.
    """
    return launch(
        lambda pool: predict_with(pool, load_fit(config, target, settings), parameters),
        threads,
    )
