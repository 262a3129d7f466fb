"""How kernels are compiled, and where they are cached."""

import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

# numba's own annotations do not describe how these are used.
intrinsic: Any = numba.extending.intrinsic
overload: Any = numba.extending.overload
_CONFIG: Any = numba.config

# Fused multiply-adds are the only liberty taken with floating point: NaN still propagates, and sums keep their order.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True, "_nrt": False}


PACKAGE = Path(__file__).parents[1]


def source_digest(package: Path = PACKAGE) -> str:
    """A checksum of all the source in a package."""
    source = b"".join(path.read_bytes() for path in sorted(package.rglob("*.py")))
    return hashlib.sha256(source).hexdigest()[:16]


@cache
def cache_folder() -> str | None:
    """A writable folder named for the source of this package, or None if there is nowhere to write.

    numba watches only the file that a kernel is in, though it builds in helpers and constants from others.
    """
    name = f"kernels-{source_digest()}"
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111, since it never raises
    parents = os.environ.get("NUMBA_CACHE_DIR"), str(PACKAGE / "__pycache__"), f"{home}/halocal"
    for parent in filter(None, parents):
        with suppress(OSError):
            Path(parent, name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=Path(parent, name)).close()
            return str(Path(parent, name))
    return None


class _Announcer(event.Listener):
    """Says what the wait is for, when the first of our kernels is not found in the cache."""

    def on_start(self, happening: Any) -> None:
        if str(happening.data["dispatcher"].py_func.__module__).startswith("halocal."):
            _announce()

    def on_end(self, happening: Any) -> None:
        pass


@cache
def _announce() -> None:
    kept = (
        "They are kept for later runs" if cache_folder() else "To keep them, set NUMBA_CACHE_DIR to a writable folder"
    )
    logging.getLogger("halocal").info("Compiling the kernels for this processor, which takes some seconds. %s.", kept)


event.register("numba:compile", _Announcer())


def kernel(function: Callable[..., Any], cached: bool = True, **options: Any) -> Any:
    """Compile a function on its first call. It releases the GIL, so that plain threads use every core.

    A kernel makes no arrays, and fills those that it is given. That spares it the counting of references,
    and is most of why it compiles quickly.
    """
    folder, users_folder = cache_folder() if cached else None, _CONFIG.CACHE_DIR
    _CONFIG.CACHE_DIR = folder or users_folder
    try:
        return numba.njit(cache=bool(folder), nogil=True, **_OPTIONS | options)(function)
    finally:
        _CONFIG.CACHE_DIR = users_folder


def inlined(function: Callable[..., Any]) -> Any:
    """Let kernels call a function, which becomes part of them. Python may still call it too."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def allocating(function: Callable[..., Any]) -> Any:
    """A kernel that may make arrays of its own."""
    return kernel(function, _nrt=True)
