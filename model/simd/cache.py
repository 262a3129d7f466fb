"""Compiled kernels on disk, each in a file named for all that went into it, so that none is ever stale.

numba's own cache watches only the file that a kernel is in, though it builds in helpers and constants from others.
"""

import hashlib
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from .fingerprint import file_digest, fingerprint

HERE = Path(__file__).parent
_CONFIG: Any = numba.config
_DIGEST_SIZE = hashlib.sha256().digest_size


@cache
def cache_folder() -> Path | None:
    """A writable folder, or None if there is nowhere to write."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111, since it never raises
    parents = os.environ.get("NUMBA_CACHE_DIR"), str(HERE.parent / "__pycache__"), f"{home}/halocal"
    for parent in filter(None, parents):
        folder = Path(parent, "kernels")
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _compiler() -> tuple[Any, ...]:
    """What every kernel depends on. Arithmetic on lanes is reached by no name, so its whole file counts."""
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    return versions, _CONFIG.BOUNDSCHECK, int(_CONFIG.OPT), file_digest(HERE / "lanes.py")


class KernelCache(NullCache):
    """What numba asks before it compiles a function for the types of some arguments, and tells afterwards."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        folder, key = cache_folder(), fingerprint(self._function, tuple(signature), codegen.magic_tuple(), _compiler())
        return folder and folder / f"{self._function.__name__}-{key}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The compiled function, or None if its file is missing or damaged."""
        target_context.refresh()
        path = self._path(sig, target_context.codegen())
        try:
            stored = path.read_bytes() if path else b""
        except OSError:
            return None
        digest, content = stored[:_DIGEST_SIZE], stored[_DIGEST_SIZE:]
        if digest != hashlib.sha256(content).digest():
            return None
        return CompileResult._rebuild(target_context, *pickle.loads(content))  # noqa: SLF001

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Many processes may save at once. A full disk only means compiling again."""
        path = self._path(sig, cres.codegen)
        if path is None or cres.library.has_dynamic_globals:  # those are addresses in this process
            return
        content, unfinished = dumps(cres._reduce()), path.with_name(f".{uuid.uuid4().hex}")  # noqa: SLF001
        with suppress(OSError):
            try:
                unfinished.write_bytes(hashlib.sha256(content).digest() + content)
                unfinished.replace(path)
            finally:
                unfinished.unlink(missing_ok=True)
