"""Keeping a folder to one writer, on any file system.

`flock` is not enough: some file systems refuse it, and on others it holds within one node only. So a writer also
leaves a claim in the folder, a small file that says who it is and that it touches every second. On the writer's own
machine, a claim is as alive as its process. From any other, it is alive while it is being touched.
"""

import fcntl
import json
import logging
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .errors import ChainError
from .processes import is_running, machine, start_time

log = logging.getLogger("halocal")

LOCK_FILE, CLAIM = ".lock", ".writer-"
PATIENCE = 1.0  # seconds; `is_being_written` holds the flock for an instant
BEAT, STALE = 1.0, 10.0  # seconds between touches of a claim, and without one after which its writer counts as dead

_held: set[Path] = set()  # this process's claims


@contextmanager
def writer_lock(folder: Path) -> Iterator[None]:
    """Refuse a second writer. A dead one is no obstacle, though one on another node may take `STALE` s to tell."""
    folder = folder.absolute()
    with _flock(folder), _claim(folder) as claim:
        for other in folder.glob(CLAIM + "*"):
            if other != claim:
                _outlive(other, claim)
                other.unlink(missing_ok=True)
        yield


def is_being_written(folder: Path) -> bool:
    """Whether a live writer, on any node, holds the folder. It creates and changes nothing."""
    try:
        with (folder / LOCK_FILE).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError:
        pass
    for claim in folder.glob(CLAIM + "*"):
        writer, touched = _read(claim)
        known = _known_life(writer, folder)
        if known or (known is None and time.time() - touched < STALE):
            return True
    return False


def require_claim(path: Path) -> None:
    """Stop a writer that wakes from a long freeze, to find that another has taken the folder of this file."""
    for claim in tuple(_held):
        if path.absolute().is_relative_to(claim.parent) and not claim.exists():
            raise ChainError(
                f"{claim.parent} was moved, removed or taken over by another run, so this one writes no more there. "
                "Resume it where it now is, if no other run is doing so."
            )


@contextmanager
def _flock(folder: Path) -> Iterator[None]:
    with (folder / LOCK_FILE).open("ab") as file:
        deadline = time.monotonic() + PATIENCE
        while True:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                if time.monotonic() > deadline:
                    writers = (_read(claim)[0] for claim in folder.glob(CLAIM + "*"))
                    raise _refusal(folder, next(writers, {})) from None
                time.sleep(0.05)
                continue
            except OSError:
                pass  # the file system has no flock, so the claim must do
            break
        yield


@contextmanager
def _claim(folder: Path) -> Iterator[Path]:
    """Each writer claims before it looks for others, so of two that start together at least one sees the other."""
    claim, ended = folder / (CLAIM + uuid.uuid4().hex), threading.Event()
    writer = {"host": socket.gethostname(), "machine": machine(), "pid": os.getpid()}
    writer |= {"started": start_time(os.getpid()), "folder": str(folder.resolve()), "inode": folder.stat().st_ino}

    def beat() -> None:
        while not ended.wait(BEAT):
            with suppress(OSError):
                os.utime(claim)

    try:
        claim.write_text(json.dumps(writer))
        _held.add(claim)
        threading.Thread(target=beat, daemon=True).start()
        yield claim
    finally:
        ended.set()
        _held.discard(claim)
        with suppress(OSError):
            claim.unlink()


def _outlive(other: Path, claim: Path) -> None:
    """Return once the other claim's writer is known to be gone, or else refuse."""
    writer, touched = _read(other)
    known = _known_life(writer, other.parent)
    if known is not None:
        if known:
            raise _refusal(other.parent, writer)
        return
    age = max(_read(claim)[1] - touched, 0)  # both by the file system's clock
    if age < STALE:
        log.info("Waiting up to %.0f s, to see whether the run on %s is alive", STALE - age, writer.get("host", "?"))
    deadline = time.monotonic() + STALE - age
    while time.monotonic() < deadline and other.exists():
        time.sleep(BEAT / 5)
        if _read(other)[1] > touched:
            raise _refusal(other.parent, writer)


def _read(claim: Path) -> tuple[dict[str, Any], float]:
    """Who a claim's writer is, as far as it can be read, and when it was last touched."""
    writer, touched = {}, 0.0
    with suppress(OSError, ValueError), claim.open("rb") as file:  # opening it makes NFS look afresh
        touched = os.fstat(file.fileno()).st_mtime
        writer = json.load(file)
    return writer, touched


def _known_life(writer: dict[str, Any], folder: Path) -> bool | None:
    """Whether this writer is at work in the folder, or None if only its touches can tell."""
    with suppress(KeyError, TypeError):
        if writer["inode"] != folder.stat().st_ino and writer["folder"] != str(folder.resolve()):
            return False  # the claim came with a copy of another folder
        if writer["machine"] == machine():
            return is_running(writer["pid"], writer["started"])
    return None


def _refusal(folder: Path, writer: dict[str, Any]) -> ChainError:
    who = f" (process {writer['pid']} on {writer['host']})" if {"pid", "host"} <= set(writer) else ""
    return ChainError(
        f"{folder} is being written by another run{who}. Wait for it to end or stop it, or choose another --out."
    )
