"""Writing files so that a kill at any moment leaves the old one or the new, and keeping to one writer."""

import errno
import fcntl
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from .errors import ChainError

LOCK_FILE = ".lock"
PATIENCE = 1.0  # seconds; `is_being_written` holds the lock for an instant


def write_atomically(path: Path, content: bytes) -> None:
    temporary = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with temporary.open("wb", buffering=0) as file:
            rest = memoryview(content)
            while rest:
                rest = rest[os.write(file.fileno(), rest) :]
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        with suppress(OSError):
            temporary.unlink()
        raise OSError(error.errno, error.strerror, str(path)) from None
    sync_folder(path.parent)


def sync_folder(path: Path) -> None:
    with suppress(OSError):  # some network file systems cannot, and need not
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def writer_lock(folder: Path) -> Iterator[None]:
    """Refuse a second writer. The kernel holds the lock, so it goes when its process does."""
    lock = FileLock(folder / LOCK_FILE, timeout=PATIENCE, fallback_to_soft=False)  # a soft one outlives a kill
    try:
        lock.acquire()
    except Timeout:
        raise ChainError(
            f"{folder} is being written by another run. Wait for it to end or stop it, or choose another --out."
        ) from None
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise
        logging.getLogger("halocal").warning("The file system of %s has no locks. Start no second run there.", folder)
    try:
        yield
    finally:
        lock.release()


def is_being_written(folder: Path) -> bool:
    """Whether a live writer holds the folder. It creates and changes nothing."""
    try:
        with (folder / LOCK_FILE).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
