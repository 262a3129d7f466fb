"""A simulation's merger trees as they are given: a row for each halo at each snapshot, and -1 for no row."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..simd.compiling import allocating, inlined
from ..simd.kernels import uniform


class Rows(NamedTuple):
    """Arrays with an entry for each row."""

    mass: Array  # virial, in Msun; zero for a subhalo that has none
    redshift: Array
    descendant: Array  # a row at a lower redshift
    host: Array  # the outermost halo around a subhalo

    @property
    def is_host(self) -> Array:
        """A row without mass is a subhalo whose host is not known."""
        return (self.host < 0) & (self.mass > 0)


def branch_rows(mass: Array, redshift: Array) -> tuple[Rows, Array]:
    """Main branches (halo, snapshot) as rows, and the row of each entry, or -1 where its mass is NaN or not positive.

    `redshift` broadcasts against `mass`, and may run either way.
    """
    redshift = np.broadcast_to(redshift, mass.shape)
    present = mass > 0
    row = np.where(present, np.cumsum(present).reshape(mass.shape) - 1, -1)
    halo, redshift = np.nonzero(present)[0], redshift[present]
    latest_first = np.lexsort((redshift, halo))
    later, earlier = latest_first[:-1], latest_first[1:]
    descendant = np.full(halo.size, -1)
    descendant[earlier] = np.where(halo[earlier] == halo[later], later, -1)
    return Rows(mass[present].astype(float), redshift.astype(float), descendant, np.full(halo.size, -1)), row


def canonical_order(rows: Rows) -> tuple[Array, Array]:
    """The rows from the earliest to the latest, in an order that the trees alone decide, and a hash of each row.

    At one time the heavier halo comes first, and then that with the more massive history. Halos that tie in the hash
    too have the same past, future and neighbours, so it cannot matter which of them is first.
    """
    by_time = np.argsort(-rows.redshift)
    mass_bits, time_bits = ((values + 0.0).astype(float).view(np.uint64) for values in (rows.mass, rows.redshift))
    # Sums of whole numbers do not depend on the order of their terms.
    history = (2**16 * np.log1p(rows.mass) * (1 + np.log1p(rows.redshift))).astype(np.int64)
    hashes = _add_histories(by_time, rows.descendant, rows.host, mass_bits, time_bits, history)
    return np.lexsort((hashes, -history, -rows.mass, -rows.redshift)), hashes


@inlined
def mix(first: np.uint64, second: np.uint64) -> np.uint64:
    """A hash of two hashes."""
    return np.uint64(uniform(first * np.uint64(31) + second)[1] * 2.0**53)


@allocating
def seeds_from(hashes: Array, seed: np.uint64) -> Array:
    """The state of a random stream for each hash."""
    return np.array([mix(each, seed) << np.uint64(12) for each in hashes])


@allocating
def _add_histories(
    by_time: Array, descendant: Array, host: Array, mass_bits: Array, time_bits: Array, history: Array
) -> Array:
    """Add each row's `history` to its descendants'. Returns a hash of its past, its subhalos, host and future."""
    past, inside, whole = np.zeros((3, by_time.size), np.uint64)
    for row in by_time:
        past[row] = mix(mix(past[row] + np.uint64(host[row] >= 0), mass_bits[row]), time_bits[row])
        if descendant[row] >= 0:
            past[descendant[row]] += past[row]
            history[descendant[row]] += history[row]
        if host[row] >= 0:
            inside[host[row]] += past[row]
    for row in by_time[::-1]:
        whole[row] = mix(past[row], inside[row] if host[row] < 0 else past[host[row]])
        if descendant[row] >= 0:
            whole[row] = mix(whole[row], whole[descendant[row]])
    return whole
