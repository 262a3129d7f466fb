"""Comparing the model with its targets at one set of parameters, without sampling."""

import numpy as np

from halocal.chains.launcher import launch
from halocal.chains.pool import Pool
from halocal.model.parameters import Values

from ..config.loading import Settings, Source, Sources, load_config, load_targets
from ..config.memory import require_memory
from ..config.space import Space
from ..errors import InputError
from ..likelihood.choosing import choose_trees
from ..likelihood.function import ForestLikelihood
from ..likelihood.goodness import Prediction, describe
from ..likelihood.recipe import Recipe


def prediction_at(pool: Pool, likelihood: ForestLikelihood, values: Values) -> Prediction:
    return describe(likelihood, likelihood.job(pool, [values]))


def predict_with(pool: Pool, config: Source, parameters: Values | None = None) -> Prediction:
    config = load_config(config)
    space, targets = Space(config), load_targets(config)
    values = space.central(parameters)
    require_memory(config.trees, "predict", len(targets), pool.threads)
    recipe = Recipe.of(config, values)
    likelihood = ForestLikelihood.build(recipe, targets, choose_trees(pool, recipe, targets))
    prediction = prediction_at(pool, likelihood, values)
    if empty := [mass_bin for mass_bin in prediction.bins if not np.isfinite(mass_bin.mean)]:
        raise InputError(
            f"At these parameters the model puts no halo in the histogram from log10 M = "
            f"{empty[0].log10_mass_min:.2f}, or gives NaN. Try other values, or raise trees.count."
        )
    return prediction


def predict(
    config: Source = "quick",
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
        lambda pool: predict_with(pool, load_config(config, target=target, settings=settings), parameters),
        threads,
    )
