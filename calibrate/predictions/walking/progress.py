"""How much of a box is done: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

SECONDS_BETWEEN_LINES = 10.0


@contextmanager
def progress_bar(is_shown: bool, is_live: bool) -> Iterator[Callable[[float], None]]:
    """A function that takes each further share of the work. Only a bar that `is_live` redraws itself."""
    if is_shown and is_live:
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), redirect_stdout=False) as bar:
            task = bar.add_task("Walking", total=1.0)
            yield lambda share: bar.advance(task, share)
        return
    began = last_line = time.monotonic()
    done = 0.0

    def report(share: float) -> None:
        nonlocal done, last_line
        done, now = done + share, time.monotonic()
        if is_shown and done > 0 and now - last_line >= SECONDS_BETWEEN_LINES:
            last_line, left = now, (now - began) * max(1 / done - 1, 0)
            print(f"Walked {done:.0%} of the trees, with about {left:.0f} s left.", file=sys.stderr, flush=True)

    yield report
