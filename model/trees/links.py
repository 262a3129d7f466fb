"""From a simulation's descendants to progenitors as the model means them: hosts, which merge when they fall in.

A row is one halo at one snapshot, and -1 stands for no row.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..cosmology import Cosmology
from ..cosmology.epochs import epoch_of
from ..simd.compiling import allocating, inlined
from ..simd.kernels import uniform
from .rows import Rows, canonical_order, mix, seeds_from

STRIPPED = 0.8  # a halo that stays under this share of its peak mass until it merges has already fallen in


class Links(NamedTuple):
    """Arrays with an entry for each row. Subhalos are no part of any tree."""

    epoch: Array  # -ln D
    peak: Array  # the greatest mass so far along the main branch, in Msun
    gathered: Array  # the same, or what its progenitors bring if that is more: the rest is still falling in
    first_seen: Array  # the harmonic mean of the masses at which the branches of the row's tree begin
    main: Array  # the progenitor of greatest peak mass
    last_host: Array  # the latest row of its branch that was a host: for a host, itself
    first_secondary: Array  # of the others that merge straight into the main one, the last to do so
    seed: Array  # for a model's own random numbers
    # The rest are for secondaries.
    next_secondary: Array  # the one that merges into the same halo just before it
    first_absorbed: Array  # the last that merges into it after its own last snapshot
    merging_mass: Array  # its peak mass and theirs
    merger_epoch: Array
    orbit: Array  # the uniform deviate that sets its orbit


def link(rows: Rows, cosmology: Cosmology, seed: int) -> Links:
    """`seed` sets what the snapshots do not show: the orbit and the time of each merger."""
    mass, redshift, descendant, host = rows
    epoch, is_host = epoch_of(cosmology, redshift), rows.is_host
    order, hashes = canonical_order(rows)  # progenitors come first, and the first of equals is the main one
    successor = _next_hosts(order, descendant, is_host)
    none = np.full(mass.size, -1)
    peak, main = _heaviest_progenitors(order, mass, successor, none, is_host)
    _move_to_infall(order, successor, descendant, host, is_host, mass, peak, main, epoch)

    followed = main  # a stripped halo has two successors: the host that it falls into, and its own later self
    peak, main = _heaviest_progenitors(order, mass, successor, followed, is_host)
    links = Links(
        epoch=epoch,
        peak=peak,
        gathered=peak.copy(),
        first_seen=peak.copy(),
        main=main,
        last_host=_last_hosts(order, descendant, is_host, peak),
        first_secondary=none.copy(),
        seed=seeds_from(hashes, np.uint64(seed)),
        next_secondary=none.copy(),
        first_absorbed=none.copy(),
        merging_mass=peak.copy(),
        merger_epoch=np.zeros(mass.size),
        orbit=np.zeros(mass.size),
    )
    secondaries = order[(is_host & (successor >= 0) & (main[successor] != np.arange(mass.size)))[order]]
    secondaries = secondaries[np.lexsort((-peak[secondaries], successor[secondaries]))]
    starts = np.searchsorted(successor[secondaries], np.arange(mass.size + 1))
    _add_up(order, secondaries, starts, links)
    _schedule_mergers(order, secondaries, starts, np.uint64(seed), links)
    return links


@allocating
def _next_hosts(order: Array, descendant: Array, is_host: Array) -> Array:
    """Each row's first descendant that is a host. A halo that only passes through another so keeps its branch."""
    successor = np.full(order.size, -1)
    for row in order[::-1]:
        later = descendant[row]
        if later >= 0:
            successor[row] = later if is_host[later] else successor[later]
    return successor


@allocating
def _heaviest_progenitors(
    order: Array, mass: Array, successor: Array, followed: Array, is_host: Array
) -> tuple[Array, Array]:
    """Each host's peak mass and main progenitor, from among those that it succeeds and the one that it follows."""
    peak = np.zeros(order.size)
    main = np.full(order.size, -1)
    for row in order:
        if not is_host[row]:
            continue
        if _is_heavier(followed[row], main[row], peak):
            main[row] = followed[row]
        peak[row] = max(mass[row], peak[main[row]] if main[row] >= 0 else 0.0)
        if successor[row] >= 0 and _is_heavier(row, main[successor[row]], peak):
            main[successor[row]] = row
    return peak, main


@inlined
def _is_heavier(row: int, other: int, peak: Array) -> bool:
    return row >= 0 and (other < 0 or peak[row] > peak[other])


