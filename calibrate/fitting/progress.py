"""Progress on standard error: one live line on a terminal, and plain lines in a log file."""

import logging
import math
import sys
import time
from types import TracebackType
from typing import TYPE_CHECKING, Self

from halocal.chains import Progress

from ..outputs.text import printable

if TYPE_CHECKING:
    from rich.live import Live

log = logging.getLogger("halocal")

SECONDS_BETWEEN_LINES = 5.0


def progress_line(progress: Progress) -> str:
    def number(value: float | None, form: str) -> str:
        return format(value, form) if value is not None and math.isfinite(value) else "?"

    return (
        f"step {progress.step}  acceptance {number(progress.acceptance, '.2f')}  "
        f"R-hat {number(progress.r_hat, '.3f')}  ESS {number(progress.ess, '.0f')}  "
        f"outliers {len(progress.outliers)}  time left {number(progress.seconds_left, '.0f')} s"
    )


class Display(logging.Handler):
    """Shows the package's log messages and the sampler's progress while it is entered."""

    def __init__(self, enabled: bool = True) -> None:
        super().__init__()
        self._enabled = enabled
        self._live: Live | None = None
        self._last_line = -math.inf
        self._unshown = ""

    def __enter__(self) -> Self:
        self._level = log.level
        if self._enabled:
            log.addHandler(self)
            log.setLevel(logging.INFO)
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.finish()
        log.removeHandler(self)
        log.setLevel(self._level)

    def emit(self, record: logging.LogRecord) -> None:
        print(
            "Warning: " * (record.levelno >= logging.WARNING) + printable(record.getMessage(), "\n"),
            file=sys.stderr,
            flush=True,
        )

    def report(self, progress: Progress) -> None:
        if not self._enabled:
            return
        line = progress_line(progress)
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.live import Live
            from rich.text import Text

            if self._live is None:
                self._live = Live(console=Console(stderr=True))
                self._live.start()
            self._live.update(Text(line))
        elif time.monotonic() - self._last_line >= SECONDS_BETWEEN_LINES:
            self._last_line, self._unshown = time.monotonic(), ""
            log.info(line)
        else:
            self._unshown = line

    def finish(self) -> None:
        if self._live is not None:
            self._live.stop()
        if self._unshown:
            log.info(self._unshown)
        self._live, self._unshown = None, ""
