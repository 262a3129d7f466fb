"""Choosing relaxed halos: those that formed over 1.25 virial crossing times ago, as in the calibrating files.

At high peak heights few do. Candidates are therefore judged by the start of their main branch, which costs a
small part of a tree, and only those chosen are grown whole.
"""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from halocal.data.published.suites import CROSSINGS
from halocal.model import Cosmology
from halocal.model.arrays import Array
from halocal.model.parameters import Values
from halocal.model.traits import crossing_time
from halocal.model.trees import date
from halocal.model.trees.forest import grow
from halocal.model.trees.rates import RateGrid
from halocal.model.trees.roots import Roots

RAREST = 0.002  # where a smaller share of halos is relaxed, this share, the earliest to form, stands in for them
BATCH = 4096


class Selection(NamedTuple):
    roots: Roots
    share: float  # of all candidates that passed the cut


def relaxation_time(cosmology: Cosmology, redshift: ArrayLike) -> Array:
    """In Gyr."""
    return CROSSINGS * crossing_time(cosmology, redshift)


def passing_share(roots: Roots, values: Values, least_time: float) -> float:
    """The share of these roots that formed at least `least_time` Gyr ago."""
    return float(np.mean(_time_since_formation(roots, values) >= least_time))


def select(
    candidates: Callable[[int, int], Roots], count: int, values: Values, least_time: float, choice: int = 1
) -> Selection:
    """`count` roots, evenly spread in formation time among at least `choice` times as many that pass.

    `candidates(size, batch)` draws fresh roots for each number of a batch. Those pass that formed at least
    `least_time` Gyr ago.
    """
    kept: list[Roots] = []
    times: list[Array] = []
    tried = passed = 0
    most = round(count / RAREST)
    while passed < choice * count and tried < most:
        wanted = (choice * count - passed) * (tried + 1) / (passed + 1)
        roots = candidates(int(min(max(wanted, 64), BATCH, most - tried)), len(kept))
        since = _time_since_formation(roots, values)
        passes = since >= least_time
        tried, passed = tried + since.size, passed + int(passes.sum())
        # Ten times the share that may have to stand in, so that the earliest of all batches are surely among them.
        useful = passes | (since >= np.quantile(since, 1 - 10 * RAREST, method="lower"))
        kept.append(roots[useful])
        times.append(since[useful])
    earliest = np.argsort(-np.concatenate(times))[: max(passed, count)]
    roots = joined(kept)
    offset = float(roots.seed[0]) / 2.0**64
    chosen = earliest[((np.arange(count) + offset) * earliest.size / count).astype(int).clip(max=earliest.size - 1)]
    return Selection(roots[chosen[np.lexsort((chosen, roots.mass[chosen]))]], passed / tried)


def _time_since_formation(roots: Roots, values: Values) -> Array:
    stems = date(grow(roots, values["gamma1"], stem=0.5), values)
    return np.maximum(roots.cosmology.age(roots.redshift) - stems.formation_age(stems.root_nodes), 0)


def joined(pieces: Sequence[Roots]) -> Roots:
    """Roots of one cosmology and redshift, end to end."""
    first = pieces[0]
    names = [field.name for field in fields(first) if isinstance(getattr(first, field.name), np.ndarray)]
    arrays: dict[str, Any] = {name: np.concatenate([getattr(piece, name) for piece in pieces]) for name in names}
    return replace(first, grid=RateGrid.covering(first.cosmology, arrays["mass"], arrays["resolution"]), **arrays)
