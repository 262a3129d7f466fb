"""Where long work leaves its results, so that a run that is stopped need not do it again."""

from collections.abc import Callable, Sequence
from typing import Any

from halocal.chains import Checkpoint
from halocal.chains.pool import Pool
from halocal.model.arrays import Array

Arrays = dict[str, Array]


class Cache:
    """This one keeps nothing. A `key` is whatever JSON can hold, and tells one piece of work from another."""

    def map(
        self,
        pool: Pool,
        key: Any,
        function: Callable[[Any, Any], Arrays],
        shared: Any,
        tasks: Sequence[Any],
        piece: str = "",
    ) -> list[Arrays]:
        """`pool.map`, for results that are named arrays. One key may stand for several maps, each a `piece`."""
        return pool.map(function, shared, tasks)

    def arrays(self, key: Any, compute: Callable[[], Arrays]) -> Arrays:
        """What `compute` gives."""
        return compute()

    def value(self, key: Any, compute: Callable[[], Any]) -> Any:
        """What `compute` gives, which JSON must be able to hold."""
        return compute()

    def checkpoint(self, key: Any) -> Checkpoint | None:
        """Where chains may be kept."""
        return None

    def within(self, name: str) -> "Cache":
        """A cache whose keys are apart from this one's."""
        return self


NO_CACHE = Cache()
