"""Where long work leaves its results, so that a run that is stopped need not do it again."""

from collections.abc import Callable, Sequence
from typing import Any

from halocal.chains import Checkpoint
from halocal.chains.pool import Pool
from halocal.model.arrays import Array


class Keeper:
    """This one keeps nothing. A `key` is whatever JSON can hold, and tells one piece of work from another."""

    def map(
        self,
        pool: Pool,
        key: Any,
        function: Callable[[Any, Any], Array],
        shared: Any,
        tasks: Sequence[Any],
        piece: str = "",
    ) -> list[Array]:
        """`pool.map`, for results that are arrays. One key may stand for several maps, each a `piece`."""
        return pool.map(function, shared, tasks)

    def value(self, key: Any, compute: Callable[[], Any]) -> Any:
        """What `compute` gives, which JSON must be able to hold."""
        return compute()

    def checkpoint(self, key: Any) -> Checkpoint | None:
        """Where chains may be kept."""
        return None

    def within(self, name: str) -> "Keeper":
        """A keeper whose keys are apart from this one's."""
        return self


FORGETFUL = Keeper()
