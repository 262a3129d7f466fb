"""`stages/` in a run's folder: work that a resume need not repeat. It may be deleted at any time.

Each piece of work has a folder named for its inputs and for the code, so nothing stale is ever read.
"""

import hashlib
import io
import json
import logging
import shutil
import time
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from halocal import calibrate, chains, data, model
from halocal.chains import Checkpoint
from halocal.chains.files import write_atomically
from halocal.chains.pool import Pool

from ..forests.cache import Arrays, Cache

log = logging.getLogger("halocal")

FOLDER = "stages"
FIRST_SECONDS, MOST_SECONDS = 0.4, 30.0  # of work between two saves, which are rarer the longer a job has lasted
LOSS = 0.15  # of a job's time so far, that a kill may cost


@cache
def _code() -> str:
    """A checksum of all our source."""
    folders = (Path(package.__path__[0]) for package in (model, data, chains, calibrate))
    source = (file.read_bytes() for folder in folders for file in sorted(folder.rglob("*.py")))
    return hashlib.sha256(b"".join(source)).hexdigest()


class Stages(Cache):
    """`identity` is whatever defines the fit."""

    def __init__(self, run: Path, identity: Any, began: float | None = None) -> None:
        self._run, self._identity = run, identity
        self._began = time.monotonic() if began is None else began

    def within(self, name: str) -> "Stages":
        return Stages(self._run, [self._identity, name], self._began)

    def _folder(self, key: Any) -> Path:
        text = json.dumps([_code(), self._identity, key], sort_keys=True)
        return self._run / FOLDER / hashlib.sha256(text.encode()).hexdigest()[:20]

    def map(
        self,
        pool: Pool,
        key: Any,
        function: Callable[[Any, Any], Arrays],
        shared: Any,
        tasks: Sequence[Any],
        piece: str = "",
    ) -> list[Arrays]:
        folder = self._folder(key) / piece
        done, unsaved, saved_at = _read_arrays(folder), {}, time.monotonic()
        left = [index for index in range(len(tasks)) if index not in done]

        def note(place: int, result: Arrays) -> None:
            nonlocal saved_at
            done[left[place]] = unsaved[left[place]] = result
            if time.monotonic() - saved_at >= self._interval:
                _write_arrays(folder, unsaved)
                unsaved.clear()
                saved_at = time.monotonic()

        try:
            pool.map(function, shared, [tasks[index] for index in left], note)
        finally:
            _write_arrays(folder, unsaved)
        return [done[index] for index in range(len(tasks))]

    @property
    def _interval(self) -> float:
        return min(max(LOSS * (time.monotonic() - self._began), FIRST_SECONDS), MOST_SECONDS)

    def arrays(self, key: Any, compute: Callable[[], Arrays]) -> Arrays:
        if not (found := _read_arrays(self._folder(key))):
            _write_arrays(self._folder(key), found := {0: compute()})
        return found[0]

    def value(self, key: Any, compute: Callable[[], Any]) -> Any:
        file = self._folder(key) / "value.json"
        if (text := _read(file)) is None:
            _write(file, text := json.dumps(compute()).encode())
        return json.loads(text)

    def checkpoint(self, key: Any) -> Checkpoint:
        return Checkpoint(self._folder(key))

    def keep_only(self, keys: Sequence[Any]) -> None:
        for folder in set((self._run / FOLDER).glob("*")).difference(map(self._folder, keys)):
            shutil.rmtree(folder, ignore_errors=True)


def _read_arrays(folder: Path) -> dict[int, Arrays]:
    """By the index of their task."""
    found: dict[int, Arrays] = {}
    for content in filter(None, map(_read, folder.glob("*.arrays"))):
        with np.load(io.BytesIO(content)) as arrays:
            for key in arrays:
                index, name = key.split(":", 1)
                found.setdefault(int(index), {})[name] = arrays[key]
    return found


def _write_arrays(folder: Path, by_task: dict[int, Arrays]) -> None:
    if by_task:
        content = io.BytesIO()
        named: dict[str, Any] = {f"{at}:{name}": array for at, each in by_task.items() for name, array in each.items()}
        np.savez(content, **named)
        _write(folder / f"{min(by_task)}.arrays", content.getvalue())


def _read(file: Path) -> bytes | None:
    """None if the file is missing, or fails the checksum on its first line. Its work is then done again."""
    try:
        checksum, _, content = file.read_bytes().partition(b"\n")
    except OSError:
        return None
    return content if checksum == hashlib.sha256(content).hexdigest().encode() else None


def _write(file: Path, content: bytes) -> None:
    """A run can do without these files, so it goes on if there is no room for them."""
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(file, hashlib.sha256(content).hexdigest().encode() + b"\n" + content)
    except OSError as error:
        _warn_once(error.strerror)


@cache
def _warn_once(cause: str) -> None:
    log.warning("Cannot write in %s/: %s. The run goes on, but a resume will grow its trees again.", FOLDER, cause)