@allocating
def _move_to_infall(
    order: Array,
    successor: Array,
    descendant: Array,
    host: Array,
    is_host: Array,
    mass: Array,
    peak: Array,
    main: Array,
    epoch: Array,
) -> None:
    """Make the last whole row of each branch that ends a progenitor of the host that it then fell into."""
    ends = [row for row in order if is_host[row] and (successor[row] < 0 or main[successor[row]] != row)]
    for end in ends:
        joined = successor[end]
        around = host[descendant[end]] if descendant[end] >= 0 else -1
        if around >= 0 and is_host[around] and epoch[around] < epoch[end]:
            joined = around
        if joined < 0:
            continue
        whole = end
        while mass[whole] < STRIPPED * peak[end]:
            whole = main[whole]
        while main[joined] >= 0 and epoch[main[joined]] < epoch[whole]:
            joined = main[joined]
        successor[end] = -1
        successor[whole] = joined


@allocating
def _add_up(order: Array, secondaries: Array, starts: Array, links: Links) -> None:
    """Fill `gathered` and `first_seen`. A row's secondaries are those from starts[row] up to starts[row + 1]."""
    branches = np.ones(order.size)
    for row in order:
        main = links.main[row]
        if main < 0:
            continue
        brought, count = links.gathered[main], branches[main]
        inverse_masses = count / links.first_seen[main]
        for secondary in secondaries[starts[row] : starts[row + 1]]:
            brought += links.peak[secondary]
            count += branches[secondary]
            inverse_masses += branches[secondary] / links.first_seen[secondary]
        links.gathered[row] = max(links.peak[row], brought)
        branches[row], links.first_seen[row] = count, count / inverse_masses


@allocating
def _schedule_mergers(order: Array, secondaries: Array, starts: Array, seed: np.uint64, links: Links) -> None:
    """Give each secondary an orbit, a time between its snapshot and the next, and a halo to merge into.

    The deviates are a hash of the shape of the trees that merge. They therefore do not depend on the order of the
    rows, on the rounding of masses, or on which other trees are walked.
    """
    shape = np.full(order.size, seed)
    choice = np.empty(order.size)
    for row in order:
        main = links.main[row]
        if main < 0:
            continue
        state = mix(shape[main], seed)
        merging = secondaries[starts[row] : starts[row + 1]]
        for secondary in merging:
            state = mix(state, shape[secondary])
            stream, links.orbit[secondary] = uniform(state)
            stream, choice[secondary] = uniform(stream)
            interval = min(links.epoch[secondary], links.epoch[main]) - links.epoch[row]
            links.merger_epoch[secondary] = links.epoch[row] + uniform(stream)[1] * interval
        shape[row] = state
        if merging.size:
            _pair_off(row, merging, choice[merging], links)


@allocating
def _pair_off(row: int, merging: Array, choice: Array, links: Links) -> None:
    """Make mergers of two halos out of one of many. `merging` holds the secondaries, heaviest first.

    Each merges into a heavier progenitor, chosen in proportion to its mass. Were all to merge into the main one, a
    merger that was really major would count as several minor ones, the more so the further apart the snapshots are.
    """
    when = links.merger_epoch[merging]
    main_mass = links.peak[links.main[row]]
    heavier = main_mass + np.cumsum(links.peak[merging]) - links.peak[merging]
    target = np.empty(merging.size, np.int64)  # a place in `merging`, or -1 for the main progenitor
    for place in range(merging.size):
        into = np.searchsorted(heavier, choice[place] * heavier[place]) - 1
        while into >= 0 and not when[into] < when[place] < links.epoch[merging[into]]:
            into = target[into]  # that one has itself merged by then, or is seen again first
        target[place] = into
    for place in range(merging.size - 1, -1, -1):
        if target[place] >= 0:
            links.merging_mass[merging[target[place]]] += links.merging_mass[merging[place]]
    for place in np.argsort(-when):
        secondary = merging[place]
        firsts, owner = (
            (links.first_secondary, row) if target[place] < 0 else (links.first_absorbed, merging[target[place]])
        )
        links.next_secondary[secondary] = firsts[owner]
        firsts[owner] = secondary


@allocating
def _last_hosts(order: Array, descendant: Array, is_host: Array, peak: Array) -> Array:
    last = np.full(order.size, -1)
    for row in order:
        if is_host[row]:
            last[row] = row
        if descendant[row] >= 0 and _is_heavier(last[row], last[descendant[row]], peak):
            last[descendant[row]] = last[row]
    return last
