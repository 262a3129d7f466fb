"""Messages between the first MPI rank and the others, with a watch for a rank that has frozen.

Nothing here blocks inside MPI. Its own waits spin, which takes the core from a rank that has work, and never end
if the other side is frozen.
"""

import logging
import math
import os
import pickle
import socket
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import Any, NoReturn

log = logging.getLogger("halocal")

MESSAGE, PULSE = range(2)  # tags
PIECE = 2**30  # bytes; MPI counts in 32 bits
LONGEST_SLEEP, LONGEST_TICK = 0.001, 1.0  # seconds
WARNING_AFTER = 120.0  # seconds of silence, or half of the limit if that is sooner
PULSE_INTERVAL = 0.5  # seconds between the first rank's signs of life, which the second rank watches


class Silence(Exception):
    """A rank has said nothing for longer than the limit."""


class Post:
    """Orders go from the first rank, and each gets one reply. `limit` gives the longest silence allowed, in seconds."""

    def __init__(self, communicator: Any, limit: Callable[[], float]) -> None:
        from mpi4py import MPI

        self.rank, self.bytes_moved = communicator.rank, 0
        self._mpi, self._communicator, self._limit = MPI, communicator, limit
        self._hosts = communicator.allgather(socket.gethostname())
        self._sending: list[Any] = []
        self._arriving: list[tuple[int, Any, bytearray]] = []  # the sender, the request and its buffer
        self._owed: Counter[int] = Counter()  # replies, by rank
        self._heard: dict[int, float] = {}  # when each rank that is awaited was last heard from, on `_clock`
        self._warned: set[int] = set()
        self._clock, self._ticked_at, self._checked_at = 0.0, time.monotonic(), 0.0
        self._turn, self._ended = threading.RLock(), threading.Event()  # one thread at a time may call MPI
        self._limit_told = math.inf
        self._pulsing = self.rank == 0 and MPI.Query_thread() >= MPI.THREAD_SERIALIZED
        if self._pulsing:
            threading.Thread(target=self._pulse, daemon=True).start()

    @property
    def is_expecting(self) -> bool:
        """Whether any reply is still to come."""
        return bool(self._owed)

    def ask(self, rank: int, order: Any) -> None:
        """Send an order, without waiting."""
        self._send(rank, order)
        self._beat()
        self._expect(rank)

    def collect(self, wait: bool) -> tuple[list[int], list[Any]]:
        """The ranks whose replies have begun to arrive, and the replies that have arrived whole."""
        began = time.monotonic()
        while True:
            senders, whole = self._receive()
            for rank, _ in whole:
                self._owed[rank] -= 1
                if not self._owed[rank]:
                    del self._owed[rank], self._heard[rank]
            self._watch(self._limit())
            if senders or whole or not (wait and self._owed):
                return senders, [reply for _, reply in whole]
            self._rest(began)

    def call_roll(self, order: Any) -> None:
        """Send every other rank an order, and wait until all have replied."""
        for rank in range(1, len(self._hosts)):
            self.ask(rank, order)
        self._await_all()

    def broadcast(self, content: bytes | bytearray) -> bytes | bytearray:
        """Fill every other rank's `content` with the first's. All call this together."""
        view = memoryview(content)
        with self._turn:
            pieces = [self._communicator.Ibcast(view[first : first + PIECE]) for first in range(0, len(view), PIECE)]
            self._sending += pieces
        self.bytes_moved += len(view)
        if self.rank == 0:
            for rank in range(1, len(self._hosts)):
                self._expect(rank)
            self._await_all()
        else:
            while not self._mpi.Request.Testall(pieces):
                self._watch_first()
                os.sched_yield()
            self.reply(None)
        return content

    def next_order(self) -> Any:
        """Wait for the first rank's next order."""
        began = time.monotonic()
        while not (whole := self._receive(most=1)[1]):
            self._watch_first()
            self._rest(began)
        return whole[0][1]

    def reply(self, reply: Any) -> None:
        """Answer the first rank, without waiting."""
        self._send(0, reply)

    def finish(self) -> None:
        """End the exchange, leaving no message in flight."""
        with self._turn:
            self._ended.set()
            if self.rank == 0:
                self._send(1, None, PULSE)
        while self.rank == 1 and self._communicator.recv(source=0, tag=PULSE) is not None:
            pass
        self._mpi.Request.Waitall(self._sending)

    def abort(self, status: int) -> NoReturn:
        """End every rank at once."""
        sys.stdout.flush()
        sys.stderr.flush()
        time.sleep(0.2)  # a launcher drops the output that it has not passed on yet
        with self._turn:
            self._communicator.Abort(status)
        raise SystemExit(status)

    def _send(self, rank: int, message: Any, tag: int = MESSAGE) -> None:
        content = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        with self._turn:
            self._sending.append(self._communicator.Isend(content, rank, tag))
            self.bytes_moved += len(content)

    def _expect(self, rank: int) -> None:
        self._owed[rank] += 1
        self._heard.setdefault(rank, self._tick())

    def _await_all(self) -> None:
        while self._owed:
            self.collect(wait=True)

    def _receive(self, most: int | None = None) -> tuple[list[int], list[tuple[int, Any]]]:
        """The senders of messages that have begun to arrive, and up to `most` that are whole, with their senders."""
        status, senders, whole = self._mpi.Status(), [], []
        with self._turn:
            if self._mpi.Request.Testall(self._sending):
                self._sending.clear()
            # A probe that finds nothing may itself bring a message in, so one miss is not enough.
            while message := self._probe(status) or self._probe(status):
                content = bytearray(status.Get_count())
                self._arriving.append((status.source, message.Irecv(content), content))
                senders.append(status.source)
                self.bytes_moved += len(content)
            for entry in self._arriving[:most]:
                rank, request, content = entry
                if request.Test():
                    self._arriving = [other for other in self._arriving if other is not entry]
                    whole.append((rank, pickle.loads(content)))
        for rank in self._heard.keys() & senders:
            self._hear(rank)
        return senders, whole

    def _probe(self, status: Any) -> Any:
        return self._communicator.Improbe(self._mpi.ANY_SOURCE, MESSAGE, status)

    def _rest(self, began: float) -> None:
        """Sleep for a small share of the wait so far, unless a long message needs this rank to keep it moving."""
        if self._arriving:
            os.sched_yield()
        else:
            time.sleep(min((time.monotonic() - began) / 100, LONGEST_SLEEP))

    def _pulse(self) -> None:
        while not self._ended.wait(PULSE_INTERVAL):
            self._beat(due=True)

    def _beat(self, due: bool = False) -> None:
        """A sign of life also tells the second rank the limit, so one goes as soon as that changes."""
        with self._turn:
            if self._pulsing and not self._ended.is_set() and (due or self._limit() != self._limit_told):
                self._limit_told = self._limit()
                self._send(1, self._limit_told, PULSE)

    def _watch_first(self) -> None:
        """On the second rank: end the job if the first has frozen. Its checkpoints are whole at every moment."""
        if self.rank != 1:
            return
        while self._communicator.Iprobe(0, PULSE):
            self._limit_told = self._communicator.recv(source=0, tag=PULSE)
            self._hear(0)
        try:
            self._watch(self._limit_told)
        except Silence:
            self.abort(3)

    def _hear(self, rank: int) -> None:
        self._heard[rank] = self._tick()
        self._warned.discard(rank)

    def _tick(self) -> float:
        """A clock that skips long gaps, so that a job that was suspended whole finds no rank silent."""
        now = time.monotonic()
        self._clock, self._ticked_at = self._clock + min(now - self._ticked_at, LONGEST_TICK), now
        return self._clock

    def _watch(self, limit: float) -> None:
        if self._tick() - self._checked_at < 0.1:
            return
        self._checked_at = self._clock
        for rank, heard in self._heard.items():
            silent = self._clock - heard
            if silent < min(WARNING_AFTER, limit / 2):
                continue
            news = f"{rank} on {self._hosts[rank]} has been silent for {silent:.0f} s"
            if silent > limit:
                log.error("Rank %s, so the job stops. Resume it, with a higher sampler.rank_timeout if need be.", news)
                raise Silence(f"rank {news}")
            if rank not in self._warned:
                log.warning("Rank %s. The job stops at %g s (sampler.rank_timeout).", news, limit)
                self._warned.add(rank)
