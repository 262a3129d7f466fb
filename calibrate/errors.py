"""The exceptions for input that cannot be used, and for work that stopped early."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file or key, the cause and the mend."""


class Unfinished(RuntimeError):
    """A fit that other work needs stopped before it converged. It can be resumed."""


def nearest(name: str, valid: Iterable[str]) -> str:
    """The valid name most like a mistyped one."""
    spellings = {candidate.lower(): candidate for candidate in valid}
    return spellings[get_close_matches(name.lower(), spellings, n=1, cutoff=0)[0]]
