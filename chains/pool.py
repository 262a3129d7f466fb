"""Sharing work among the threads of one process."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from .stopping import StopRequest

Result = TypeVar("Result")


class Pool:
    """Maps a function over tasks. While `stop` is set, a request to stop raises `Interrupted` between tasks."""

    ranks = 1

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self.stop: StopRequest | None = None
        self._executor = ThreadPoolExecutor(threads)
        # Freeing one large block makes glibc keep smaller ones, and not fault their pages in again for each task.
        np.empty(30_000_000, np.uint8)

    def map(self, function: Callable[[Any, Any], Result], shared: Any, tasks: Sequence[Any]) -> list[Result]:
        """`function(shared, task)` for each task, in order. `shared` must never change: ranks keep a copy."""

        def work(task: Any) -> Result:
            if self.stop:
                self.stop.check()
            return function(shared, task)

        return list(map(work, tasks) if self.threads == 1 else self._executor.map(work, tasks))

    def close(self) -> None:
        self._executor.shutdown(cancel_futures=True)
