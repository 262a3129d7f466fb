"""Choosing what an expansion needs, by trying it on a few hundred trees."""

from dataclasses import replace
from itertools import combinations, combinations_with_replacement

import numpy as np

from halocal.chains.pool import Pool
from halocal.model.arrays import Array

from .direct import ENERGY, Walker
from .expansion import Coefficients, expand
from .stencil import Stencil

PRUNINGS = 0.02, 0.007  # shares of the root's mass, tried in turn
PRUNING_GAIN = 4  # times the resolution, below which pruning saves too little
ROUGH_ABOVE = 0.08  # the size of a cubic term over that of the linear one
PRUNING_ERROR = 0.04  # of the trees' response to the parameters


def choose_pruning(pool: Pool, walker: Walker, stencil: Stencil, resolution: float) -> float:
    """The most that leaves the trees' response to each parameter nearly as it is, or 0."""
    candidates = [share for share in PRUNINGS if share >= PRUNING_GAIN * resolution]
    if not candidates:
        return 0.0
    whole = _energy_rows(expand(pool, walker, replace(stencil, products=[], pruning=0.0)))[1:]
    for share in candidates:
        pruned = _energy_rows(expand(pool, walker, replace(stencil, products=[], pruning=share), restore=False))[1:]
        lost = whole - pruned
        if np.linalg.norm(lost - lost.mean(axis=1, keepdims=True)) <= PRUNING_ERROR * np.linalg.norm(whole):
            return share
    return 0.0


def roughest(pool: Pool, walker: Walker, stencil: Stencil) -> str | None:
    """The parameter in which the trees' energies are least like a polynomial, if they are unlike one in any."""
    sizes = _sizes(expand(pool, walker, replace(stencil, products=[[name] * 3 for name in stencil.steps])))
    roughness = {name: sizes[name, name, name] / sizes[name,] for name in stencil.steps if sizes.get((name,))}
    return max((name for name in roughness if roughness[name] > ROUGH_ABOVE), key=roughness.__getitem__, default=None)


def choose_products(pool: Pool, walker: Walker, stencil: Stencil, share: float) -> list[list[str]]:
    """The largest terms beyond the squares, `share` for each parameter.

    The candidates are products of the parameters that move the trees' energies most, or least linearly.
    """
    sizes = _sizes(expand(pool, walker, replace(stencil, products=[]), restore=False))
    names = [name for name in stencil.steps if (name,) in sizes]
    by_slope = sorted(names, key=lambda name: -max(sizes[name,] ** 2, sizes[name, name]))
    by_curvature = sorted(names, key=lambda name: -sizes[name, name])
    count, many = round(share * max(len(stencil.steps), 24)), share > 3
    candidates = [
        *combinations(by_slope[: 20 if many else 11], 2),
        *combinations_with_replacement(by_curvature[: 7 if many else 5], 3),
        *combinations_with_replacement(by_curvature[: 4 if many else 2], 4),
        *combinations_with_replacement(by_slope[: 5 if many else 3], 3),
        *combinations_with_replacement(by_slope[: 4 if many else 0], 4),
    ]
    sizes = _sizes(expand(pool, walker, replace(stencil, products=list(map(list, candidates))), restore=False))
    extra = [term for term in sizes if len(term) > 2 or len(set(term)) > 1]
    return [list(term) for term in sorted(extra, key=lambda term: -sizes[term])[:count]]


def _energy_rows(coefficients: Coefficients) -> Array:
    rows = slice(*coefficients.first_rows[ENERGY : ENERGY + 2])
    return np.nan_to_num(np.hstack([array[rows] for array in coefficients.by_target]))


def _sizes(coefficients: Coefficients) -> dict[tuple[str, ...], float]:
    """How far each term moves a tree's energy, on average."""
    sizes, names = np.abs(_energy_rows(coefficients)).mean(axis=1), list(coefficients.stencil.steps)
    powers = coefficients.stencil.powers[coefficients.term_of_row[coefficients.constant_row(ENERGY) :]]
    return {tuple(np.repeat(names, term).tolist()): float(size) for term, size in zip(powers, sizes, strict=False)}
