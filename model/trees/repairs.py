"""Repairs of the defects that halo finders leave in merger trees: swaps, and spikes and dips in mass.

The walk follows a branch's peak mass, which never forgets a mass that was once too high.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..simd.compiling import allocating, inlined
from .rows import Rows, canonical_order

JUMP = 1.2  # masses that differ by less than this factor are within a finder's noise
CROSSING = 0.14  # r_vir/V_vir in units of 1/H: no halo gains and loses a jump of mass in so short a span of ln a
SAME_HALO = 2.0  # with nothing else to go by, two rows are one halo if their masses agree to this factor


class Repairs(NamedTuple):
    """What was repaired."""

    rows: Array  # whether each row was
    swaps: int
    spikes: int  # and dips


def repair(rows: Rows) -> tuple[Rows, Repairs]:
    """The same rows, with other descendants where halos swapped and other masses at spikes and dips."""
    order, marked = canonical_order(rows)[0], np.zeros(rows.mass.size, bool)
    mended = Rows(rows.mass.copy(), rows.redshift, rows.descendant.copy(), _centrals(order, rows))
    swaps = _undo_swaps(_suspects_first(order, mended), mended, _heaviest_progenitors(order, mended), marked)
    spikes = _level_branches(mended, mended.is_host, _main_progenitors(order, mended), -np.log1p(rows.redshift), marked)
    return mended._replace(host=rows.host), Repairs(marked, swaps, spikes)


def _suspects_first(order: Array, rows: Rows) -> Array:
    """At each time the satellites come first, by how near their mass is to that of their central's descendant."""
    log_mass = np.append(np.log1p(rows.mass), 0.0)
    unlikeness = np.where(rows.host < 0, np.inf, np.abs(log_mass[:-1] - log_mass[rows.descendant[rows.host]]))
    return order[np.lexsort((unlikeness[order], -rows.redshift[order]))]


@allocating
def _centrals(order: Array, rows: Rows) -> Array:
    """What `host` would be if the heaviest halo of each group were its host."""
    central = np.arange(order.size)
    for row in order:
        host = rows.host[row]
        if host >= 0 and rows.mass[row] > rows.mass[central[host]]:
            central[host] = row
    around = central[np.where(rows.host < 0, np.arange(order.size), rows.host)]
    return np.where(around == np.arange(order.size), -1, around)


@allocating
def _heaviest_progenitors(order: Array, rows: Rows) -> Array:
    heaviest = np.full(order.size, -1)
    for row in order:
        later = rows.descendant[row]
        if later >= 0 and (heaviest[later] < 0 or rows.mass[row] > rows.mass[heaviest[later]]):
            heaviest[later] = row
    return heaviest


@allocating
def _main_progenitors(order: Array, rows: Rows) -> Array:
    """Each row's progenitor with the greatest sum of masses along its branch.

    That is how SubLink chooses (Rodriguez-Gomez et al. 2015), and one bad snapshot seldom changes it.
    """
    main, history = np.full(order.size, -1), rows.mass.copy()
    for row in order:
        if main[row] >= 0:
            history[row] += history[main[row]]
        later = rows.descendant[row]
        if later >= 0 and (main[later] < 0 or history[row] > history[main[later]]):
            main[later] = row
    return main


@allocating
def _undo_swaps(order: Array, rows: Rows, heaviest: Array, marked: Array) -> int:
    """Exchange the descendants of a central and its satellite wherever they change places. Returns the swaps.

    The host of a group then continues the branch of the host before it. A swap that is later reversed counts once,
    and all its rows are marked. Of one that lasts, only the first two are.
    """
    swaps, exchanged = 0, np.zeros(order.size, np.bool_)
    for row in order:
        central, satellite, heir = _swap_after(row, rows, heaviest)
        if central < 0:
            later = rows.descendant[row]
            if later >= 0 and heaviest[later] == row:
                exchanged[later] |= exchanged[row]
            continue
        is_reversal = exchanged[central] and satellite >= 0 and exchanged[satellite]
        swaps += not is_reversal
        for earlier, later in ((satellite, rows.descendant[central]), (central, heir)):
            if earlier >= 0:
                rows.descendant[earlier] = later
            if later >= 0:
                heaviest[later] = earlier
                exchanged[later] = marked[later] = not is_reversal
            while is_reversal and earlier >= 0 and exchanged[earlier]:
                marked[earlier], exchanged[earlier] = True, False
                earlier = heaviest[earlier]
    return swaps


