"""Choosing the emulator's terms and its pruning, by trying them on a few hundred trees.

Terms are added a degree at a time, as in a dimension-adaptive sparse grid (Gerstner & Griebel 2003): a term is tried
if all its factors were kept, and kept if it is large enough.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from halocal.chains.pool import Pool
from halocal.model.arrays import Array

from ..forests.measuring import Forests
from ..observables import Quantities
from .design import MOST_DEGREE, Design
from .polynomial import coefficients

PROBE_TREES, LEAST_PROBE_TREES = 240, 8  # in all and for each forest: enough to tell large terms from small
PRUNINGS = 0.02, 0.007  # shares of the root's mass, tried in turn
PRUNING_GAIN = 4  # times the resolution, below which pruning saves too little
PRUNING_ERROR = 0.04  # of the trees' response to the parameters
LEAST_TERM = 0.0005  # of that response, at half a step from the centre
MOST_TERMS = {2: 12, 3: 3, 4: 2}  # of each degree, for each parameter. A narrow ridge needs nearly all the products


def choose_design(
    pool: Pool, forests: Forests, centre: dict[str, float], steps: dict[str, float], main: Collection[str]
) -> Design:
    """Parameters that turn out to change nothing are left out of it.

    If the trees are rough in a `main` parameter, its higher products with nuisance parameters are dropped as noise.
    """
    probe = forests.probe(max(PROBE_TREES // len(forests.members), LEAST_PROBE_TREES))
    design = Design(centre, steps, [[], *([name] for name in steps)])
    whole = _by_kind(probe, design, coefficients(pool, probe, design))
    kept = [term for term, size in zip(design.terms, _sizes(design, whole), strict=True) if term and size > 0]
    pruning = _choose_pruning(pool, probe, design, whole)
    design = Design(centre, {name: steps[name] for (name,) in kept}, [[], *kept], pruning)

    for degree in range(2, MOST_DEGREE + 1):
        longer = sorted({tuple(sorted([*term, name])) for term in kept for name in design.steps})
        tried = [list(term) for term in longer if all([*term[:at], *term[at + 1 :]] in kept for at in range(len(term)))]
        if not tried:
            break
        trial = replace(design, terms=design.terms + tried)
        sizes = _sizes(trial, _by_kind(probe, trial, coefficients(pool, probe, trial)))[-len(tried) :]
        largest = np.argsort(-sizes, kind="stable")[: MOST_TERMS[degree] * len(design.steps)]
        kept = [tried[index] for index in sorted(largest) if sizes[index] > LEAST_TERM]
        design = replace(design, terms=design.terms + kept)
    rough = [name for name in design.unconverged if name in main]
    terms = [term for term in design.terms if len(term) < 3 or set(term) <= set(main) or set(term).isdisjoint(rough)]
    return replace(design, terms=terms, rough=rough)


def _choose_pruning(pool: Pool, probe: Forests, design: Design, whole: list[Array]) -> float:
    """The most that leaves the trees' response to the parameters nearly as it is, or 0."""
    if not any(map(probe.most_pruning, range(len(probe.members)))):
        return 0.0
    for share in (share for share in PRUNINGS if share >= PRUNING_GAIN * probe.recipe.resolution):
        pruned = _by_kind(probe, design, coefficients(pool, probe, replace(design, pruning=share)))
        errors = [np.linalg.norm(np.std(ours - theirs, axis=1)) for ours, theirs in zip(whole, pruned, strict=True)]
        responses = [np.sqrt(np.square(rows[1:]).mean(axis=1).sum()) for rows in whole]
        if np.all(np.array(errors) <= PRUNING_ERROR * np.array(responses)):
            return share
    return 0.0


def _by_kind(probe: Forests, design: Design, found: list[Quantities]) -> list[Array]:
    """The coefficients (term of the design, number) of each quantity, over all the observables of one kind."""
    gathered: dict[tuple[str, str], list[Array]] = {}
    for observable, quantities, arrays in zip(probe.observables, probe.quantities, found, strict=True):
        for name, depends_on in quantities.items():
            rows = np.zeros((len(design.terms), arrays[name][0].size))
            rows[design.terms_in(depends_on)] = np.nan_to_num(arrays[name]).reshape(-1, rows.shape[1])
            gathered.setdefault((observable.kind, name), []).append(rows)
    return [np.hstack(arrays) for arrays in gathered.values()]


def _sizes(design: Design, by_kind: list[Array]) -> Array:
    """How far each term moves the quantity that it moves most, as a share of what the linear terms do."""
    degrees = np.array([len(term) for term in design.terms])
    sizes = np.array([np.abs(rows).mean(axis=1) for rows in by_kind]) * 0.5**degrees
    linear = np.linalg.norm(sizes[:, degrees == 1], axis=1, keepdims=True)
    return np.divide(sizes, linear, out=np.zeros_like(sizes), where=linear > 0).max(axis=0)
