"""The target `suites`: the files behind the `universal` calibration, pinned by commit and checksum."""

import json
import os
from importlib.resources import files
from pathlib import Path
from urllib.parse import quote

from ..errors import DataError
from .cache import cache_folder, copy_in, download, is_whole

NAME = "suites"
HISTOGRAMS_URL = (
    "https://raw.githubusercontent.com/galacticusorg/datasets/"
    "8e0e6bdc8411a4ce2ff33352c5186172d095b7fd/static/darkMatter/"
)
TRANSFER_URL = (
    "https://raw.githubusercontent.com/galacticusorg/galacticus/"
    "0ab8e753dde81ca158c013508a9f49681f00bd41/constraints/pipelines/darkMatter/"
)


def checksums() -> dict[str, str]:
    """The SHA-256 of each file, by its path within the folder."""
    return dict(json.loads(files(__package__).joinpath("manifest.json").read_text("utf-8")))


def _absent(folder: Path) -> dict[str, str]:
    return {name: digest for name, digest in checksums().items() if not is_whole(folder / name, digest)}


def find_suites() -> list[Path]:
    """The cached histograms, all of them whole."""
    folder = cache_folder() / NAME
    if absent := _absent(folder):
        raise DataError(
            f"The target 'suites' needs {len(checksums())} files in {folder}, and {len(absent)} are missing or "
            "damaged. Download them with `halocal data fetch suites`, or register a copy with "
            "`halocal data add FOLDER`."
        )
    return [folder / name for name in checksums() if not name.startswith("transfer/")]


def fetch_suites(url: str | None = None) -> Path:
    """Download the MultiDark, Symphony and COZMIC histograms and transfer functions that the cache lacks.

    `url`, or else $HALOCAL_DATA_URL, names a mirror: a copy of the cache, with the folder `suites` in it.
    """
    mirror = url or os.environ.get("HALOCAL_DATA_URL")
    folder = cache_folder() / NAME
    for name, digest in _absent(folder).items():
        if mirror:
            address = f"{mirror.rstrip('/').removesuffix('/' + NAME)}/{NAME}/{quote(name)}"
        elif name.startswith("transfer/"):
            address = TRANSFER_URL + quote(name.removeprefix("transfer/"))
        else:
            address = HISTOGRAMS_URL + quote(name)
        download(address, folder / name, digest)
    return folder


def add_suites(folder: str | Path) -> Path:
    """Copy the suites into the cache from a folder laid out as it is, for machines with no network."""
    folder = Path(folder).expanduser()
    if absent := _absent(folder):
        raise DataError(
            f"{folder} is not a copy of the suites: {len(absent)} of their {len(checksums())} files are missing or "
            f"differ, such as {next(iter(absent))}. Other data need no adding: use --target FOLDER."
        )
    cached = cache_folder() / NAME
    for name in _absent(cached):
        copy_in(folder / name, cached / name)
    return cached
