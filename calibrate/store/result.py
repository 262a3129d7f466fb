"""What a run gives back."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from halocal.chains.files import is_being_written
from halocal.model.kernels import Array

from ..errors import InputError
from .folder import SUMMARY_FILE, RunFolder
from .summary import kept, summarise


@dataclass(frozen=True)
class Result:
    """A run as it stood when it was read. `summary` is what `summary.json` holds."""

    summary: dict[str, Any]
    stored: RunFolder

    @property
    def folder(self) -> Path:
        return self.stored.path

    @property
    def converged(self) -> bool:
        return self.summary["converged"]

    @property
    def draws(self) -> dict[str, Array]:
        """Each free parameter as an array (chain, draw), without the burn-in and the rejected chains."""
        chains, assessment = self.stored.chains, self.stored.assessment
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
