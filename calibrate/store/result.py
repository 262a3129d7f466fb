"""Other names for what `snapshot` holds."""

from .snapshot import Snapshot as Result
from .snapshot import take_snapshot as status

__all__ = ["Result", "status"]
