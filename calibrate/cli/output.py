"""Standard output that is either written whole or reported as cut short."""

import errno
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

NAME = "Standard output"


class ReaderLeft(BaseException):
    """The other end of the pipe was closed, as `head` does. That needs no message."""


class _Output(io.FileIO):
    """Reports its first failure, and drops what follows, so that the buffer above it can be closed."""

    has_failed = False

    def write(self, content: Any) -> int:
        if self.has_failed:
            return len(content)
        try:
            return super().write(content)
        except OSError as error:
            self.has_failed = True
            raise ReaderLeft if error.errno == errno.EPIPE else OSError(error.errno, error.strerror, NAME) from None


@contextmanager
def checked_output() -> Iterator[None]:
    """Python ignores a short write to unbuffered output, and a failure of its last flush comes too late to report."""
    stream: Any = sys.stdout
    if stream is None:
        raise OSError(errno.EBADF, "it is closed", NAME)
    if sys.stdout is not sys.__stdout__:  # a calling program has its own
        yield
        return
    checked = io.TextIOWrapper(
        io.BufferedWriter(_Output(stream.fileno(), "w", closefd=False)),
        stream.encoding,
        errors="backslashreplace",  # for a terminal that lacks some letter
        line_buffering=stream.line_buffering or stream.write_through,
    )
    with redirect_stdout(checked):
        try:
            yield
        finally:
            checked.flush()
