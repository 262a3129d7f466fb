"""What goes wrong with a target, in words meant for its owner."""

import difflib
from collections.abc import Iterable


class DataError(Exception):
    """A file or setting cannot be used. The message names it, the cause and the mend."""


class MissingKeys(DataError):
    """Neither the file nor the settings give `keys`."""

    def __init__(self, message: str, keys: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.keys = tuple(keys)


class NotFetched(DataError):
    """The cache lacks published data."""


class NothingLeft(DataError):
    """The cuts leave no mass bin."""


def suggestion(name: str, valid: Iterable[str]) -> str:
    """A sentence offering the nearest valid name, with a leading space, or nothing."""
    spelled = {each.lower(): each for each in valid}
    nearest = difflib.get_close_matches(name.lower(), spelled, n=1)
    return f" Did you mean '{spelled[nearest[0]]}'?" if nearest else ""
