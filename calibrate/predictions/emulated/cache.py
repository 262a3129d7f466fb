"""Finding an emulator: among those shipped, in the user's cache, or else by training it.

One is used only if it has the calibration's key, and if today's code gives its fingerprint. For a shipped one that
goes without saying while the code is unedited, so no tree is grown.
"""

import hashlib
import io
import sys
import threading
import time
from collections.abc import Iterator
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from halocal.chains.files import write_atomically
from halocal.data.published.cache import cache_folder
from halocal.model import COCO
from halocal.model.arrays import Array
from halocal.model.registry import split_name

from ...config.names import UNIVERSAL
from ...outputs.text import printable
from ..calibration import Calibration, load_calibration
from ..growing import Grower
from ..selection import relaxation_time
from ..warning import warn
from .design import Domain
from .network import Network
from .sources import RECORD, is_as_shipped, record_sources
from .training import COSMOLOGIES, Emulator, fingerprint, train

FORMAT = 1
SHIPPED = {True: RECORD.with_name("relaxed.npz"), False: RECORD.with_name("all.npz")}
SHIPPED_COSMOLOGIES = 3 * COSMOLOGIES
ROUNDING = 1e-4  # by which processors may differ in a fingerprint

_known: dict[tuple[str, str], list[Emulator]] = {}  # those that this process has checked or trained
_finding = threading.Lock()  # so that threads which want one emulator do not each train it


@lru_cache(maxsize=32)
def content_key(calibration: Calibration, relaxed: bool) -> str:
    """A hash of the model's name, its parameters and its trees. Numbers lose the digits in which processors differ."""
    names = sorted(calibration.points[0])
    numbers = [point[name] for point in calibration.points for name in names]
    numbers += [calibration.resolution, relaxed * float(relaxation_time(COCO, 0.0))]
    path, model = split_name(calibration.model_name)
    words = FORMAT, path is None, model, calibration.profile, calibration.seed, calibration.environment, names
    return hashlib.sha256(repr(words).encode() + np.array(numbers, "<f4").tobytes()).hexdigest()[:24]


def find_emulator(grower: Grower, relaxed: bool, progress: bool) -> Emulator:
    """The first that covers the grower's cosmology."""
    calibration, cosmology = grower.calibration, grower.cosmology
    key, lacking = content_key(calibration, relaxed), None
    with _finding:
        known = _known.setdefault((key, calibration.model_identity), [])
        for emulator in _candidates(calibration, relaxed, known):
            if not (lacking := emulator.domain.lacks(cosmology)):
                return emulator
        folder = cache_folder() / "emulators"
        cause = f"this {lacking} is unlike those it was trained on" if lacking else "none fits this model as it stands"
        print(
            f"Training an emulator of {printable(calibration.name)} for {'relaxed' if relaxed else 'all'} halos, since "
            f"{cause}. That takes a few minutes. It serves other cosmologies too, and is kept in {folder}.",
            file=sys.stderr,
            flush=True,
        )
        known.append(train(grower, relaxed, cosmology, progress))
        try:
            write_emulator(folder / f"{key}-{time.time_ns()}.npz", key, known[-1])
        except OSError as error:
            warn(
                f"The emulator cannot be kept in {folder} ({error.strerror}), so the next program will train it "
                "again. Set HALOCAL_CACHE to a folder that you can write to."
            )
        return known[-1]


def _candidates(calibration: Calibration, relaxed: bool, known: list[Emulator]) -> Iterator[Emulator]:
    """Those that are known, and then those on disk, the oldest first. These are added to `known`."""
    yield from known
    key, today = content_key(calibration, relaxed), cache(partial(fingerprint, calibration, relaxed))
    shipped = None if known else read_emulator(SHIPPED[relaxed], key)
    if shipped and (is_as_shipped() or is_same(shipped.fingerprint, today())):
        known.append(shipped)
        yield shipped
    for path in sorted((cache_folder() / "emulators").glob(f"{key}-*.npz")):
        emulator = read_emulator(path, key)
        if not emulator or any(np.array_equal(emulator.domain.spectra, other.domain.spectra) for other in known):
            continue
        if is_same(emulator.fingerprint, today()):
            known.append(emulator)
            yield emulator


def is_same(stored: Array, found: Array) -> bool:
    """Whether two fingerprints agree. Rounding may swap two trees in order, and so change the sample at one point."""
    return stored.shape == found.shape and int((~(np.abs(stored - found) < ROUNDING)).any(axis=1).sum()) <= 1


def read_emulator(path: Path, key: str | None = None) -> Emulator | None:
    """None if the file is missing, damaged or has another key than this."""
    try:
        with np.load(io.BytesIO(path.read_bytes())) as file:
            arrays = dict(file)
        if str(arrays.pop("checksum")) != _checksum(arrays) or key not in (None, str(arrays["key"])):
            return None
    except Exception:  # damage shows as any of a dozen errors, from zipfile, zlib and NumPy
        return None
    band = Network(arrays["band_inner"], arrays["band_outer"]) if "band_inner" in arrays else None
    domain = Domain._make(arrays[name] for name in Domain._fields)
    return Emulator(Network(arrays["inner"], arrays["outer"]), band, domain, arrays["fingerprint"])


def write_emulator(path: Path, key: str, emulator: Emulator) -> None:
    """Whole or not at all, so other processes may read the folder meanwhile."""
    arrays: dict[str, Any] = {"key": np.array(key), "fingerprint": emulator.fingerprint}
    arrays |= emulator.distribution._asdict() | emulator.domain._asdict()
    if emulator.band:
        arrays |= {"band_inner": emulator.band.inner, "band_outer": emulator.band.outer}
    content = io.BytesIO()
    np.savez_compressed(content, checksum=_checksum(arrays), **arrays)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, content.getvalue())


def _checksum(arrays: dict[str, Array]) -> str:
    parts = [f"{name}{array.dtype.str}{array.shape}".encode() + array.tobytes() for name, array in arrays.items()]
    return hashlib.sha256(b"".join(sorted(parts))).hexdigest()


def ship(cosmologies: int | None = None, threads: int | None = None) -> None:
    """Bring the shipped emulators up to date, and record the code that they belong to.

    One is trained again if the trees' results have changed, or if a number of `cosmologies` is given.
    """
    calibration = load_calibration(UNIVERSAL)
    for relaxed, path in SHIPPED.items():
        emulator, key = read_emulator(path), content_key(calibration, relaxed)
        if cosmologies or not (emulator and is_same(emulator.fingerprint, fingerprint(calibration, relaxed))):
            grower = Grower(calibration, COCO, threads)
            emulator = train(grower, relaxed, None, True, cosmologies or SHIPPED_COSMOLOGIES)
        elif read_emulator(path, key):
            continue
        write_emulator(path, key, emulator)
        print(f"Wrote {path}")
    record_sources()
    print(f"Wrote {RECORD}")
