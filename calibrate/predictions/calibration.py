"""What a preset, a configuration or a run says of the model, and what the settings say of the cosmology."""

import hashlib
import logging
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from halocal.data.facts import COSMOLOGY_KEYS
from halocal.data.spectrum import alter_cosmology
from halocal.model import COCO, MULTIDARK, ConcentrationModel, Cosmology, get_model
from halocal.model.arrays import Array
from halocal.model.parameters import Values
from halocal.model.registry import split_name

from ..config.keys import DEFAULT_TARGET, Config
from ..config.loading import Settings, Source, load_config, load_targets
from ..config.names import PRESETS, Builtin, builtin_or_path, is_configuration
from ..config.space import Space
from ..errors import InputError
from ..fitting.fitted_model import fitted_config
from ..observables import Data
from ..observables.loading import load_data
from ..outputs.text import printable
from ..store.folder import holds_run
from ..store.snapshot import Snapshot, take_snapshot
from .calibrated import PRESET, Bounds, range_of, shipped_draws, shipped_range
from .cosmologies import PLANCK18, as_cosmology
from .warning import warn

DRAWS = 32
COSMOLOGY_TABLE = "target.cosmology"
_KEYS_OF_A_PREDICTION = "format", "seed", "model", "trees.resolution", "trees.environment", "parameters"
_KEYS_OF_A_RUN = "seed", "trees.resolution"  # those that a prediction from a run may change

log = logging.getLogger("halocal")


