"""Starting and resuming a fit."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

from halocal.chains.files import writer_lock
from halocal.chains.launcher import launch
from halocal.chains.pool import Pool
from halocal.chains.stopping import Interrupted, StopRequest
from halocal.data import Target

from ..config.keys import Config
from ..config.loading import NAMED_TARGETS, Settings, Source, Sources, load_config, load_targets, target_settings
from ..config.memory import require_memory
from ..config.space import Space
from ..errors import InputError
from ..store import folder
from ..store.folder import RunFolder
from ..store.result import Result
from .planning import direct_likelihood
from .progress import Display
from .sampling import sample_posterior
from .timing import Stopwatch
from .writing import write_results

log = logging.getLogger("halocal")


def run(
    config: Source = "quick",
    out: str | Path | None = None,
    *,
    target: Sources = None,
    settings: Settings = None,
    resume: bool = False,
    threads: int | None = None,
    progress: bool = True,
) -> Result | None:
    """Fit a preset, a TOML file or a `Config`, writing to the folder `out`.

    `settings` overrides dotted keys, as {"trees.count": 20000}. With `resume`, a run already in `out` is
    continued. Under MPI every rank must call this, and all but the first get None.
    """

    def main(pool: Pool) -> Result:
        loaded = load_config(config, target=target, settings=settings)
        path = Path(out) if out is not None else _default_folder(config, resume)
        return fit(pool, loaded, path, resume, progress)

    return launch(main, threads)


def resume(
    path: str | Path,
    *,
    target: Sources = None,
    settings: Settings = None,
    threads: int | None = None,
    progress: bool = True,
) -> Result | None:
    """Continue the run in this folder, on any number of ranks. `settings` may change its stopping rules."""

    def main(pool: Pool) -> Result:
        loaded = load_config(RunFolder(Path(path)).config, target=target, settings=settings)
        return fit(pool, loaded, Path(path), True, progress)

    return launch(main, threads)


def _default_folder(config: Source, resuming: bool) -> Path:
    name = "run" if isinstance(config, Config) else Path(config).stem
    paths = (Path("runs", name if number == 1 else f"{name}-{number}") for number in count(1))
    return next(path for path in paths if resuming or not path.exists())


def fit(pool: Pool, config: Config, path: Path, resuming: bool, progress: bool) -> Result:
    """`run`, on a pool that is already open."""
    with StopRequest(config.sampler.max_time) as stop, Display(progress) as display:
        stopwatch, space = Stopwatch(), Space(config)
        with stopwatch.stage("load", f"Run folder {path}, on {pool.ranks} rank(s) of {pool.threads} thread(s)"):
            _refuse_overwriting(path, resuming)
            targets = _targets(config, path)
            if folder.holds_run(path):
                RunFolder(path).require_same_fit(space, targets)
            require_memory(config.trees, config.likelihood.method, len(targets), pool.threads)
            for target in targets:
                log.info("\n  ".join([f"Target: {target.label}", *target.notes]))
            direct = direct_likelihood(space, targets)
            if set(space.priors) <= space.inert(direct.walker.roots):
                raise InputError("No free parameter can change the likelihood. Free one, or use `halocal predict`.")
        try:
            path.mkdir(parents=True, exist_ok=True)
            with writer_lock(path):
                _refuse_overwriting(path, resuming)
                if not folder.holds_run(path):
                    folder.create(path, space, targets)
                    folder.write_config(path, config)
                pool.stop, diagnostics = stop, None
                with suppress(Interrupted):
                    diagnostics = sample_posterior(pool, space, direct, RunFolder(path), stopwatch, display)
                pool.stop = None
                return write_results(RunFolder(path), diagnostics, stopwatch, stop.reason)
        except OSError as error:
            raise InputError(
                f"Cannot write {error.filename or path}: {error.strerror}. Free some space or choose another "
                "--out. Whatever was saved can be resumed."
            ) from None


def _refuse_overwriting(path: Path, resuming: bool) -> None:
    if folder.holds_run(path) and not resuming:
        raise InputError(
            f"{path} already holds a run, which is never overwritten. "
            f"Continue it with `halocal resume {path}` or --resume, or choose another --out."
        )


def _targets(config: Config, path: Path) -> Sequence[Target]:
    """The targets as their files now are. A run whose files are gone uses the copy that it keeps."""
    if folder.holds_run(path):
        earlier = RunFolder(path)
        unchanged = all(config.to_dict().get(key) == earlier.record["config"].get(key) for key in ("target", "targets"))
        sources = [entry.source for entry in target_settings(config)] if unchanged else []
        if sources and not any(source not in NAMED_TARGETS and Path(str(source)).exists() for source in sources):
            return earlier.targets
    return load_targets(config)
