"""Rows of any number, walked in batches of whole forests, which bounds the memory and shares out the work."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from halocal.chains.pool import Pool
from halocal.data.trees.tree_file import packed
from halocal.model.arrays import Array
from halocal.model.trees.rows import Rows

from .tally import Tally
from .walk import Columns, Request, walk_forests

BATCHES_A_WORKER = 2  # that are dealt at once, and whose results are held until all of them are in


def walk_rows(
    request: Request, rows: Rows, pool: Pool | None = None, report: Callable[[float], None] = lambda share: None
) -> tuple[Columns, Tally]:
    """On a pool, or else on this thread. `report` is told of each further share of the rows that is done."""
    batches = _batches(rows)
    if len(batches) < 2:
        found = walk_forests(request, rows, pool.threads if pool else 1)
        report(1.0)
        return found
    columns: Columns = {}
    tally, place = Tally(), np.full(rows.mass.size + 1, -1)
    for batch in batches:
        place[batch] = np.arange(batch.size)
    at_once = tasks_at_once(pool) if pool else 1
    for start in range(0, len(batches), at_once):
        dealt = batches[start : start + at_once]
        tasks = [
            Rows(rows.mass[at], rows.redshift[at], place[rows.descendant[at]], place[rows.host[at]]) for at in dealt
        ]
        results = pool.map(_walk_batch, request, tasks) if pool else [_walk_batch(request, tasks[0])]
        for batch, (some, more) in zip(dealt, results, strict=True):
            columns = columns or {name: np.empty(rows.mass.size, values.dtype) for name, values in some.items()}
            for name, values in some.items():
                columns[name][batch] = values
            tally.add(more)
            report(batch.size / rows.mass.size)
    return columns, tally


def tasks_at_once(pool: Pool) -> int:
    workers = pool.ranks * pool.threads
    return BATCHES_A_WORKER * workers if workers > 1 else 1


def _walk_batch(request: Request, rows: Rows) -> tuple[Columns, Tally]:
    return walk_forests(request, rows, 1)


def _batches(rows: Rows) -> list[Array]:
    """The rows of each. A forest is all the rows that descendants and hosts connect."""
    size = rows.mass.size
    if len(packed([size // 2, size // 2])) < 2:
        return [np.arange(size)]
    targets = np.concatenate([rows.descendant, rows.host])
    linked = np.flatnonzero(targets >= 0)
    graph = coo_array((np.ones(linked.size, bool), (linked % size, targets[linked])), (size, size))
    forest = connected_components(graph, directed=False)[1]
    sizes = np.bincount(forest)
    return np.split(np.argsort(forest, kind="stable"), np.cumsum(sizes)[[run.stop - 1 for run in packed(sizes)[:-1]]])
