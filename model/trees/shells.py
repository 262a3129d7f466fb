"""A halo as shells of mass, each dated by when its main branch gained it.

Shells lie at fixed shares of the halo's mass, so they are the same however a tree lists its mergers and snapshots.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..cosmology import LOG_MASS, LOG_MASS_START, LOG_MASS_STEP, Cosmology
from ..cosmology.epochs import EPOCH_STEP, background
from ..simd.compiling import inlined, kernel
from ..simd.kernels import lookup
from .dated import Trees
from .forest import Nodes

SHELLS = 32
_ANGLES = np.linspace(0, np.pi / 2, 2 * SHELLS + 1)  # the first and last shells are thinnest: they span the most time
SHARE = np.sin(_ANGLES[1::2]) ** 2  # of the halo's mass that lies inside the middle of each shell
WIDTH = np.diff(np.sin(_ANGLES[::2]) ** 2)  # the share that lies in it
DEEPEST = 0.01  # no branch is read below this share, so that its resolution cannot matter


class Shells(NamedTuple):
    """Arrays (halo, shell), from the first shell to the last. They describe the main branch as it gained the shell."""

    age: Array  # ln of the factor by which the universe has expanded since
    log_compactness: Array  # ln of M^(1/3)/r_vir, over the halo's own
    log_peak_height: Array


class _Tables(NamedTuple):
    variance: Array  # σ² against ln M
    log_sigma: Array
    log_expansion: Array  # ln(1 + z) against the epoch, like the rest
    log_compactness: Array
    log_threshold: Array


def shells_of(trees: Trees, nodes: Array, shares: Array = SHARE) -> Shells:
    """Before a branch begins, and under `DEEPEST` of its halo's mass, it is continued by a median history."""
    shells, tables = Shells._make(np.empty((3, len(nodes), shares.size), np.float32)), _tables(trees.cosmology)
    _date_shells(trees.forest.nodes, trees.epoch, np.asarray(nodes, np.int64), np.log(shares), tables, shells)
    return shells


@lru_cache(maxsize=16)
def _tables(cosmology: Cosmology) -> _Tables:
    sigma, epochs = cosmology.sigma(np.exp(LOG_MASS)), background(cosmology)
    by_epoch = np.log1p(epochs.redshift), np.log(epochs.compactness), epochs.log_threshold
    return _Tables(sigma**2, np.log(sigma), *by_epoch)


@inlined
def _at_mass(table: Array, log_mass: float) -> float:
    return lookup(table, (log_mass - LOG_MASS_START) * (1 / LOG_MASS_STEP))


@inlined
def _at_epoch(table: Array, epoch: float) -> float:
    return lookup(table, epoch * (1 / EPOCH_STEP))


@inlined
def _median_epoch(tables: _Tables, log_mass: float, later_log_mass: float, later_epoch: float) -> float:
    """When the main branch of a median halo had this mass (Giocoli, Tormen & Sheth 2012)."""
    log_share = log_mass - later_log_mass
    spread = 2 * math.log(1 + 0.815 * math.exp(-2 * math.exp(3 * log_share) - 0.707 * log_share))
    variance = max(_at_mass(tables.variance, log_mass) - _at_mass(tables.variance, later_log_mass), 0.0)
    threshold = math.exp(_at_epoch(tables.log_threshold, later_epoch))
    return math.log(math.exp(later_epoch) + math.sqrt(spread * variance) / threshold)


@inlined
def _passing_epoch(nodes: Nodes, epoch: Array, node: int, log_mass: float) -> float:
    """Within the step that makes this node. Its merger comes first, and then ln M is linear in the epoch."""
    accreted, remaining = -math.log(1.0 - nodes.accreted[node]), nodes.log_mass[node] - log_mass
    elapsed = remaining / accreted if remaining < accreted else 1.0
    return epoch[node] + elapsed * (epoch[node + 1] - epoch[node])


@kernel
def _date_shells(nodes: Nodes, epoch: Array, halos: Array, log_shares: Array, tables: _Tables, shells: Shells) -> None:
    for place in range(halos.size):
        node = halo = halos[place]
        expansion = _at_epoch(tables.log_expansion, epoch[halo])
        compactness = _at_epoch(tables.log_compactness, epoch[halo])
        for shell in range(log_shares.size - 1, -1, -1):
            log_mass = nodes.log_mass[halo] + log_shares[shell]
            read = max(log_mass, nodes.log_mass[halo] + math.log(DEEPEST))
            while nodes.main[node] >= 0 and nodes.log_mass[node + 1] > read:
                node += 1
            if nodes.main[node] < 0:
                read, when = nodes.log_mass[node], float(epoch[node])
            else:
                when = _passing_epoch(nodes, epoch, node, read)
            if log_mass < read:
                when = _median_epoch(tables, log_mass, read, when)
            shells.age[place, shell] = _at_epoch(tables.log_expansion, when) - expansion
            shells.log_compactness[place, shell] = _at_epoch(tables.log_compactness, when) - compactness
            barrier = when + _at_epoch(tables.log_threshold, when)
            shells.log_peak_height[place, shell] = barrier - _at_mass(tables.log_sigma, log_mass)
