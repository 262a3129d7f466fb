"""Telling, by their formats, what files hold besides concentrations."""

import os
from pathlib import Path

from .errors import DataError
from .files.hdf5 import is_hdf5, open_hdf5
from .histories.load import holds_histories
from .published.galacticus import holds_progenitors, holds_spins
from .settings import TargetSettings
from .sources import files_below

_PUBLISHED = {"progenitors": holds_progenitors, "spins": holds_spins}


def other_kinds(settings: TargetSettings) -> list[str]:
    """Values of `target.kinds`, other than "concentrations", that the source has files for."""
    source, found = Path(os.path.expanduser(str(settings.source))), set()  # noqa: PTH111, since it never raises
    try:
        for path in files_below(source) if os.path.isdir(source) else [source] * os.path.isfile(source):  # noqa: PTH112, PTH113
            if is_hdf5(path):
                with open_hdf5(path) as file:
                    found |= {kind for kind, holds in _PUBLISHED.items() if holds(file)}
        return sorted(found) + ["halos"] * holds_histories(settings)
    except DataError:  # the reader of its concentrations says what is wrong with it
        return []
