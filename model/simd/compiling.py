"""How kernels are compiled."""

import hashlib
import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

from .cache import KernelCache, cache_folder
from .fingerprint import COMPILED

# numba's own annotations do not describe how these are used.
intrinsic: Any = numba.extending.intrinsic
overload: Any = numba.extending.overload

# Fused multiply-adds are the only liberty taken with floating point: NaN still propagates, and sums keep their order.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True, "_nrt": False}


PACKAGE = Path(__file__).parents[1]


def source_digest(package: Path = PACKAGE) -> str:
    """A checksum of all the source in a package."""
    source = b"".join(path.read_bytes() for path in sorted(package.rglob("*.py")))
    return hashlib.sha256(source).hexdigest()[:16]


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
    COMPILED[function] = options = _OPTIONS | options | {"nogil": True}
    compiled: Any = numba.njit(**options)(function)
    if cached:
        compiled._cache = KernelCache(function)  # noqa: SLF001
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """Let kernels call a function, which becomes part of them. Python may still call it too."""
    COMPILED[function] = options = _OPTIONS | {"forceinline": True}
    return register_jitable(**options)(function)


def allocating(function: Callable[..., Any]) -> Any:
    """A kernel that may make arrays of its own."""
    return kernel(function, _nrt=True)
