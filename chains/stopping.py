"""Stopping cleanly, on a signal or when time is up."""

import signal
import threading
import time
from types import FrameType
from typing import Any, Self

SIGNALS = signal.SIGTERM, signal.SIGUSR1, signal.SIGINT
IMPATIENCE = 1.0  # seconds after which a second Ctrl-C is meant, and not a launcher's echo of the first


class Interrupted(Exception):
    """Work was dropped because a stop was asked for."""


class StopRequest:
    """While entered, SIGTERM, SIGUSR1 and Ctrl-C only set `reason`. A second Ctrl-C stops at once."""

    def __init__(self, max_time: float | None = None) -> None:
        self._deadline = None if max_time is None else time.monotonic() + max_time
        self._reason: str | None = None
        self._asked_at = 0.0
        self._handlers: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._handlers = {number: signal.signal(number, self._handle) for number in SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _handle(self, number: int, _: FrameType | None) -> None:
        if number == signal.SIGINT and self._reason and time.monotonic() > self._asked_at + IMPATIENCE:
            raise KeyboardInterrupt
        self.ask("Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name)

    def ask(self, reason: str) -> None:
        if self._reason is None:
            self._reason, self._asked_at = reason, time.monotonic()

    @property
    def reason(self) -> str | None:
        if self._deadline is not None and time.monotonic() >= self._deadline:
            self.ask("sampler.max_time reached")
        return self._reason

    def check(self) -> None:
        if self.reason:
            raise Interrupted(self.reason)
