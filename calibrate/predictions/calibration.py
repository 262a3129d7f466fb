"""What a preset, a configuration or a run says of the model: all that a prediction needs but the cosmology."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from halocal.data import Target
from halocal.data.facts import COSMOLOGY_KEYS
from halocal.data.spectrum import alter_cosmology
from halocal.model import COCO, MULTIDARK, ConcentrationModel, Cosmology
from halocal.model.arrays import Array
from halocal.model.parameters import Values
from halocal.model.registry import split_name

from ..config.keys import Config
from ..config.loading import Settings, Source, load_config, load_targets
from ..config.space import Space
from ..errors import InputError
from ..fitting.fitted_model import fitted_config
from ..store.snapshot import Snapshot, take_snapshot
from .calibrated import PRESET, Bounds, range_of, shipped_draws, shipped_range
from .cosmologies import PLANCK18


@dataclass(frozen=True, eq=False)
class Calibration:
    """A model, the values of its parameters, and how its trees are grown."""

    model: ConcentrationModel
    model_name: str
    model_identity: str  # the same, with a hash of a user's file in place of its path
    points: list[dict[str, float]]  # every parameter: the central values first, then any posterior draws
    seed: int
    resolution: float  # least progenitor mass, over the final mass
    environment: bool
    name: str  # for messages
    bounds: Callable[[], Bounds]  # the calibrated range. It may have to read the targets
    has_posterior: bool

    def central(self) -> "Calibration":
        """Without the posterior draws."""
        return replace(self, points=self.points[:1])

    def with_band(self) -> "Calibration":
        """Itself, if it has posterior draws."""
        if len(self.points) == 1:
            raise InputError("A band needs a posterior, and this model has none. Use `universal`, or a run's folder.")
        return self


def load_calibration(
    source: Source, parameters: Values | None = None, settings: Settings = None, draws: int = 32
) -> Calibration:
    """From a preset, a TOML file, a `Config` or a converged run's folder. `parameters` overrides values.

    Outside a run, the universal model's free parameters follow its shipped posterior.
    """
    run = _run_in(source)
    config = load_config(fitted_config(run.stored) if run else source, settings=settings)
    space = Space(config)
    is_universal = run is None and config.model.name == PRESET
    posterior = {}
    if run:
        _check_run(run, settings)
        posterior = run.draws
    elif is_universal:
        posterior = {name: chain for name, chain in (shipped_draws(PRESET) or {}).items() if name in space.priors}
    drawn = _mean_and_draws(posterior, draws, config.seed) if posterior else [{}]
    points = [space.central(point | dict(parameters or {})) for point in drawn]
    trees = config.trees
    return Calibration(
        model=space.model,
        model_name=config.model.name,
        model_identity=_identity(config.model.name),
        points=points,
        seed=config.seed,
        resolution=trees.resolution,
        environment=trees.environment > 0,
        name=str(run.folder) if run else config.model.name,
        bounds=shipped_range
        if is_universal
        else cache(lambda: range_of(run.stored.targets if run else _targets(config))),
        has_posterior=bool(posterior),
    )


def _targets(config: Config) -> list[Target]:
    """COCO's summary has the bins of its histograms, and needs no file."""
    is_coco = config.target.source == "coco" and not config.targets
    return load_targets(load_config(config, target="coco-summary") if is_coco else config)


def _identity(model_name: str) -> str:
    path, name = split_name(model_name)
    return name if path is None else f"{hashlib.sha256(path.read_bytes()).hexdigest()}:{name}"


def fitted_cosmology(source: Source, settings: Settings = None) -> Cosmology:
    """The cosmology of the source's first target, which is read only if it must be.

    The universal model belongs to no one cosmology, and has Planck18.
    """
    if run := _run_in(source):
        return run.stored.targets[0].cosmology
    config = load_config(source, settings=settings)
    given = config.target.cosmology
    if config.model.name == PRESET:
        return alter_cosmology(PLANCK18, given)
    if not config.targets:
        if config.target.source in ("coco", "coco-summary"):
            return alter_cosmology(COCO, given)
        if config.target.source is None:
            return alter_cosmology(MULTIDARK if source == "multidark" else PLANCK18, given)
        if given.model_fields_set.issuperset(COSMOLOGY_KEYS):
            return alter_cosmology(PLANCK18, given)
    return load_targets(config)[0].cosmology


def _run_in(source: Source) -> Snapshot | None:
    is_folder = isinstance(source, str | Path) and Path(source).is_dir()
    return take_snapshot(str(source)) if is_folder else None


def _check_run(run: Snapshot, settings: Settings) -> None:
    if not run.converged:
        raise InputError(f"{run.folder} has not converged. Finish it with `halocal resume {run.folder}`.")
    if refused := [key for key in settings or {} if not key.startswith(("seed", "trees.resolution"))]:
        raise InputError(f"{refused[0]} belongs to the fit in {run.folder}. Use --param or --cosmology instead.")


def _mean_and_draws(posterior: dict[str, Array], draws: int, seed: int) -> list[dict[str, float]]:
    if draws < 2:
        raise InputError(f"A band cannot be made from {draws} draws. Ask for 2 or more.")
    rows = np.column_stack([chains.ravel() for chains in posterior.values()])
    shuffled = np.random.default_rng(seed).permutation(rows)
    chosen = np.vstack([rows.mean(axis=0), shuffled[:draws]])
    return [dict(zip(posterior, row, strict=True)) for row in chosen.tolist()]
