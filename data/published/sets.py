"""The published sets of data by name, as `halocal data fetch` and `halocal data add` know them."""

import os
from pathlib import Path

from ..errors import DataError, suggestion
from . import manifest
from .cache import cache_folder, copy_in, is_whole
from .coco import add_coco, fetch_coco

FETCHERS = {
    "coco": fetch_coco,
    manifest.NAME: manifest.fetch_suites,
    manifest.ASSEMBLY: manifest.fetch_assembly,
    "vsmdpl": manifest.fetch_branches,
}
GROUPS = {"universal": (manifest.NAME, manifest.ASSEMBLY, "vsmdpl"), "all": tuple(FETCHERS)}


def fetch_data(name: str, url: str | None = None) -> dict[str, Path]:
    """Download published data into the cache, and say where each set is.

    `name` is "coco", "suites" (concentrations), "assembly" (progenitors and spins), "vsmdpl" (single halos),
    "universal" (the last three, which that fit needs) or "all". `url`, or else $HALOCAL_DATA_URL, names a mirror:
    a copy of the cache.
    """
    if name not in (names := [*FETCHERS, *GROUPS]):
        raise DataError(f"There is no data set '{name}' to fetch.{suggestion(name, names)} Give {', '.join(names)}.")
    if name in GROUPS and (mirror := url or os.environ.get("HALOCAL_DATA_URL")):
        url = mirror.rstrip("/") + "/"  # without the slash, it would name COCO's file itself
    return {each: FETCHERS[each](url) for each in GROUPS.get(name, [name])}


def add_data(path: str | Path) -> dict[str, Path]:
    """Copy published data into the cache from a file or a folder, for machines with no network.

    Each set is known by its checksums. The result says where those that were found now are.
    """
    path = Path(path).expanduser()
    if is_whole(path, *manifest.BRANCHES_CHECKSUMS):
        return {"vsmdpl": copy_in(path, cache_folder() / manifest.BRANCHES_FILE)}
    if not os.path.isdir(path):  # noqa: PTH112, since it never raises
        return {"coco": add_coco(path)}
    names = manifest.NAME, manifest.ASSEMBLY
    held = [name for name in names if any(os.path.lexists(path / each) for each in manifest.checksums(name))]
    whole = [name for name in held if not manifest.absent(name, path)]
    return {name: manifest.add_set(name, path) for name in whole or held or names}
