"""The model that a stored run was fitted with."""

from contextlib import closing

from threadpoolctl import threadpool_limits

from halocal.chains.launcher import fair_threads
from halocal.chains.pool import Pool
from halocal.model.registry import split_name

from ..config.keys import Config, PriorSettings
from ..config.space import Space
from ..errors import InputError
from ..store.folder import RunFolder
from ..store.migrations import original_forests
from ..store.resume_validation import model_to_use
from .evaluation import prediction_at
from .problem import recipe_of

SAME_CHI2 = 0.01  # another processor's rounding moves it by far less


def fitted_config(stored: RunFolder) -> Config:
    """A run's configuration, for predictions. It names the model that the run was fitted with, or refuses."""
    config = stored.config
    if stored.kept_model is None and split_name(model_to_use(stored, config.model.name))[0]:
        with threadpool_limits(1), closing(Pool(fair_threads())) as pool:
            confirm_model(pool, stored, config)
    return config


def space_of(stored: RunFolder, config: Config) -> Space:
    """The run's parameters. Any that the model has gained since it began are fixed."""
    space = Space(config)
    gained = {name: PriorSettings(fixed=space.fixed[name]) for name in space.priors if name not in stored.priors}
    return Space(config.model_copy(update={"parameters": config.parameters | gained})) if gained else space


def confirm_model(pool: Pool, stored: RunFolder, config: Config) -> None:
    """For a run that keeps no copy of its model: a file is taken for it if it gives the run's best χ² again."""
    if stored.plan is None:
        return
    space, best = space_of(stored, config), stored.plan.best_fit
    chi2 = prediction_at(pool, original_forests(recipe_of(space), stored.targets), space.fixed | best.parameters).chi2
    if not abs(chi2 - best.chi2) < SAME_CHI2:
        raise InputError(
            f"{config.model.name} is not the model that {stored.path} was fitted with: its best chi2 of "
            f"{best.chi2:.2f} now comes out as {chi2:.2f}. Restore the file, or name an unchanged copy: "
            f"halocal resume {stored.path} --set model.name=FILE.py"
        )
