"""Sharing work among MPI ranks. The first leads and takes its share; the others serve it."""

import pickle
import time
import traceback
from collections.abc import Callable, Sequence
from typing import Any

from .errors import ChainError
from .pool import Pool, Result
from .stopping import StopRequest

TASKS_A_ROUND = 32  # for each thread; a request to stop is seen between rounds
SHARED_KEPT = 3  # objects that each rank remembers, so that they are sent once


class RankPool(Pool):
    def __init__(self, communicator: Any, threads: int) -> None:
        super().__init__(threads)
        self.ranks = communicator.size
        self.bytes_sent = self.bytes_received = 0
        self._communicator = communicator
        self._kept: list[Any] = []  # the same on every rank, the latest last

    def map(self, function: Callable[[Any, Any], Result], shared: Any, tasks: Sequence[Any]) -> list[Result]:
        size = TASKS_A_ROUND * self.ranks * self.threads
        rounds = (tasks[first : first + size] for first in range(0, len(tasks), size))
        return [result for batch in rounds for result in self._round(function, shared, batch)]

    def _round(self, function: Callable[[Any, Any], Result], shared: Any, tasks: Sequence[Any]) -> list[Result]:
        if self.stop:
            self.stop.check()
        place = next((index for index, kept in enumerate(self._kept) if kept is shared), None)
        order = pickle.dumps((function, place, shared if place is None else None))
        shares = [b"", *(pickle.dumps(tasks[rank :: self.ranks]) for rank in range(1, self.ranks))]
        self._remember(place, shared)
        try:
            self._meet()
            self._communicator.bcast(order)
            self._communicator.scatter(shares)
            try:
                first_share: Any = super().map(function, shared, tasks[:: self.ranks])
            except Exception as error:
                first_share = error
            self._meet()
            replies = self._communicator.gather(None)[1:]
        except BaseException:  # in mid-exchange there is no way to tell the others
            traceback.print_exc(limit=0)
            self._communicator.Abort(3)
        self.bytes_sent += len(order) + sum(map(len, shares))
        self.bytes_received += sum(len(reply) for reply, _ in replies)
        for _, reason in replies:
            if reason and self.stop:
                self.stop.ask(reason)
        results: list[Any] = [None] * len(tasks)
        for rank, outcome in enumerate([first_share, *(pickle.loads(reply) for reply, _ in replies)]):
            if isinstance(outcome, Exception):
                raise outcome
            results[rank :: self.ranks] = outcome
        return results

    def serve(self, signals: StopRequest) -> None:
        """Work for the first rank until it is done. Errors and signals go back to it."""
        while True:
            self._meet()
            if (order := self._communicator.bcast(None)) is None:
                return
            share = self._communicator.scatter(None)
            try:
                function, place, shared = pickle.loads(order)
                reply = pickle.dumps(super().map(function, self._remember(place, shared), pickle.loads(share)))
            except Exception as error:
                reply = self._portable(error)
            self._meet()
            self._communicator.gather((reply, signals.reason))

    def dismiss(self) -> None:
        self._meet()
        self._communicator.bcast(None)

    def _remember(self, place: int | None, shared: Any) -> Any:
        self._kept.append(shared if place is None else self._kept.pop(place))
        del self._kept[:-SHARED_KEPT]
        return self._kept[-1]

    def _meet(self) -> None:
        """A barrier that sleeps. MPI's own waits spin, and would take the core from a rank that has work."""
        request, began = self._communicator.Ibarrier(), time.monotonic()
        while not request.Test():
            time.sleep(min((time.monotonic() - began) / 200, 0.001))

    def _portable(self, error: Exception) -> bytes:
        rank = self._communicator.rank
        error.add_note(f"On rank {rank}:\n" + "".join(traceback.format_tb(error.__traceback__)))
        try:
            return pickle.dumps(pickle.loads(pickle.dumps(error)))
        except Exception:
            return pickle.dumps(ChainError(f"Rank {rank} failed with {type(error).__name__}: {error}"))
