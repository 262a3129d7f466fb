"""The tree of a row, with the nodes to which b, γ and β belong: one at each merger and each 10% of smooth accretion.

Trees are laid out backwards in time and depth first, as `forest.grow` lays out those that it grows.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..cosmology import Cosmology
from ..simd.compiling import inlined, kernel
from .dated import RecordedNodes, Trees, recorded
from .forest import MAX_ACCRETION
from .links import Links, link
from .main_branches import LEAST_ACCRETION, main_branches
from .roots import BLOCK_NODES
from .rows import Rows

FULL = -1  # returned in place of a node when there is no room for more


class _Start(NamedTuple):
    """The latest end of a branch."""

    mass: float
    epoch: float
    row: int  # as which it was last seen
    secondary: int  # the last to have merged into it since


class _Waiting(NamedTuple):
    """A stack of the secondaries that are yet to be laid out."""

    row: Array
    node: Array  # that it merges into
    mass: Array  # as it merges


def trees_of(
    rows: Rows,
    hosts: Array,
    cosmology: Cosmology,
    finest: float,
    gamma1: float,
    seed: int,
    main_branch_share: float = 0.0,
) -> Iterator[Trees]:
    """Blocks of trees whose roots are the rows `hosts`, in that order. A root has the peak mass of its branch."""
    return laid_out(link(rows, cosmology, seed), hosts, finest, cosmology, gamma1, main_branch_share)


def laid_out(
    links: Links, hosts: Array, finest: float, cosmology: Cosmology, gamma1: float, main_branch_share: float
) -> Iterator[Trees]:
    """The same for rows that are linked already. A model with a `main_branch_share` gets main branches alone."""
    if main_branch_share:
        return main_branches(links, hosts, main_branch_share, cosmology, gamma1)
    return respaced(links, hosts, finest, cosmology, gamma1)


def below_peak(concentration: Array, share_of_peak: Array, main_branch_share: float) -> Array:
    """The concentration of a host that has this share of the peak mass at which it was walked.

    It keeps its scale radius, but under a model of main branches its concentration, as that model was fitted.
    """
    return concentration if main_branch_share else concentration * np.cbrt(share_of_peak)


def resolution_of(links: Links, rows: Array, finest: float) -> Array:
    """The mass in Msun under which these rows' trees show no mergers, if none is kept under `finest` of its mass."""
    return np.maximum(finest * links.peak[rows], links.first_seen[rows])


def respaced(links: Links, rows: Array, finest: float, cosmology: Cosmology, gamma1: float) -> Iterator[Trees]:
    """A tree for each of `rows`, cut at `finest` times its mass, in blocks that are small enough to walk at once.

    The forest carries `gamma1`, from which a model reckons the share of unresolved mass that is in no halo.
    """
    capacity = BLOCK_NODES
    while rows.size:
        kinds = np.float64, np.float32, np.int32, np.int32, np.float32, np.float32
        nodes = RecordedNodes._make(np.empty(capacity, kind) for kind in kinds)
        waiting = _Waiting(np.empty(capacity, np.int64), np.empty(capacity, np.int64), np.empty(capacity))
        offsets = np.zeros(rows.size + 1, np.int64)
        if done := _lay_out(links, rows, finest, nodes, waiting, offsets):
            filled = RecordedNodes._make(array[: offsets[done]] for array in nodes)
            resolution = resolution_of(links, rows[:done], finest)
            yield recorded(filled, offsets[: done + 1], resolution, links.seed[rows[:done]], cosmology, gamma1)
            rows = rows[done:]
        else:
            capacity *= 2


@kernel
def _lay_out(links: Links, rows: Array, finest: float, nodes: RecordedNodes, waiting: _Waiting, offsets: Array) -> int:
    """Fill `nodes` with as many whole trees as fit, and return how many that is."""
    count = 0
    for tree, root in enumerate(rows):
        start = _Start(links.peak[root], links.epoch[root], root, -1)
        depth = 0
        while True:
            count, depth = _lay_branch(links, start, finest * links.peak[root], nodes, count, waiting, depth)
            if count == FULL:
                return tree
            if depth == 0:
                break
            depth -= 1
            row = waiting.row[depth]
            start = _Start(waiting.mass[depth], links.merger_epoch[row], row, links.first_absorbed[row])
            nodes.secondary[waiting.node[depth]] = count
        offsets[tree + 1] = count
    return rows.size