@dataclass(frozen=True, eq=False)
class Calibration:
    """A model, the values of its parameters, and how its trees are grown. It can be pickled."""

    model: ConcentrationModel
    model_name: str
    model_identity: str  # the same, with a hash of a user's file in place of its path
    points: list[dict[str, float]]  # every parameter: the central values first, then any posterior draws
    seed: int
    resolution: float  # least progenitor mass, over the final mass
    environment: bool
    name: str  # of the preset, file or run
    bounds: Callable[[], Bounds]  # the calibrated range. It may have to read the targets
    has_posterior: bool
    profile: str = "nfw"
    changes: Mapping[str, Any] = field(default_factory=dict)  # the parameters and settings that the user overrode

    def central(self) -> "Calibration":
        """Without the posterior draws."""
        return replace(self, points=self.points[:1])

    def with_band(self) -> "Calibration":
        """Itself, if it has posterior draws."""
        if len(self.points) == 1:
            raise InputError("A band needs a posterior, and this model has none. Use `universal`, or a run's folder.")
        return self

    def __getstate__(self) -> dict[str, Any]:
        """A model holds compiled code, so it is made again from its name."""
        return vars(self) | {"model": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        name = state["model_name"]
        if _identity(name) != state["model_identity"]:
            raise InputError(f"{name} has changed since the predictor was pickled. Restore it, or make another.")
        vars(self).update(state, model=get_model(name, state["profile"]))


@dataclass(frozen=True)
class _FittedRange:
    """The range of a run's targets or a configuration's, which is found when it is first asked for."""

    targets: list[Data] | Config

    @cached_property
    def _bounds(self) -> Bounds:
        return range_of(_targets(self.targets) if isinstance(self.targets, Config) else self.targets)

    def __call__(self) -> Bounds:
        return self._bounds


def resolve_source(source: Source) -> Source:
    """A `Builtin` for a preset's name, and any other source as it is. A name that could be either is refused."""
    return builtin_or_path(source, PRESETS, "preset", lambda path: holds_run(path) or is_configuration(path))


def run_in(source: Source) -> Snapshot | None:
    """The run, if that is what `source` names. Its model is not loaded."""
    source = resolve_source(source)
    if isinstance(source, Builtin | Config) or not (folder := Path(source).expanduser()).is_dir():
        return None
    return take_snapshot(folder)


def load_calibration(
    source: Source,
    parameters: Values | None = None,
    settings: Settings = None,
    draws: int = DRAWS,
    used: Collection[str] = (COSMOLOGY_TABLE,),
) -> Calibration:
    """From a preset, a TOML file, a `Config` or a converged run's folder. `parameters` overrides values.

    Outside a run, the universal model's free parameters follow its shipped posterior. `used` are the keys and tables
    of `settings` that the caller applies itself. Any other that cannot change a prediction is warned of.
    """
    source, given = resolve_source(source), flat_settings(settings)
    if run := run_in(source):
        _check_run(run, [key for key in given if not _is_under(key, used)])
        config = _config_of_run(run, {key: value for key, value in given.items() if _is_under(key, _KEYS_OF_A_RUN)})
    else:
        config = load_config(source, settings=settings)
    space = Space(config)
    is_universal = run is None and config.model.name == PRESET
    posterior = {}
    if run:
        posterior = run.draws
    elif is_universal:
        posterior = {name: chain for name, chain in (shipped_draws(PRESET) or {}).items() if name in space.priors}
    _warn_of_unused(given, used, posterior)
    if draws != DRAWS and not posterior:
        warn(f"draws = {draws} has no effect, as this model has no posterior. Use `universal`, or a run's folder.")
    drawn = _mean_and_draws(posterior, draws, config.seed) if posterior else [{}]
    parameters = dict({} if parameters is None else parameters)
    return Calibration(
        model=space.model,
        model_name=config.model.name,
        model_identity=_identity(config.model.name),
        points=[space.central(point | parameters) for point in drawn],
        seed=config.seed,
        resolution=config.trees.resolution,
        environment=config.trees.environment > 0,
        name=config.model.name if isinstance(source, Config) else str(source),
        bounds=shipped_range if is_universal else _FittedRange(run.stored.data if run else config),
        has_posterior=bool(posterior),
        profile=config.model.profile,
        changes={key: value for key, value in given.items() if _is_under(key, _KEYS_OF_A_PREDICTION)} | parameters,
    )


def _config_of_run(run: Snapshot, settings: Settings) -> Config:
    """A user's model is code, which is run from here on. So all that can be refused is refused first."""
    load_config(run.stored.config, settings=settings)
    if path := split_name(run.stored.config.model.name)[0]:
        log.warning("Running the Python file %s, the model that this run was fitted with.", printable(str(path)))
    return load_config(fitted_config(run.stored), settings=settings)


def flat_settings(settings: Settings) -> dict[str, Any]:
    """Values by dotted key, however they were nested."""

    def leaves(values: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
        for key, value in values.items():
            if isinstance(value, Mapping):
                yield from leaves(value, f"{prefix}{key}.")
            else:
                yield f"{prefix}{key}", value

    return dict(leaves(settings or {}, ""))


def _is_under(key: str, tables: Collection[str]) -> bool:
    return f"{key.lower()}.".startswith(tuple(f"{table}." for table in tables))


def _warn_of_unused(given: Collection[str], used: Collection[str], posterior: Collection[str]) -> None:
    """A parameter that follows a posterior takes no notice of a prior."""
    priors = [f"parameters.{name.lower()}" for name in posterior]
    unused = [key for key in given if _is_under(key, priors) or not _is_under(key, (*_KEYS_OF_A_PREDICTION, *used))]
    if unused:
        warn(
            f"These settings have no effect on this prediction, as only a fit uses them: {', '.join(unused)}. "
            "Halos, their number and their cosmology are chosen by the prediction's own arguments."
        )


def cosmology_changes(settings: Settings, changes: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """What `settings` gives under target.cosmology, together with `changes`. A key that both give must agree."""
    found = dict(changes or {})
    others = {key.lower(): key for key in found}
    for key, value in flat_settings(settings).items():
        if _is_under(key, [COSMOLOGY_TABLE]):
            name = key[len(COSMOLOGY_TABLE) + 1 :]
            if found.setdefault(others.get(name.lower(), name), value) != value:
                raise InputError(f"{key} = {value} contradicts the cosmology's own {name}. Give it once.")
    return found


def chosen_cosmology(given: Any, settings: Settings, default: Callable[[], Cosmology] = lambda: PLANCK18) -> Cosmology:
    """The cosmology that an argument names, or else the default, with what `settings` changes in it."""
    if given is None or isinstance(given, Mapping):
        return as_cosmology(cosmology_changes(settings, given), default)
    changes = cosmology_changes(settings)
    return as_cosmology(changes, lambda: as_cosmology(given)) if changes else as_cosmology(given)


def _targets(config: Config) -> list[Data]:
    """COCO's summary has the bins of its histograms, and needs no file."""
    is_coco = config.target.source == "coco" and not config.targets
    return load_data(load_config(config, target=Builtin(DEFAULT_TARGET)) if is_coco else config)


def _identity(model_name: str) -> str:
    path, name = split_name(model_name)
    return name if path is None else f"{hashlib.sha256(path.read_bytes()).hexdigest()}:{name}"


class OwnCosmology:
    """Calling this gives the cosmology of a source's first target, which is read only if it must be.

    The universal model belongs to no one cosmology, and has Planck18. `used` then holds the settings that had a say.
    """

    def __init__(self, source: Source, settings: Settings = None) -> None:
        self._source, self._settings = resolve_source(source), settings
        self.used: tuple[str, ...] = (COSMOLOGY_TABLE,)

    def __call__(self) -> Cosmology:
        if run := run_in(self._source):
            return run.stored.data[0].cosmology
        config = load_config(self._source, settings=self._settings)
        given = config.target.cosmology
        if config.model.name == PRESET:
            return alter_cosmology(PLANCK18, given)
        if not config.targets:
            if config.target.source in ("coco", DEFAULT_TARGET):
                return alter_cosmology(COCO, given)
            if config.target.source is None:
                return alter_cosmology(MULTIDARK if self._source == "multidark" else PLANCK18, given)
            if given.model_fields_set.issuperset(COSMOLOGY_KEYS):
                return alter_cosmology(PLANCK18, given)
        self.used = "target", "targets"
        return (load_targets(config) or load_data(config))[0].cosmology


def _check_run(run: Snapshot, keys: Collection[str]) -> None:
    if not run.converged:
        raise InputError(f"{run.folder} has not converged. Finish it with `halocal resume {run.folder}`.")
    if refused := [key for key in keys if not _is_under(key, _KEYS_OF_A_RUN)]:
        raise InputError(f"{refused[0]} belongs to the fit in {run.folder}. Use --param or --cosmology instead.")


def _mean_and_draws(posterior: dict[str, Array], draws: int, seed: int) -> list[dict[str, float]]:
    if draws < 2:
        raise InputError(f"A band cannot be made from {draws} draws. Ask for 2 or more.")
    rows = np.column_stack([chains.ravel() for chains in posterior.values()])
    shuffled = np.random.default_rng(seed).permutation(rows)
    chosen = np.vstack([rows.mean(axis=0), shuffled[:draws]])
    return [dict(zip(posterior, row, strict=True)) for row in chosen.tolist()]
