"""Starting and resuming a fit."""

import logging
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from halocal.chains.launcher import launch
from halocal.chains.lock import writer_lock
from halocal.chains.pool import Pool
from halocal.chains.stopping import Interrupted, StopRequest
from halocal.model import ModelError
from halocal.model.registry import split_name

from ..config.keys import Config
from ..config.loading import Settings, Source, Sources, load_config
from ..config.memory import require_memory
from ..config.names import PREFIX, QUICK
from ..config.space import Space
from ..errors import InputError
from ..observables import Data
from ..observables.loading import load_data
from ..outputs.result import Result
from ..outputs.text import MOST_NAMED, name_targets, printable
from ..store import recording, resume_validation
from ..store.folder import CONFIG_FILE, RunFolder, file_checksum, holds_run, with_model
from ..store.migrations import migrate_request
from ..store.posterior_prior import load_fit
from .fitted_model import confirm_model, space_of
from .problem import require_fittable
from .progress import Display
from .sampling import sample_posterior
from .timing import Stopwatch
from .writing import write_results

log = logging.getLogger("halocal")


def run(
    config: Source = QUICK,
    out: str | Path | None = None,
    *,
    target: Sources = None,
    settings: Settings = None,
    resume: bool = False,
    threads: int | None = None,
    progress: bool = True,
) -> Result | None:
    """Fit a preset, a TOML file or a `Config`, writing to the folder `out`, by default runs/NAME.

    `target` and `settings` are those of `load_config`. With `resume`, a run already in `out` is continued.
    Under MPI every rank must call this, and all but the first get None.
    """

    def main(pool: Pool) -> Result:
        loaded = load_fit(config, target, settings)
        path = Path(out) if out is not None else _default_folder(config, resume)
        return fit(pool, loaded, path, resume, progress, overridden=list(settings or ()))

    return launch(main, threads)


def resume(
    path: str | Path,
    *,
    target: Sources = None,
    settings: Settings = None,
    threads: int | None = None,
    progress: bool = True,
) -> Result | None:
    """Continue the run in this folder, anywhere and on any number of ranks. `settings` may change its stopping rules.

    The run keeps its targets and its model. A `target` that is given must be the same in content.
    """

    def main(pool: Pool) -> Result:
        stored = RunFolder(Path(path))
        recorded, file = stored.settings, stored.path / CONFIG_FILE
        loaded = load_config(file if file.exists() else recorded, target=target, settings=settings)
        names_files = bool(target) or resume_validation.names_other_files(stored, loaded)
        return fit(pool, loaded, stored.path, True, progress, list(settings or ()), names_files)

    return launch(main, threads)


def _default_folder(config: Source, resuming: bool) -> Path:
    name = "run" if isinstance(config, Config) else Path(config).stem.removeprefix(PREFIX)
    paths = (Path("runs", name if number == 1 else f"{name}-{number}") for number in count(1))
    return next(path for path in paths if resuming or not path.exists())


def fit(
    pool: Pool,
    config: Config,
    path: Path,
    resuming: bool,
    progress: bool,
    overridden: Collection[str] = (),
    names_files: bool = True,
) -> Result:
    """`run`, on a pool that is already open. The last two arguments are those of `resume_validation.rules_to_use`."""
    stopwatch, targets = Stopwatch(), None
    pool.rank_timeout = config.sampler.rank_timeout
    with StopRequest(config.sampler.max_time) as stop, Display(progress) as display:
        with stopwatch.stage("load", f"Run folder {path}, on {pool.ranks} rank(s) of {pool.threads} thread(s)"):
            _refuse_overwriting(path, resuming)
            if not holds_run(path):  # bad input is refused before a folder is made
                targets = load_data(config)
                require_fittable(Space(config), targets, pool.threads)
        with _as_only_writer(path):
            _refuse_overwriting(path, resuming)
            if targets and not holds_run(path):
                recording.create(path, Space(config), targets)
            else:
                _take_up(pool, RunFolder(path), config, overridden, names_files)
                targets = None
            stored = RunFolder(path)
            _log_targets(stored.data)
            with _blaming_the_original(stored):
                space = space_of(stored, stored.config)
                if targets is None:
                    _require_memory(pool, space.config, stored.data)
                pool.stop = stop
                diagnostics, is_diagnosed = None, False
                with suppress(Interrupted):
                    if not stored.has_nothing_to_do:
                        diagnostics, is_diagnosed = sample_posterior(pool, space, stored, stopwatch, display), True
                pool.stop = None
            return write_results(pool, path, diagnostics, is_diagnosed, stopwatch, stop.reason)


def _refuse_overwriting(path: Path, resuming: bool) -> None:
    if holds_run(path) and not resuming:
        raise InputError(
            f"{path} already holds a run, which is never overwritten. "
            f"Continue it with `halocal resume {path}` or --resume, or choose another --out."
        )


def _require_memory(pool: Pool, config: Config, targets: Sequence[Data]) -> None:
    require_memory(config.trees, config.likelihood.method, len(targets), pool.threads)


def _take_up(pool: Pool, stored: RunFolder, request: Config, overridden: Collection[str], names_files: bool) -> None:
    """Refuse another fit, and put the request's stopping rules on record before any work."""
    request = migrate_request(stored.record, request)
    rules = resume_validation.rules_to_use(stored, request, overridden, names_files)
    recording.record_rules(stored, rules)
    model = resume_validation.model_to_use(stored, request.model.name)
    file, _ = split_name(model)
    if file and stored.kept_model is None:
        confirm_model(pool, stored, with_model(stored.settings, model))
    if file and (stored.kept_model is None or file_checksum(stored.kept_model) != file_checksum(file)):
        recording.keep_model(RunFolder(stored.path), file)


def _log_targets(targets: Sequence[Data]) -> None:
    if len(targets) > MOST_NAMED:
        names = name_targets([target.label for target in targets])
        log.info("Target: %s. `halocal data show` tells how each was read.", names)
        return
    for target in targets:
        log.info("%s", "\n  ".join(map(printable, [f"Target: {target.label}", *target.notes])))


@contextmanager
def _as_only_writer(path: Path) -> Iterator[None]:
    try:
        path.mkdir(parents=True, exist_ok=True)
        with writer_lock(path):
            yield
    except OSError as error:
        raise InputError(
            f"Cannot write {error.filename or path}: {error.strerror}. Free some space or choose another "
            "--out. Whatever was saved can be resumed."
        ) from None


@contextmanager
def _blaming_the_original(stored: RunFolder) -> Iterator[None]:
    """An error in a user's model is to be mended in the user's file, and not in the run's copy."""
    try:
        yield
    except ModelError as error:
        original, _ = split_name(stored.settings.model.name)
        if stored.kept_model is None or str(stored.kept_model.resolve()) not in str(error):
            raise
        message = str(error).replace(str(stored.kept_model.resolve()), str(original))
        raise ModelError(f"{message} Then start a new run.") from error
