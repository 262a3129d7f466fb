"""Where a run's time and memory go."""

import logging
import re
import resource
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class Stopwatch:
    """Wall seconds, CPU seconds and peak memory so far of this process, stage by stage."""

    def __init__(self) -> None:
        self.stages: dict[str, dict[str, float]] = {}

    @contextmanager
    def stage(self, name: str, announcement: str) -> Iterator[None]:
        logging.getLogger("halocal").info(announcement)
        wall, cpu = time.perf_counter(), time.process_time()
        yield
        totals = self.stages.setdefault(name, {"wall_seconds": 0.0, "cpu_seconds": 0.0})
        totals["wall_seconds"] += time.perf_counter() - wall
        totals["cpu_seconds"] += time.process_time() - cpu
        totals["peak_megabytes"] = _peak_bytes() / 1e6


def _peak_bytes() -> int:
    """Linux's `getrusage` also counts the parent's memory from before the exec, so it serves only elsewhere."""
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+) kB", status.read_text()) if status.exists() else None
    return 1024 * int(found[1]) if found else resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
