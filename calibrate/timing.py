"""Where a run's time and memory go."""

import logging
import resource
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Stopwatch:
    """Wall seconds, CPU seconds and peak memory so far of this process, stage by stage."""

    def __init__(self) -> None:
        self.stages: dict[str, dict[str, float]] = {}

    @contextmanager
    def stage(self, name: str, announcement: str) -> Iterator[None]:
        logging.getLogger("halocal").info(announcement)
        wall, cpu = time.perf_counter(), time.process_time()
        yield
        own = self.stages.setdefault(name, {"wall_seconds": 0.0, "cpu_seconds": 0.0})
        own["wall_seconds"] += time.perf_counter() - wall
        own["cpu_seconds"] += time.process_time() - cpu
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        own["peak_megabytes"] = peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
