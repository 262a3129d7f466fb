"""The folder of downloaded files. Nothing enters it unless its checksum is right."""

import os
import shutil
import tempfile
from pathlib import Path

from ..errors import DataError
from ..files.text import checksum


def cache_folder() -> Path:
    """$HALOCAL_CACHE, or else halocal's folder in the user's cache. It may not exist yet."""
    if folder := os.environ.get("HALOCAL_CACHE"):
        return Path(folder).expanduser()
    import pooch

    return Path(pooch.os_cache("halocal"))


def is_whole(path: Path, digest: str) -> bool:
    return os.path.isfile(path) and checksum(path) == digest  # noqa: PTH113, since it never raises


def download(url: str, path: Path, digest: str) -> Path:
    """Fetch `url` to `path`, unless a file with this SHA-256 is there."""
    import pooch

    logger = pooch.get_logger()
    was_disabled, logger.disabled = logger.disabled, True
    try:
        downloader = pooch.HTTPDownloader(timeout=30)
        pooch.retrieve(url, f"sha256:{digest}", fname=path.name, path=path.parent, downloader=downloader)
    except (OSError, ValueError) as error:
        cause = "its checksum is not that of the published file" if "SHA256" in str(error) else error
        raise DataError(
            f"Could not fetch {url} into {path.parent}: {cause}. Try again, name a mirror with --url, "
            "or get the data another way and run `halocal data add FILE|FOLDER`."
        ) from None
    finally:
        logger.disabled = was_disabled
    return path


def copy_in(path: Path, cached: Path) -> Path:
    """Copy a file to `cached`, whole or not at all."""
    try:
        cached.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cached.parent) as folder:
            Path(shutil.copyfile(path, Path(folder) / cached.name)).replace(cached)
    except OSError as error:
        raise DataError(
            f"Cannot write {cached}: {error.strerror}. Set HALOCAL_CACHE to a folder that you can write to."
        ) from None
    return cached