@kernel
def _lay_branch(
    links: Links,
    start: _Start,
    resolution: float,
    nodes: RecordedNodes,
    node: int,
    waiting: _Waiting,
    depth: int,
) -> tuple[int, int]:
    """Lay out a main branch from `node` on. Returns the first free node, or FULL, and the new depth of the stack."""
    mass, epoch, earlier, secondary = start
    # No branch has more nodes than one for each secondary and each step of accretion, besides its two ends.
    last = nodes.mass.size - 3 - int(math.log(max(mass / resolution, 1.0)) / MAX_ACCRETION)
    if node > last:
        return FULL, depth
    _open(nodes, node, mass, epoch)
    while earlier >= 0 and nodes.mass[node] > resolution:
        if secondary < 0 and links.gathered[earlier] > max((1 - MAX_ACCRETION) * nodes.mass[node], resolution):
            # Most snapshots make no node, and this shortcut for them is where the time goes.
            mass, epoch = min(mass, links.gathered[earlier]), links.epoch[earlier]
            secondary, earlier = links.first_secondary[earlier], links.main[earlier]
            continue
        kept, share, growth = _divide(links, secondary, mass, links.gathered[earlier], resolution)
        rate = math.log(growth) / (links.epoch[earlier] - epoch) if secondary >= 0 else 0.0
        while secondary >= 0 and nodes.mass[node] > resolution:
            if share * links.merging_mass[secondary] > resolution:
                merger = links.merger_epoch[secondary]
                joined = mass * math.exp(rate * (epoch - merger))
                node = _accrete(nodes, node, mass, epoch, joined, merger, resolution)
                if node > last:
                    return FULL, depth
                if nodes.mass[node] <= resolution:
                    break
                unseen = min(links.epoch[secondary], links.epoch[earlier]) - merger
                piece = min(share * links.merging_mass[secondary] * math.exp(rate * unseen), joined / 2)
                waiting.row[depth], waiting.node[depth], waiting.mass[depth] = secondary, node, piece
                depth += 1
                nodes.orbit[node] = links.orbit[secondary]
                mass, epoch = joined - piece, merger
                node = _step(nodes, node, joined, mass, epoch)
            secondary = links.next_secondary[secondary]
        kept = min(kept, mass)
        node = _accrete(nodes, node, mass, epoch, kept, links.epoch[earlier], resolution)
        mass, epoch = kept, links.epoch[earlier]
        secondary, earlier = links.first_secondary[earlier], links.main[earlier]
    if nodes.mass[node] > resolution and np.float32(epoch) > nodes.epoch[node]:  # the branch is first seen here
        node = _step(nodes, node, mass, mass, epoch)
    return node + 1, depth


@inlined
def _divide(
    links: Links, secondary: int, mass: float, main_mass: float, resolution: float
) -> tuple[float, float, float]:
    """Share a halo's mass among its progenitors at the snapshot before.

    Returns the main progenitor's mass, a factor on the secondaries', and the factor by which all then grow smoothly.
    Where they hold more than the halo does, the secondaries are not yet wholly inside it, and count only in part.
    """
    merged = 0.0
    while secondary >= 0:
        if links.merging_mass[secondary] > resolution:
            merged += links.merging_mass[secondary]
        secondary = links.next_secondary[secondary]
    kept = min(main_mass, mass)
    if kept + merged > mass:
        return kept, (mass - kept) / merged, 1.0
    return kept, 1.0, mass / (kept + merged)


@inlined
def _open(nodes: RecordedNodes, node: int, mass: float, epoch: float) -> None:
    """Begin a node. It is a leaf until it is given a progenitor."""
    nodes.mass[node], nodes.epoch[node] = mass, epoch
    nodes.main[node] = nodes.secondary[node] = -1
    nodes.accreted[node] = nodes.orbit[node] = 0


@inlined
def _step(nodes: RecordedNodes, node: int, progenitors_mass: float, main_mass: float, epoch: float) -> int:
    """Give `node` a main progenitor, and return that."""
    nodes.main[node] = node + 1
    nodes.accreted[node] = max(1 - progenitors_mass / nodes.mass[node], LEAST_ACCRETION)
    _open(nodes, node + 1, main_mass, epoch)
    return node + 1


@inlined
def _accrete(
    nodes: RecordedNodes,
    node: int,
    mass: float,
    epoch: float,
    earlier_mass: float,
    earlier_epoch: float,
    resolution: float,
) -> int:
    """Go back through smooth accretion, with ln M linear in the epoch, and return the last node that it makes."""
    while nodes.mass[node] > resolution:
        next_mass = max((1 - MAX_ACCRETION) * nodes.mass[node], resolution)
        if earlier_mass >= next_mass:
            break
        elapsed = math.log(mass / next_mass) / math.log(mass / earlier_mass)
        node = _step(nodes, node, next_mass, next_mass, epoch + elapsed * (earlier_epoch - epoch))
    return node
