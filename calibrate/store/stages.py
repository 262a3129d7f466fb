"""`stages/` in a run's folder: work that a resume need not repeat. It may be deleted at any time.

Each piece of work has a folder named for its inputs and for the code, so nothing stale is ever read.
"""

import hashlib
import io
import json
import logging
import shutil
import time
import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from halocal.chains import Checkpoint
from halocal.chains.files import write_atomically
from halocal.chains.pool import Pool
from halocal.model.arrays import Array
from halocal.model.simd.compiling import source_digest

from ..likelihood import keeping

log = logging.getLogger("halocal")

FOLDER = "stages"
FIRST_SECONDS, MOST_SECONDS = 0.4, 30.0  # of work between two saves, which are rarer the longer a job has lasted
LOSS = 0.15  # of a job's time so far, that a kill may cost


@cache
def _code() -> str:
    return source_digest() + source_digest(Path(keeping.__file__).parent)


class Stages(keeping.Keeper):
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
        function: Callable[[Any, Any], Array],
        shared: Any,
        tasks: Sequence[Any],
        piece: str = "",
    ) -> list[Array]:
        folder = self._folder(key) / piece
        done, unsaved, saved_at = _read_arrays(folder), {}, time.monotonic()
        left = [index for index in range(len(tasks)) if index not in done]

        def note(place: int, result: Array) -> None:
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

    def value(self, key: Any, compute: Callable[[], Any]) -> Any:
        file = self._folder(key) / "value.json"
        with suppress(OSError, ValueError):
            checksum, _, text = file.read_bytes().partition(b"\n")
            if checksum == hashlib.sha256(text).hexdigest().encode():
                return json.loads(text)
        text = json.dumps(compute()).encode()
        _write(file, hashlib.sha256(text).hexdigest().encode() + b"\n" + text)
        return json.loads(text)

    def checkpoint(self, key: Any) -> Checkpoint:
        return Checkpoint(self._folder(key))

    def keep_only(self, key: Any) -> None:
        for folder in (self._run / FOLDER).glob("*"):
            if folder != self._folder(key):
                shutil.rmtree(folder, ignore_errors=True)


def _read_arrays(folder: Path) -> dict[int, Array]:
    """A file that is damaged fails its checksum, and its work is done again."""
    found: dict[int, Array] = {}
    for file in folder.glob("*.npz"):
        with suppress(OSError, ValueError, EOFError, NotImplementedError, zipfile.BadZipFile), np.load(file) as arrays:
            found |= {int(index): arrays[index] for index in arrays}
    return found


def _write_arrays(folder: Path, arrays: dict[int, Array]) -> None:
    if arrays:
        content = io.BytesIO()
        named: dict[str, Any] = {str(index): array for index, array in arrays.items()}
        np.savez(content, **named)
        _write(folder / f"{min(arrays)}.npz", content.getvalue())


def _write(file: Path, content: bytes) -> None:
    """A run can do without these files, so it goes on if there is no room for them."""
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(file, content)
    except OSError as error:
        _warn_once(error.strerror)


@cache
def _warn_once(cause: str) -> None:
    log.warning("Cannot write in %s/: %s. The run goes on, but a resume will grow its trees again.", FOLDER, cause)
