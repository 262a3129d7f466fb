"""Refusing at once a request that cannot fit in memory."""

import os
from pathlib import Path

from halocal.model.trees.roots import BLOCK_NODES, NODES_PER_RESOLVED_MASS, Roots

from ..errors import InputError
from .keys import TreeSettings

# Generous estimates. The `large` benchmark sets their sum for the fast path beside a measured peak.
BASE_BYTES = 450e6
BYTES_PER_NODE = 200
BYTES_PER_TREE = {"predict": 400, "fast": 1500, "direct": 3000}


def estimate_memory(trees: TreeSettings, work: str, targets: int, threads: int) -> float:
    """Peak bytes of the process that leads the run, for `work` of "predict", "fast" or "direct"."""
    nodes = BLOCK_NODES + NODES_PER_RESOLVED_MASS / trees.resolution
    return BASE_BYTES + threads * nodes * BYTES_PER_NODE + targets * trees.count * BYTES_PER_TREE[work]


def available_memory() -> float:
    """Physical memory, or the tightest limit of this process's control groups, as a queue would set."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    groups = Path("/proc/self/cgroup")
    for line in groups.read_text().splitlines() if groups.exists() else []:
        _, controller, name = line.split(":", 2)
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            file = Path("/sys/fs/cgroup", controller, level, "memory.limit_in_bytes" if controller else "memory.max")
            if os.access(file, os.R_OK) and (text := file.read_text().strip()).isdigit():
                limits.append(int(text))
    return min(limits)


def require_memory(trees: TreeSettings, work: str, targets: int, threads: int) -> None:
    needed, available = estimate_memory(trees, work, targets, threads), available_memory()
    if needed > available:
        raise InputError(
            f"trees.count = {trees.count} needs about {needed / 1e9:,.1f} GB of memory, and there are "
            f"{available / 1e9:,.1f} GB here. Lower trees.count, or ask for more memory."
        )


def require_trees(roots: Roots) -> None:
    """For holding the trees of all these roots at once."""
    nodes = NODES_PER_RESOLVED_MASS * (roots.mass / roots.resolution).sum()
    needed, available = BASE_BYTES + nodes * BYTES_PER_NODE, available_memory()
    if needed > available:
        raise InputError(
            f"{len(roots):,} trees need about {needed / 1e9:,.1f} GB of memory, and there are {available / 1e9:,.1f} "
            "GB here. Ask for fewer or coarser ones, or let `write_trees` write them a few at a time."
        )


def require_rows(halos: int, rows_a_halo: int) -> None:
    needed, available = BASE_BYTES + halos * (200 + 200 * rows_a_halo), available_memory()
    if needed > available:
        raise InputError(
            f"{halos:,} halos need about {needed / 1e9:,.1f} GB of memory, and there are {available / 1e9:,.1f} GB "
            "here. Lower --count or --draws."
        )
