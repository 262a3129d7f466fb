"""What the kernel says of other processes. Where there is no /proc, the answers are less sure."""

import os
import socket
from pathlib import Path

STATE, TERMINAL, START_TIME = 0, 4, 19  # among the fields of /proc/PID/stat that follow the name


def machine() -> str:
    """A name that two processes share only if a process id means the same to both."""
    try:
        return f"{Path('/proc/sys/kernel/random/boot_id').read_text().strip()} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return socket.gethostname()


def start_time(pid: int) -> str | None:
    """What tells a process from a later one with the same id."""
    fields = _fields(pid)
    return fields[START_TIME] if fields else None


def is_running(pid: int, started: str | None) -> bool | None:
    """Whether the process with this id and `start_time` is alive. None if only the id is known to be in use."""
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    fields = _fields(pid)
    return fields[STATE] != "Z" and fields[START_TIME] == started if fields else None


def lacks_terminal(pid: int) -> bool:
    """Whether the process is known to have no controlling terminal."""
    fields = _fields(pid)
    return bool(fields) and fields[TERMINAL] == "0"


def _fields(pid: int) -> list[str]:
    try:
        return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].decode().split()
    except OSError:
        return []
