"""COCO (Hellwing et al. 2016; Benson, Ludlow & Cole 2019): its published values, summary and download."""

import hashlib
import os
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

from halocal.model.cosmology import COCO

from ..errors import DataError
from ..facts import COSMOLOGY_KEYS, Facts
from ..files.text import checksum
from ..histogram import Histogram
from .cache import cache_folder, copy_in, download, is_whole

FILE_NAME = "concentrationDistributionCocoCDM.hdf5"
URL = (
    "https://raw.githubusercontent.com/galacticusorg/datasets/"
    f"8e0e6bdc8411a4ce2ff33352c5186172d095b7fd/static/darkMatter/{FILE_NAME}"
)
CHECKSUM = "560938510e35cae16d43aa1a2d70500f67737489f1c893174dd81396c4356b4f"
FIRST_BIN_CHECKSUM = "40a4fa19fc9c16ed45104fd172f5467393ad5c127da41930883be5565f55336f"

# Maximum-likelihood fits of one or two normal distributions in log10 c200c to the histograms: lower edge
# in log10 M200c, halos, core mean, core sd, tail fraction, tail mean, tail sd.
_SUMMARY = (
    (9.4024, 10068, 1.0829, 0.1063, 0.1974, 1.0878, 0.2648),
    (9.9024, 4471, 1.0486, 0.0966, 0.1683, 0.9944, 0.2177),
    (10.4024, 1557, 1.0151, 0.0890, 0.1629, 0.9432, 0.1797),
    (10.9024, 543, 0.9798, 0.0891, 0.0527, 0.8896, 0.1861),
    (11.4024, 178, 0.9649, 0.0841, 0.1603, 0.8159, 0.1214),
    (11.9024, 64, 0.8891, 0.0874, 0.0, 0.0, 1.0),
    (12.4024, 18, 0.8944, 0.0934, 0.0, 0.0, 1.0),
)
SUMMARY_CHECKSUM = hashlib.sha256(repr(_SUMMARY).encode()).hexdigest()


def offer_published_values(facts: Facts) -> None:
    published = {
        "mass_definition": "200c",
        "redshift": 0.0,
        "particle_mass": 1.612e5,
        "relaxation_time": 3.7,
        "noise": "coco",
    }
    facts.identity["concentration_kind"] = "profile"
    for key, value in (published | {key: getattr(COCO, key) for key in COSMOLOGY_KEYS}).items():
        facts.offer(key, value)


def expand_summary(facts: Facts) -> Histogram:
    """Expected counts on COCO's own bins."""
    from scipy.special import ndtr

    offer_published_values(facts)
    facts.note(
        "This is a summary of COCO: expected counts from fits to its histograms. "
        "For the histograms themselves, run `halocal data fetch` and use the target `coco`."
    )
    lower, halos, core_mean, core_sd, tail, tail_mean, tail_sd = np.array(_SUMMARY).T[:, :, None]
    edges = np.linspace(0, 2, 41)
    below = (1 - tail) * ndtr((edges - core_mean) / core_sd) + tail * ndtr((edges - tail_mean) / tail_sd)
    shares = np.diff(below)
    counts = halos * shares / shares.sum(axis=1, keepdims=True)
    return Histogram(np.hstack([lower, lower + 0.5]).round(4), edges, counts)


def _cached_path() -> Path:
    return cache_folder() / FILE_NAME


def find_coco() -> Path:
    """The cached histograms."""
    path = _cached_path()
    if is_whole(path, CHECKSUM):
        return path
    state = "is damaged" if os.path.lexists(path) else "is not there"
    raise DataError(
        f"The target 'coco' needs the COCO histograms, and {path} {state}. Download them with "
        f"`halocal data fetch`, or register a copy of {FILE_NAME} with `halocal data add FILE`. "
        "The target 'coco-summary' needs no file."
    )


def fetch_coco(url: str | None = None) -> Path:
    """Download the histograms into the cache, unless they are there.

    `url`, or else $HALOCAL_DATA_URL, names a mirror: the file itself, or its folder with a final slash.
    """
    url = url or os.environ.get("HALOCAL_DATA_URL") or URL
    if url.endswith("/") or not urlsplit(url).path:
        url = f"{url.rstrip('/')}/{FILE_NAME}"
    return download(url, _cached_path(), CHECKSUM)


def add_coco(path: str | Path) -> Path:
    """Copy the histograms into the cache, for machines with no network."""
    path = Path(path).expanduser()
    if (found := checksum(path)) != CHECKSUM:
        raise DataError(
            f"{path} is not {FILE_NAME}: its SHA-256 checksum is {found}, not {CHECKSUM}. "
            f"The file is at {URL}. Other data need no adding: use --target FILE."
        )
    return copy_in(path, _cached_path())
