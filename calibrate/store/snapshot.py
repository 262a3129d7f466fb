"""A run as it stood at one moment."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from halocal.chains.lock import is_being_written
from halocal.model.arrays import Array

from ..errors import InputError
from .folder import SUMMARY_FILE, RunFolder
from .json_files import read_json
from .summary import has_draws, kept, summarise


@dataclass(frozen=True, repr=False)
class Snapshot:
    """`summary` is what `summary.json` holds. `stored` is internal."""

    summary: dict[str, Any]
    stored: RunFolder

    @property
    def folder(self) -> Path:
        """The run's folder."""
        return self.stored.path

    @property
    def converged(self) -> bool:
        """Whether the chains meet the run's latest stopping rules."""
        return self.summary["converged"]

    @property
    def draws(self) -> dict[str, Array]:
        """Each free parameter as an array (chain, draw), without the burn-in and the rejected chains."""
        chains, assessment = self.stored.chains, self.stored.assessment
        if chains is None or assessment is None or not has_draws(self.summary):
            raise InputError(f"{self.folder} has no draws yet. Wait for it, or `halocal resume {self.folder}`.")
        return dict(zip(chains.names, kept(chains.draws, assessment).T, strict=True))


def take_snapshot(path: str | Path) -> Snapshot:
    """Read a run, live, stopped or finished, without disturbing it."""
    run = RunFolder(Path(path))
    summary, written = summarise(run), read_json(run.path / SUMMARY_FILE)
    # The written summary also says how long the run took and what stopped it, but may have fallen behind.
    state = [key for key in ("steps", "burn_in", "converged", "reason") if key in summary]
    is_current = all(written.get(key) == summary[key] for key in state)
    if is_current and written.get("finished", summary["finished"]) == summary["finished"]:
        summary |= written
    return Snapshot(summary | {"running": is_being_written(run.path)}, run)
