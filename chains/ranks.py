"""Sharing work among MPI ranks. The first leads and takes its share; the others serve it.

Tasks are dealt in hands that shrink as the work runs out, and each rank but the first holds one in reserve. So a
fast rank does more, all end together, and none waits for the first to finish a task of its own.
"""

import math
import pickle
import traceback
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from .errors import ChainError
from .messages import Post, Silence
from .pool import Listener, Pool, Result
from .stopping import Interrupted, StopRequest

HANDS_HELD = 2
MOST_IN_HAND = 8  # tasks for each thread; a request to stop is seen between hands
SHARED_KEPT = 3  # objects that each rank remembers, so that they are sent once
WORK, SHARE, LEAVE = range(3)  # the first rank's orders


class RankPool(Pool):
    """On the first rank, a pool of all the ranks. On the others, call `serve`."""

    def __init__(self, communicator: Any, threads: int) -> None:
        super().__init__(threads)
        self.ranks = communicator.size
        self.post = Post(communicator, lambda: self.rank_timeout)
        self._kept: dict[int, Any] = {}  # shared objects by their number, the last used last
        self._shared_count = 0
        self._silence: Silence | None = None

    def map(
        self,
        function: Callable[[Any, Any], Result],
        shared: Any,
        tasks: Sequence[Any],
        on_result: Listener | None = None,
    ) -> list[Result]:
        if self.stop:
            self.stop.check()
        if len(tasks) < 2:
            return super().map(function, shared, tasks, on_result)
        if not self._silence:
            try:
                return self._deal(function, shared, tasks, on_result)
            except Silence as silence:
                self._silence = silence
            except KeyboardInterrupt:  # in mid-exchange there is no way to tell the others
                self.post.abort(3)
        if self.stop:
            self.stop.ask(str(self._silence))
        raise Interrupted(str(self._silence))

    def _share(self, shared: Any) -> int:
        """The number by which every rank knows this object. It is sent if they do not have it."""
        number = next((number for number, kept in self._kept.items() if kept is shared), None)
        if number is not None:
            self._kept[number] = self._kept.pop(number)
            return number
        content = pickle.dumps(shared, pickle.HIGHEST_PROTOCOL)
        number = self._shared_count = self._shared_count + 1
        self._kept = dict([*self._kept.items(), (number, shared)][-SHARED_KEPT:])
        self.post.call_roll((SHARE, list(self._kept), len(content)))
        self.post.broadcast(content)
        return number

    def _deal(
        self, function: Callable[[Any, Any], Any], shared: Any, tasks: Sequence[Any], on_result: Listener | None
    ) -> list[Any]:
        number = self._share(shared)
        results: list[Any] = [None] * len(tasks)
        errors: dict[int, Exception] = {}  # by the first task of the hand
        for_first: deque[slice] = deque()  # the first rank's hands
        dealt = 0

        def deal_to(rank: int) -> None:
            nonlocal dealt
            if errors or dealt == len(tasks):
                return
            rounds = math.ceil((len(tasks) - dealt) / (2 * HANDS_HELD * self.ranks * self.threads))
            size = min(min(rounds, MOST_IN_HAND) * self.threads, math.ceil((len(tasks) - dealt) / self.ranks))
            hand, dealt = slice(dealt, dealt + size), dealt + size
            if rank == 0:
                for_first.append(hand)
                return
            try:
                self.post.ask(rank, (WORK, hand, pickle.dumps((function, number, tasks[hand]))))
            except Exception as error:  # it cannot be pickled
                errors[hand.start] = error

        def record(hand: slice, outcome: list[Any] | Exception) -> None:
            if isinstance(outcome, Exception):
                errors[hand.start] = outcome
                return
            results[hand] = outcome
            if on_result:
                for index, result in enumerate(outcome, hand.start):
                    on_result(index, result)

        others = [*range(1, self.ranks)]
        for rank in [*others, 0, *others * (HANDS_HELD - 1)]:
            deal_to(rank)
        while for_first or self.post.is_expecting:
            if for_first:
                hand = for_first.popleft()
                part = slice(hand.start, min(hand.start + self.threads, hand.stop))
                try:
                    record(part, Pool.map(self, function, shared, tasks[part]))
                except Exception as error:
                    record(part, error)
                if errors:
                    for_first.clear()
                elif part != hand:
                    for_first.appendleft(slice(part.stop, hand.stop))
                else:
                    deal_to(0)
            freed, replies = self.post.collect(wait=not for_first)
            for hand, outcome, reason in replies:
                record(hand, _unpickled(outcome))
                if reason and self.stop:
                    self.stop.ask(reason)
            for rank in freed:
                deal_to(rank)
        if errors:
            raise errors[min(errors)]
        return results

    def serve(self, signals: StopRequest) -> None:
        """Work for the first rank until it is done. Errors and signals go back to it."""
        while True:
            kind, *details = self.post.next_order()
            if kind == WORK:
                hand, work = details
                self.post.reply((hand, self._outcome(work), signals.reason))
                continue
            self.post.reply(None)
            if kind == LEAVE:
                return self.post.finish()
            (*older, newest), size = details
            self._kept = {number: self._kept[number] for number in older}
            self._kept[newest] = _unpickled(self.post.broadcast(bytearray(size)))

    def _outcome(self, work: bytes) -> bytes:
        try:
            function, number, tasks = pickle.loads(work)
            if isinstance(self._kept[number], Exception):
                raise self._kept[number]
            return pickle.dumps(super().map(function, self._kept[number], tasks), pickle.HIGHEST_PROTOCOL)
        except Exception as error:
            error.add_note(f"On rank {self.post.rank}:\n" + "".join(traceback.format_tb(error.__traceback__)))
            try:
                return pickle.dumps(pickle.loads(pickle.dumps(error)))
            except Exception:
                return pickle.dumps(ChainError(f"Rank {self.post.rank} failed with {type(error).__name__}: {error}"))

    def dismiss(self) -> None:
        """Send the other ranks home. With one of them frozen, only an abort can end the job."""
        try:
            if not self._silence:
                self.post.call_roll((LEAVE,))
                return self.post.finish()
        except Silence:
            pass
        self.post.abort(3)


def _unpickled(content: bytes | bytearray) -> Any:
    """The object, or the error that reading it gave."""
    try:
        return pickle.loads(content)
    except Exception as error:
        return error
