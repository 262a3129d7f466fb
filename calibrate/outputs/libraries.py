"""Importing the plotting libraries quickly, and where the home folder cannot be written, as in a container."""

import os
import sys
import tempfile
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType


def find_matplotlib_a_home(*last_resorts: Path) -> None:
    """Before matplotlib is imported: if it could not keep its list of fonts where it wants to, say where it can."""
    if "matplotlib" in sys.modules or "MPLCONFIGDIR" in os.environ:
        return
    if not all(_is_usable(_user_folder(kind) / "matplotlib") for kind in ("config", "cache")) and (
        spare := _spare_folder(*last_resorts)
    ):
        os.environ["MPLCONFIGDIR"] = str(spare)


def import_arviz() -> ModuleType:
    """ArviZ 0.x announces its next version, and fails if it cannot note in the user's cache that it has."""
    find_matplotlib_a_home()
    before = os.environ.get("XDG_CACHE_HOME")
    if "arviz" not in sys.modules and not _is_usable(_user_folder("cache")) and (spare := _spare_folder()):
        os.environ["XDG_CACHE_HOME"] = str(spare)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            import arviz
    finally:
        if before is None:
            os.environ.pop("XDG_CACHE_HOME", None)
        else:
            os.environ["XDG_CACHE_HOME"] = before
    return arviz


@cache
def import_corner() -> ModuleType:
    """corner, without the adapter that imports ArviZ and takes longer than all of a run's figures.

    This copy is then forgotten, so that a user who imports corner gets the whole of it.
    """
    if "corner" in sys.modules:
        return sys.modules["corner"]
    sys.modules["corner.arviz_corner"] = None  # type: ignore[assignment]
    try:
        import corner
    finally:
        for name in [name for name in sys.modules if name.partition(".")[0] == "corner"]:
            del sys.modules[name]
    return corner


def _user_folder(kind: str) -> Path:
    return Path(os.environ.get(f"XDG_{kind.upper()}_HOME") or os.path.expanduser(f"~/.{kind}"))  # noqa: PTH111


def _spare_folder(*last_resorts: Path) -> Path | None:
    """A folder of this user's alone, which is the same from one start to the next."""
    parents = [os.environ.get("HALOCAL_CACHE"), os.environ.get("TMPDIR"), "/tmp", *last_resorts, "/dev/shm"]
    folders = (Path(parent, f".halocal-{os.getuid()}") for parent in parents if parent)
    return next((folder for folder in folders if _is_usable(folder) and folder.stat().st_uid == os.getuid()), None)


def _is_usable(folder: Path) -> bool:
    """Whether a file can really be written there, which a full disk denies."""
    with suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            return bool(file.write(b"x"))
    return False
