"""What a preset, a configuration or a run says of the model: all that a prediction needs but the cosmology."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from halocal.model import ConcentrationModel, Cosmology
from halocal.model.parameters import Values

from ..config.loading import Settings, Source, load_config, load_targets
from ..config.space import Space
from ..errors import InputError
from ..fitting.fitted_model import fitted_config
from ..store.result import Result, status


@dataclass(frozen=True, eq=False)
class Calibration:
    """A model, the values of its parameters, and how its trees are grown."""

    model: ConcentrationModel
    model_name: str
    points: list[dict[str, float]]  # every parameter: the central values first, then any posterior draws
    seed: int
    resolution: float  # least progenitor mass, over the final mass
    environment: bool


def load_calibration(
    source: Source, parameters: Values | None = None, settings: Settings = None, draws: int = 32
) -> Calibration:
    """From a preset, a TOML file, a `Config` or a converged run's folder. `parameters` overrides values."""
    run = _run_in(source)
    config = load_config(fitted_config(run.stored) if run else source, settings=settings)
    space = Space(config)
    points = [space.central(parameters)]
    if run:
        _check_run(run, settings, draws)
        points = [space.central(point | dict(parameters or {})) for point in _mean_and_draws(run, draws, config.seed)]
    trees = config.trees
    return Calibration(space.model, config.model.name, points, config.seed, trees.resolution, trees.environment > 0)


def fitted_cosmology(source: Source, settings: Settings = None) -> Cosmology:
    """The cosmology of the source's first target."""
    run = _run_in(source)
    targets = run.stored.targets if run else load_targets(load_config(source, settings=settings))
    return targets[0].cosmology


def _run_in(source: Source) -> Result | None:
    is_folder = isinstance(source, str | Path) and Path(source).is_dir()
    return status(str(source)) if is_folder else None


def _check_run(run: Result, settings: Settings, draws: int) -> None:
    if not run.converged:
        raise InputError(f"{run.folder} has not converged. Finish it with `halocal resume {run.folder}`.")
    if draws < 2:
        raise InputError(f"A band cannot be made from {draws} draws. Ask for 2 or more.")
    if refused := [key for key in settings or {} if not key.startswith(("seed", "trees.resolution"))]:
        raise InputError(f"{refused[0]} belongs to the fit in {run.folder}. Use --param or --cosmology instead.")


def _mean_and_draws(run: Result, draws: int, seed: int) -> list[dict[str, float]]:
    posterior = run.draws
    rows = np.column_stack([chains.ravel() for chains in posterior.values()])
    shuffled = np.random.default_rng(seed).permutation(rows)
    chosen = np.vstack([rows.mean(axis=0), shuffled[:draws]])
    return [dict(zip(posterior, row, strict=True)) for row in chosen.tolist()]
