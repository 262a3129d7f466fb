"""The files behind the `universal` calibration, pinned by commit and checksum.

They come in three sets: `suites` has the concentrations, `assembly` the same simulations' progenitors and spins, and
`vsmdpl` the main branches of single halos. The target `suites` stands for whichever set holds the kind that is fitted.
"""

import json
import logging
import os
from importlib.resources import files
from pathlib import Path
from urllib.parse import quote

from ..errors import DataError, NotFetched
from .cache import cache_folder, copy_in, download, is_whole

NAME, ASSEMBLY = "suites", "assembly"
HISTOGRAMS_URL = (
    "https://raw.githubusercontent.com/galacticusorg/datasets/"
    "8e0e6bdc8411a4ce2ff33352c5186172d095b7fd/static/darkMatter/"
)
TRANSFER_URL = (
    "https://raw.githubusercontent.com/galacticusorg/galacticus/"
    "0ab8e753dde81ca158c013508a9f49681f00bd41/constraints/pipelines/darkMatter/"
)
BRANCHES_FILE = "vsmdpl_branches.h5"
BRANCHES_URL = (
    "https://raw.githubusercontent.com/trivnguyen/florah/"
    "84e7773347f438b30329da15f3ba062808e41631/tutorials/example_data.h5"
)
BRANCHES_CHECKSUMS = (
    "e2f253a1270b85793e9a8b94c8e78a6ff9d5e47decc413f1060399f236624731",  # the published file
    "c6ac405e407363a56f513f3b89e93b561603d93baf23fab036f6da271a8d67d0",  # an extract of the branches that are fitted
)

log = logging.getLogger("halocal")


def checksums(name: str = NAME) -> dict[str, str]:
    """The SHA-256 of each file of `suites` or `assembly`, by its path within that folder."""
    return dict(json.loads(files(__package__).joinpath(f"{name}.json").read_text("utf-8")))


def absent(name: str, folder: Path) -> dict[str, str]:
    """Those files of a set that a folder lacks, or holds damaged."""
    return {path: digest for path, digest in checksums(name).items() if not is_whole(folder / path, digest)}


def find_suites() -> list[Path]:
    """The cached histograms of concentrations, all of them whole."""
    return _find(NAME)


def find_assembly() -> list[Path]:
    """The cached histograms of progenitors and spins, all of them whole."""
    return _find(ASSEMBLY)


def find_branches() -> Path:
    """The cached main branches of VSMDPL."""
    path = cache_folder() / BRANCHES_FILE
    if not is_whole(path, *BRANCHES_CHECKSUMS):
        raise NotFetched(
            f"VSMDPL's branches are needed, and {path} is missing or damaged. Download them with "
            "`halocal data fetch vsmdpl`, or register a copy with `halocal data add FILE`."
        )
    return path


def fetch_suites(url: str | None = None) -> Path:
    """Download the MultiDark, Symphony and COZMIC concentrations and transfer functions that the cache lacks.

    `url`, or else $HALOCAL_DATA_URL, names a mirror: a copy of the cache, with the folder `suites` in it.
    """
    return _fetch(NAME, url)


def fetch_assembly(url: str | None = None) -> Path:
    """Download the MultiDark and Symphony progenitors and spins that the cache lacks. `url` is a copy of the cache."""
    return _fetch(ASSEMBLY, url)


def fetch_branches(url: str | None = None) -> Path:
    """Download VSMDPL's main branches (Nguyen et al. 2024), unless they are cached. `url` is a copy of the cache."""
    mirror = _mirror(url)
    address = f"{mirror}/{BRANCHES_FILE}" if mirror else BRANCHES_URL
    return download(address, cache_folder() / BRANCHES_FILE, *BRANCHES_CHECKSUMS)


def add_suites(folder: str | Path) -> Path:
    """Copy the suites into the cache from a folder laid out as it is, for machines with no network."""
    return add_set(NAME, Path(folder).expanduser())


def add_set(name: str, folder: Path) -> Path:
    if lacking := absent(name, folder):
        raise DataError(
            f"{folder} is not a copy of the published `{name}`: {len(lacking)} of their {len(checksums(name))} files "
            f"are missing or differ, such as {next(iter(lacking))}. Other data need no adding: use --target FOLDER."
        )
    cached = cache_folder() / name
    for path in absent(name, cached):
        copy_in(folder / path, cached / path)
    return cached


def _find(name: str) -> list[Path]:
    folder = cache_folder() / name
    if lacking := absent(name, folder):
        raise NotFetched(
            f"The target 'suites' needs {len(checksums(name))} files in {folder}, and {len(lacking)} are missing or "
            f"damaged. Download them with `halocal data fetch {name}`, or register a copy with "
            "`halocal data add FOLDER`."
        )
    return [folder / path for path in checksums(name) if not path.startswith("transfer/")]


def _mirror(url: str | None) -> str:
    """The address of a copy of the cache, which may have been named by a folder in it."""
    mirror = (url or os.environ.get("HALOCAL_DATA_URL", "")).rstrip("/")
    return mirror.removesuffix(f"/{NAME}").removesuffix(f"/{ASSEMBLY}")


def _fetch(name: str, url: str | None) -> Path:
    mirror, folder = _mirror(url), cache_folder() / name
    if lacking := absent(name, folder):
        log.info("Fetching %d files into %s", len(lacking), folder)
    for path, digest in lacking.items():
        if mirror:
            address = f"{mirror}/{name}/{quote(path)}"
        elif path.startswith("transfer/"):
            address = TRANSFER_URL + quote(path.removeprefix("transfer/"))
        else:
            address = HISTOGRAMS_URL + quote(path)
        download(address, folder / path, digest)
    return folder
