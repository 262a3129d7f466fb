"""The folder of downloaded files. Nothing enters it unless its checksum is right."""

import logging
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any

from ..errors import DataError
from ..files.text import checksum

BACK_OFF = 0.5, 1.0, 2.0, 4.0, 8.0, 16.0  # seconds to wait before each further try
LONGEST_WAIT = 600.0  # seconds. A server that asks for more is left alone
_PASSING_STATUSES = 408, 429, 500, 502, 503, 504

log = logging.getLogger("halocal")


def cache_folder() -> Path:
    """$HALOCAL_CACHE, or else halocal's folder in the user's cache. It may not exist yet."""
    if folder := os.environ.get("HALOCAL_CACHE"):
        return Path(folder).expanduser()
    import pooch

    return Path(pooch.os_cache("halocal"))


def is_whole(path: Path, *digests: str) -> bool:
    return os.path.isfile(path) and checksum(path) in digests  # noqa: PTH113, since it never raises


def download(url: str, path: Path, *digests: str) -> Path:
    """Fetch `url` to `path`, unless a file with one of these SHA-256 checksums is there."""

    def fetch(partial: Path) -> None:
        _get(url, partial)
        if not is_whole(partial, *digests):
            raise _failure(url, "its checksum is not that of the published file")

    return path if is_whole(path, *digests) else _put(path, fetch)


def copy_in(path: Path, cached: Path) -> Path:
    """Copy a file to `cached`."""
    return _put(cached, lambda partial: shutil.copyfile(path, partial))


def _put(cached: Path, write: Callable[[Path], object]) -> Path:
    """Write a file whole or not at all. It is made by a plain `open`, so the umask sets who may read it."""
    try:
        cached.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cached.parent, prefix=".") as folder:
            write(partial := Path(folder) / cached.name)
            partial.replace(cached)
    except OSError as error:
        raise DataError(
            f"Cannot write {cached}: {error.strerror}. Set HALOCAL_CACHE to a folder that you can write to."
        ) from None
    return cached


def _get(url: str, path: Path) -> None:
    """Try again after a dropped connection, or an answer that says the server is busy."""
    import pooch
    import requests

    for back_off in (*BACK_OFF, None):
        try:
            pooch.HTTPDownloader(timeout=30)(url, str(path), None)
            return
        except requests.RequestException as error:
            cause, response = _cause(error), error.response
            dropped = requests.ConnectionError, requests.Timeout, requests.exceptions.ChunkedEncodingError
            passes = isinstance(error, dropped) if response is None else response.status_code in _PASSING_STATUSES
            if back_off is None or not passes or isinstance(error, requests.exceptions.SSLError):
                raise _failure(url, cause) from None
            wait = max(back_off, 0.0 if response is None else _retry_after(response.headers.get("Retry-After", "")))
        if wait > LONGEST_WAIT:
            raise _failure(url, f"{cause}, and the server asks for a wait of {wait / 60:.0f} minutes")
        log.warning("%s: %s. Trying again in %.2g s.", path.name, cause, wait)
        time.sleep(wait)


def _cause(error: Any) -> str:
    """In a few words. A failure to connect is told by the innermost of the errors that wrap it."""
    if error.response is not None:
        return f"the server answered {error.response.status_code}"
    while not isinstance(error, ValueError) and (inner := error.__cause__ or error.__context__):
        error = inner
    return str(getattr(error, "strerror", None) or error).rstrip(".")


def _retry_after(header: str) -> float:
    """Seconds. The header gives those, or a date (RFC 9110, section 10.2.3)."""
    try:
        if header.strip().isdecimal():
            return float(header)
        return (parsedate_to_datetime(header).replace(tzinfo=UTC) - datetime.now(UTC)).total_seconds()
    except ValueError:
        return 0.0


def _failure(url: str, cause: str) -> DataError:
    return DataError(
        f"Could not fetch {url}: {cause}. Try again, which keeps what has arrived, name a mirror with --url, "
        "or get the data another way and run `halocal data add FILE|FOLDER`."
    )
