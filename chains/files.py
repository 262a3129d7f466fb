"""Writing files so that a kill at any moment leaves the old one or the new."""

import os
from contextlib import suppress
from pathlib import Path

from .lock import require_claim


def write_atomically(path: Path, content: bytes) -> None:
    """Write under a temporary name, sync, and rename."""
    require_claim(path)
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
    """Make the names in a folder last through a loss of power."""
    with suppress(OSError):  # some network file systems cannot, and need not
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