@inlined
def _swap_after(row: int, rows: Rows, heaviest: Array) -> tuple[int, int, int]:
    """A central, a satellite and the satellite's descendant, which should be the central's; or -1 for all three.

    `row` is the satellite, or the central as it becomes one. The satellite is -1 where a host appears from nowhere.
    """
    later = rows.descendant[row]
    if later >= 0 and rows.host[row] >= 0 and _is_swap(rows.host[row], row, later, rows, heaviest):
        return rows.host[row], row, later
    around = rows.host[later] if later >= 0 else -1
    if around >= 0 and _is_swap(row, heaviest[around], around, rows, heaviest):
        return row, heaviest[around], around
    return -1, -1, -1


@inlined
def _is_swap(central: int, satellite: int, heir: int, rows: Rows, heaviest: Array) -> bool:
    """Whether central and heir are both a jump heavier than the descendant of the one and the other's progenitor."""
    mass, redshift, left = rows.mass, rows.redshift, rows.descendant[central]
    runs_forwards = redshift[heir] < redshift[central] and (
        satellite < 0 or left < 0 or redshift[left] < redshift[satellite]
    )
    lighter = max(_mass_of(left, rows, central, heir), _mass_of(heaviest[heir], rows, heir, central))
    low, high = min(mass[central], mass[heir]), max(mass[central], mass[heir])
    may_be_one = (rows.host[central] < 0 and rows.host[heir] < 0) or high < SAME_HALO * low
    return runs_forwards and may_be_one and low > JUMP * lighter


@inlined
def _mass_of(relative: int, rows: Rows, halo: int, rival: int) -> float:
    """The mass of a halo's progenitor or descendant. One without any is light if it lies inside the halo's rival."""
    if relative >= 0 and (rows.mass[relative] > 0 or rows.host[relative] == rival):
        return rows.mass[relative]
    return rows.mass[halo] / (JUMP * SAME_HALO)


@allocating
def _level_branches(rows: Rows, is_host: Array, main: Array, log_scale: Array, marked: Array) -> int:
    """Interpolate ln M in ln a across each transient, the briefest and then the greatest first, and count them."""
    count, room = 0, np.empty(main.size, np.int64)
    for end in range(main.size):
        if rows.descendant[end] >= 0 and main[rows.descendant[end]] == end:
            continue
        row, length = end, 0
        while row >= 0:
            if rows.mass[row] > 0:
                room[length] = row
                length += 1
            row = main[row]
        branch = room[:length]
        log_mass, when, hosts = np.log(rows.mass[branch]), log_scale[branch], is_host[branch]
        for _ in range(length):
            after, before = _worst_transient(log_mass, when, hosts)
            if before == after:
                break
            count += 1
            slope = (log_mass[before] - log_mass[after]) / (when[before] - when[after])
            for place in range(after + 1, before):
                log_mass[place] = log_mass[after] + slope * (when[place] - when[after])
                rows.mass[branch[place]], marked[branch[place]] = np.exp(log_mass[place]), True
    return count


@inlined
def _worst_transient(log_mass: Array, when: Array, is_host: Array) -> tuple[int, int]:
    """The places on either side of it, in a branch that runs back in time. They are equal if there is none.

    A transient is a run of hosts, no longer than a crossing time, that are all a jump above both those rows, or all
    two jumps below both: a dip does little harm.
    """
    least = np.log(JUMP)
    found, length, greatest = 0, log_mass.size, least
    for after in range(log_mass.size - 2):
        low, high = np.inf, -np.inf
        for last in range(after + 1, min(after + length + 1, log_mass.size - 1)):
            if not is_host[last] or when[after + 1] - when[last] > CROSSING:
                break
            low, high = min(low, log_mass[last]), max(high, log_mass[last])
            if max(low - log_mass[after], log_mass[after] - high) <= least:
                break
            ends = log_mass[after], log_mass[last + 1]
            excess = max(low - max(ends), (min(ends) - high) / 2)
            if excess > (least if last - after < length else greatest):
                found, length, greatest = after, last - after, excess
    return (found, found + length + 1) if greatest > least else (0, 0)
