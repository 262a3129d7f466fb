"""Sharing work among the threads of one process."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from .stopping import StopRequest

Result = TypeVar("Result")
Listener = Callable[[int, Any], None]  # takes the index of a task, and its result


class Pool:
    """Maps a function over tasks. While `stop` is set, a request to stop raises `Interrupted` between tasks."""

    ranks = 1
    rank_timeout = 1800.0  # seconds for which a rank may be silent, where there are ranks

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self.stop: StopRequest | None = None
        self._executor = ThreadPoolExecutor(threads)
        # Freeing one large block makes glibc keep smaller ones, and not fault their pages in again for each task.
        np.empty(30_000_000, np.uint8)

    def map(
        self,
        function: Callable[[Any, Any], Result],
        shared: Any,
        tasks: Sequence[Any],
        on_result: Listener | None = None,
    ) -> list[Result]:
        """`function(shared, task)` for each task, in order. `shared` must never change: ranks keep a copy.

        `on_result` is told of each as it arrives, one at a time and in any order, while the others are worked on.
        """
        results: list[Any] = [None] * len(tasks)
        errors: dict[int, BaseException] = {}
        waiting, turn, telling = iter(range(len(tasks))), threading.Lock(), threading.Lock()

        def work() -> None:
            """Take the next task until none is left, so that uneven tasks even out."""
            while not errors:
                with turn:
                    index = next(waiting, None)
                if index is None:
                    return
                try:
                    if self.stop:
                        self.stop.check()
                    results[index] = function(shared, tasks[index])
                    if on_result:
                        with telling:
                            on_result(index, results[index])
                except BaseException as error:
                    errors[index if isinstance(error, Exception) else -1] = error

        helpers = [self._executor.submit(work) for _ in range(min(self.threads, len(tasks)) - 1)]
        work()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        if errors:
            raise errors[min(errors)]
        return results

    def close(self) -> None:
        """End the threads."""
        self._executor.shutdown(cancel_futures=True)
