"""Telling, by their formats, what files hold besides concentrations."""

from contextlib import suppress
from pathlib import Path

from .errors import DataError
from .files.hdf5 import is_hdf5, open_hdf5
from .histories.diffmah import is_diffmah
from .histories.florah import is_florah
from .histories.load import BRANCHES
from .load import source_kind
from .published.galacticus import holds_progenitors, holds_spins
from .settings import TargetSettings
from .sources import files_below, locate
from .trees import holds_trees


def other_kinds(settings: TargetSettings) -> list[str]:
    """Values of `target.kinds`, other than "concentrations", that a file or folder has data for."""
    if settings.source == BRANCHES:
        return ["halos"]
    with suppress(DataError, OSError):  # the reader of its concentrations says what is wrong with it
        source = Path(str(settings.source))
        paths = files_below(source) if source.is_absolute() and source.is_dir() else [locate(settings)]
        return sorted({kind for path in paths if (kind := _kind(path))})
    return []


def _kind(path: Path) -> str | None:
    if is_hdf5(path):
        with open_hdf5(path) as file:
            if holds_progenitors(file) or holds_spins(file):
                return "spins" if holds_spins(file) else "progenitors"
    return "halos" if is_florah(path) or is_diffmah(path) or (holds_trees(path) and not _is_snapshot(path)) else None


def _is_snapshot(path: Path) -> bool:
    """A halo list of consistent-trees has the columns of its trees."""
    with suppress(DataError):
        return source_kind(TargetSettings(source=str(path))) == "catalogue"
    return False
