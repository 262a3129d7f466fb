"""An earlier posterior as a fit's prior: a multivariate normal with its means and its covariance."""

import json
import logging
import math
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from halocal.model.arrays import Array
from halocal.model.noise import NOISE_PARAMETERS
from halocal.model.registry import SHARED_PARAMETERS
from halocal.model.trees.rates import TREE_NAMES

from ..config.keys import Config, JointPriorSettings, ModelSettings, PriorSettings
from ..config.loading import Settings, Source, Sources, load_config
from ..config.names import UNIVERSAL
from ..config.space import Space
from ..errors import InputError
from .snapshot import take_snapshot
from .summary import CHECKSUM_DIGITS

log = logging.getLogger("halocal")

SKEWED_ABOVE = 0.7


class _Earlier(NamedTuple):
    config: dict[str, Any]
    draws: dict[str, Array]
    checksums: list[str]  # of all the data that went into it


def load_fit(config: Source, target: Sources, settings: Settings) -> Config:
    """`load_config`, with the priors written out that `prior.posterior` stands for.

    They replace those of the parameters that are free in both fits, unless `settings` gives those priors of their own.
    """
    loaded = load_config(config, target=target, settings=settings)
    source = loaded.prior.posterior
    if source is None or (loaded.prior.correlation and "prior.posterior" not in (settings or ())):
        return loaded
    earlier = _shipped() if source == UNIVERSAL else _of_run(Path(source))
    given = {key.split(".")[1] for key in settings or () if key.lower().startswith("parameters.")}
    shared = [name for name in Space(loaded).priors if name in earlier.draws and name not in given]
    if ModelSettings(**earlier.config["model"]) != loaded.model:  # then a name such as b means something else
        shared = [name for name in shared if name in {each.name for each in {*SHARED_PARAMETERS} - {*NOISE_PARAMETERS}}]
    names = loaded.prior.names or shared
    if not names or not set(names) <= set(shared):
        raise InputError(
            f"prior.posterior: {source} can give this fit the priors of {', '.join(shared) or 'no parameter'}"
            f"{', and not all of prior.names' * bool(names)}. Free a parameter that it has fitted, or name another run."
        )
    draws = np.array([earlier.draws[name] for name in names])
    means, widths = draws.mean(axis=1), draws.std(axis=1, ddof=1)
    log.info("The priors of %s come from the posterior of %s.", ", ".join(names), source)
    if set(names) & set(TREE_NAMES):
        _warn_of_other_trees(earlier.config, loaded, source)
    for name, skewness in zip(names, (((draws.T - means) / widths) ** 3).mean(axis=0), strict=True):
        if abs(skewness) > SKEWED_ABOVE:
            log.warning("That posterior is skewed in %s, so a normal prior is only a rough likeness of it.", name)
    priors = {name: PriorSettings(normal=_rounded(pair)) for name, *pair in zip(names, means, widths, strict=True)}
    correlation = [_rounded(row) for row in np.atleast_2d(np.corrcoef(draws))]
    fitted_to = sorted({checksum[:CHECKSUM_DIGITS] for checksum in earlier.checksums if checksum})
    prior = JointPriorSettings(posterior=source, names=names, correlation=correlation, fitted_to=fitted_to)
    return loaded.model_copy(update={"prior": prior, "parameters": loaded.parameters | priors})


def _warn_of_other_trees(earlier: dict[str, Any], config: Config, source: str) -> None:
    """The trees' parameters make up for one another, so a posterior of some holds only at its values of the rest."""
    given = {"trees.environment": earlier["trees"]["environment"]}
    now = {"trees.environment": config.trees.environment}
    for name, value in Space(config).central().items():
        if name in TREE_NAMES and isinstance(then := earlier["parameters"].get(name), float):
            given[f"parameters.{name}"], now[f"parameters.{name}"] = then, value
    if advice := [f"--set {key}={value:g}" for key, value in given.items() if not math.isclose(value, now[key])]:
        log.warning("The trees of %s had other settings than these. To match them, add %s.", source, " ".join(advice))


def _rounded(numbers: Array | list[float]) -> list[float]:
    """So that another processor's rounding does not make a resume another fit."""
    return [float(f"{number:.8g}") for number in numbers]


def _shipped() -> _Earlier:
    record = json.loads(files("halocal.calibrate").joinpath("predictions/shipped/universal.json").read_bytes())
    draws = {name: np.array(values) for name, values in record["draws"].items()}
    return _Earlier(record["config"], draws, list(record["target_sha256"].values()))


def _of_run(folder: Path) -> _Earlier:
    run = take_snapshot(folder)
    if not run.converged:
        raise InputError(f"prior.posterior: {folder} has not converged. Finish it with `halocal resume {folder}`.")
    verdicts, config = run.summary["parameters"], run.stored.settings
    carried = config.prior.names or ()
    draws = {
        name: each.ravel()
        for name, each in run.draws.items()
        if verdicts[name]["verdict"] != "inert" or name in carried
    }
    return _Earlier(
        config.to_dict(), draws, [*(each.checksum for each in run.stored.data), *(config.prior.fitted_to or ())]
    )
