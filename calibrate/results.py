"""What a run gives back, and writing its result files."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from halocal.chains.files import is_being_written
from halocal.model.kernels import Array

from .diagnostics import Diagnostics
from .errors import InputError
from .folder import SUMMARY_FILE, RunFolder, write_json
from .summary import kept, summarise
from .timing import Stopwatch


@dataclass(frozen=True)
class Result:
    """A run as it stood when it was read. `summary` is what `summary.json` holds."""

    summary: dict[str, Any]
    _run: RunFolder

    @property
    def folder(self) -> Path:
        return self._run.path

    @property
    def converged(self) -> bool:
        return self.summary["converged"]

    @property
    def draws(self) -> dict[str, Array]:
        """Each free parameter as an array (chain, draw), without the burn-in and the rejected chains."""
        chains, assessment = self._run.chains, self._run.assessment
        if chains is None or assessment is None or not len(chains.draws):
            raise InputError(f"{self.folder} has no draws yet. Wait for it, or `halocal resume {self.folder}`.")
        return dict(zip(chains.names, kept(chains.draws, assessment).T, strict=True))


def status(path: str | Path) -> Result:
    """Read a run, live, stopped or finished, without disturbing it."""
    run = RunFolder(Path(path))
    summary, live = summarise(run), is_being_written(run.path)
    try:  # the written summary also has the diagnostics that need the trees
        written = json.loads((run.path / SUMMARY_FILE).read_bytes())
        if all(written[key] == summary[key] for key in ("steps", "converged", "reason")):
            summary = written
    except (OSError, ValueError, KeyError):
        pass
    return Result(summary | {"running": live}, run)


def write_results(run: RunFolder, diagnostics: Diagnostics | None, stopwatch: Stopwatch, stopped: str | None) -> Result:
    from .figures import draw_run
    from .posterior_file import write_posterior

    summary = summarise(run, diagnostics)
    summary |= {"stopped_by": None if summary["converged"] else stopped, "timing": stopwatch.stages}
    result = Result(summary, run)
    if summary["steps"]:
        write_json(run.path / SUMMARY_FILE, summary)
        with stopwatch.stage("write", "Writing the posterior and the figures"):
            write_posterior(result)
            draw_run(result, run.path)
    write_json(run.path / SUMMARY_FILE, summary)
    return result
