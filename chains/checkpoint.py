"""Checkpoints: a start, then one file for each stretch of steps. `docs/cluster.md` gives the format.

A checkpoint writes only the steps since the last, so its cost is constant and every earlier one is kept.
A restart is noted in the header of the next file, which holds no steps until it is replaced by one that does.
"""

import hashlib
import io
import json
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .errors import ChainError
from .files import sync_folder, write_atomically
from .priors import Array
from .record import PER_STEP, Chains

log = logging.getLogger("halocal")

FORMAT = 3  # format 2 has no `restart`, and format 1 has no `edition` and no `refits` either
MAGIC = b"halocal-checkpoint"
STARTS = "start.ckpt", "start-copy.ckpt"  # every later file depends on the start, so it is kept twice


class Checkpoint:
    """The checkpoint in a run's folder. Any number may read it while one writes."""

    def __init__(self, folder: str | Path) -> None:
        self._folder = Path(folder) / "checkpoint"
        self._saved: int | None = None  # steps on disk, once this object has written
        self._digest = ""  # of the last file; the next one names it
        self._restart = ""  # as the files that hold steps have it

    def exists(self) -> bool:
        """Whether the folder holds chains, even ones that have taken no step."""
        return any(self._folder.glob("steps-*.ckpt")) or any(_read(self._folder / name) for name in STARTS)

    def load(self) -> Chains:
        """The chains up to the last whole checkpoint."""
        return self._load(warn=True)[0]

    def _load(self, warn: bool) -> tuple[Chains, str]:
        found = next(filter(None, (_read(self._folder / name) for name in STARTS)), None)
        if found is None:
            raise ChainError(
                f"{self._folder / STARTS[0]} and its copy are missing or damaged. Restore either from a backup, "
                f"or remove {self._folder} to sample again from the start."
            )
        digest, header, arrays = found
        chains = Chains.begin(header["names"], arrays["start"], header["metadata"])
        chains = replace(chains, edition=header.get("edition", 1))
        pieces, steps = [vars(chains)], 0
        while (path := self._steps_file(steps)).exists():
            found = _read(path)
            if found is None or found[1]["previous"] != digest:
                if warn:
                    log.warning("%s is damaged, so the chains go back to step %d.", path, steps)
                break
            header, arrays = found[1:]
            chains = replace(chains, **header.get("restart", {}))
            if not len(arrays["draws"]):
                break
            digest = found[0]
            pieces.append(arrays)
            steps += len(arrays["draws"])
        joined: dict[str, Any] = {name: np.concatenate([piece[name] for piece in pieces]) for name in PER_STEP}
        refits = tuple(header.get("refits", ()))
        return replace(chains, **joined, nan_count=header.get("nan_count", 0), refits=refits), digest

    def save(self, chains: Chains) -> None:
        """Write the steps, and any restart, that are not on disk yet."""
        try:
            if self._saved is None:
                self._saved = self._open(chains)
            restart, has_new_steps = _restart_of(chains), len(chains.draws) > self._saved
            if has_new_steps or restart != self._restart:
                arrays = {name: getattr(chains, name)[self._saved :] for name in PER_STEP}
                header = {"previous": self._digest, "nan_count": chains.nan_count, "refits": chains.refits}
                if restart != self._restart:
                    header["restart"] = json.loads(restart)
                digest = _write(self._steps_file(self._saved), header, arrays)
                if has_new_steps:
                    self._saved, self._digest, self._restart = len(chains.draws), digest, restart
        except OSError as error:
            raise ChainError(
                f"Cannot write {error.filename}: {error.strerror}. Free some space or mend the permissions, "
                f"then resume: the {self._saved or 0} steps saved so far are safe."
            ) from None

    def _open(self, chains: Chains) -> int:
        """Make sure of the start, and of what is on disk being these chains' own past. Returns its steps."""
        self._folder.mkdir(parents=True, exist_ok=True)
        sync_folder(self._folder.parent)
        for leftover in self._folder.glob(".*.tmp"):
            leftover.unlink()
        if not self.exists():
            header = {"names": chains.names, "metadata": chains.metadata, "edition": chains.edition}
            _write(self._folder / STARTS[0], header, {"start": chains.start})
        stored, self._digest = self._load(warn=False)
        if not (
            np.array_equal(stored.start, chains.start)
            and np.array_equal(stored.draws, chains.draws[: len(stored.draws)])
        ):
            raise ChainError(f"{self._folder} holds other chains, which are never overwritten. Choose another folder.")
        for name, twin in (STARTS, STARTS[::-1]):
            if not _read(self._folder / name):
                write_atomically(self._folder / name, (self._folder / twin).read_bytes())
        if not self._steps_file(len(stored.draws)).exists():
            self._restart = _restart_of(stored)
        return len(stored.draws)

    def _steps_file(self, first: int) -> Path:
        return self._folder / f"steps-{first:07d}.ckpt"


def _restart_of(chains: Chains) -> str:
    """What a restart changes, as JSON."""
    return json.dumps({"first_step": chains.first_step, "edition": chains.edition, "metadata": chains.metadata})


def _write(path: Path, header: dict[str, Any], arrays: dict[str, Any]) -> str:
    body = io.BytesIO()
    np.savez(body, **arrays)
    content = json.dumps(header).encode() + b"\n" + body.getvalue()
    digest = hashlib.sha256(content).hexdigest()
    write_atomically(path, b"%s %d %s\n%s" % (MAGIC, FORMAT, digest.encode(), content))
    return digest


def _read(path: Path) -> tuple[str, dict[str, Any], dict[str, Array]] | None:
    """A file's checksum, header and arrays; None if it is missing or damaged."""
    try:
        first, _, content = path.read_bytes().partition(b"\n")
    except FileNotFoundError:
        return None
    words, digest = first.split(), hashlib.sha256(content).hexdigest()
    if words[:1] == [MAGIC] and len(words) > 1 and words[1].isdigit() and int(words[1]) > FORMAT:
        raise ChainError(f"{path} has format {int(words[1])}, from a later halocal. Upgrade halocal.")
    if words not in ([MAGIC, b"%d" % version, digest.encode()] for version in range(1, FORMAT + 1)):
        return None
    header, _, body = content.partition(b"\n")
    with np.load(io.BytesIO(body)) as arrays:
        return digest, json.loads(header), dict(arrays)
