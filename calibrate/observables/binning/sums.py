"""From trees' features to smoothed, weighted histograms and their Poisson covariance.

With h the weighted vector that a tree adds to a mass bin, that bin's sums are one matrix: rows 0 to m-1 hold the
lower triangle of Σ h hᵀ, and row m holds Σ h. The kernels take a row of a bundle, eight trees, at a time.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from halocal.model.arrays import Array
from halocal.model.parameters import Values
from halocal.model.simd.compiling import inlined, kernel
from halocal.model.simd.kernels import empty_lanes, locate_lanes
from halocal.model.simd.lanes import (
    WIDTH,
    Lanes,
    eight_from,
    exp,
    greatest,
    lane,
    least,
    load,
    spread,
    store,
    total,
    where_positive,
)

from .measurement import C_NOISE, COUNTED, LOG_C, LOG_MASS, MASS, MASS_NOISE, SHAPE, Binning

# The profile's ε stands for concentration, since it is the smoother function of the parameters.
FEATURES = "energy", "log_weight", "log_reweight", "lookback"
ENERGY, LOG_WEIGHT, LOG_REWEIGHT, LOOKBACK = range(4)
REACH = 5.5  # normal distributions end this many widths out
SPAN = 4.8  # and bins beyond this many, which hold under 1e-6 of a tree, are passed over
RELAXATION_TAPER = 0.03  # width of the relaxation cut, as a share of its time
NOISE_NAMES = "tail_share", "tail_width", "tail_slope"
RELAXED, REWEIGHT = 4, 5  # rows of `_Room.seen`, after those that are observed
CORE_SHIFT, CORE_WIDTH, TAIL_SHIFT, TAIL_WIDTH, TAIL_SHARE = range(5)  # rows of `_Room.scatter`
TERMS = 6  # of a quadratic in log c and ln M


class _Room(NamedTuple):
    """Working space, in lanes."""

    features: Array  # (feature, row), at one point
    scatter: Array  # (5, row), likewise
    seen: Array  # (6, row)
    shares: Array  # of one row of trees, in each concentration bin
    sums: Array  # (mass bin, m + 1, m)
    basis: Array  # (TERMS + 1,)
    moments: Array  # (TERMS + 1, TERMS)


class Inputs(NamedTuple):
    """What changes from point to point."""

    features: tuple[Array, ...]  # each (point, tree)
    scatter: Array  # as `TreeScatter` gives it
    noise: Array  # (point, 3)

    @classmethod
    def of(cls, quantities: Mapping[str, Array], scatter: Array, points: Sequence[Values]) -> "Inputs":
        features = tuple(np.ascontiguousarray(quantities[name], np.float32) for name in FEATURES)
        noise = np.array([[values[name] for name in NOISE_NAMES] for values in points], np.float32)
        return cls(features, scatter, noise)


def bundle_sums(bins: Binning, trees: Array, halos: Array, inputs: Inputs, by_part: bool) -> Array:
    """Sums (point, part, mass bin, m + 1, m) of one bundle. Unless `by_part`, its parts are added up into one.

    `trees` is (row, lane), and `halos` is (6, row, lane), as `tree_factors` gives it.
    """
    rows, shape = len(trees), (len(bins.mass_bins), bins.edges.size, bins.edges.size - 1)
    sizes = (len(FEATURES), rows), (5, rows), (6, rows), (bins.edges.size,), shape, (TERMS + 1,), (TERMS + 1, TERMS)
    room = _Room._make(empty_lanes(*size) for size in sizes)
    room.sums[:], room.scatter[:] = 0, 0
    sums = np.zeros((len(inputs.noise), WIDTH if by_part else 1, *shape))
    _sum_bundle(bins, trees, halos, inputs, room, sums)
    return sums


@inlined
def _below(widths: Lanes) -> Lanes:
    """The normal distribution function less a half, to 2e-7 (Abramowitz & Stegun 1964, 26.2.19)."""
    x = min(abs(widths), REACH)
    square = x * x
    high = (3.80036e-5 + 4.88906e-5 * x) + square * 5.3830e-6
    base = (1 + 4.98673470e-2 * x) + square * ((2.11410061e-2 + 3.2776263e-3 * x) + square * high)
    base *= base
    base *= base
    base *= base
    half = 0.5 - 0.5 / (base * base)
    return where_positive(widths, half, 0 - half)


@inlined
def _add_profile(table: Array, cell: Lanes, across: Lanes, share: Lanes, seen: Array, row: int) -> None:
    """Add a share of the four numbers that lie between a cell of the flattened table and the next."""
    pair = eight_from(table, 4 * cell)
    for k in range(4):
        store(seen, (k, row), load(seen, (k, row)) + share * (pair[k] + across * (pair[4 + k] - pair[k])))


@inlined
def _gather(feature: Array, trees: Array, gathered: Array) -> None:
    for row in range(trees.shape[0]):
        for at in range(WIDTH):
            gathered[row, at] = feature[np.uint64(trees[row, at])]


@inlined
def _observe(bins: Binning, halos: Array, features: Array, seen: Array) -> bool:
    """Each tree's log10 c, mass and two noises, and whether it is relaxed. False if an energy is NaN."""
    (shapes, energies, _), nan = bins.profile.shape, spread(0.0)
    for row in range(halos.shape[1]):
        energy = load(features, (ENERGY, row))
        nan += 0 * min(abs(energy), 1.0)
        left, across = locate_lanes(energy * (1 / bins.energy_step) - bins.first_energy / bins.energy_step, energies)
        top, down = locate_lanes(load(halos, (SHAPE, row)), shapes)
        for k in range(4):
            store(seen, (k, row), 0.0)
        _add_profile(bins.profile, top * energies + left, across, 1 - down, seen, row)
        if greatest(down) > 0:
            _add_profile(bins.profile, (top + 1) * energies + left, across, down, seen, row)
        for k in range(MASS, 4):
            store(seen, (k, row), load(seen, (k, row)) * load(halos, (k, row)))
        relaxed = load(halos, (COUNTED, row))
        if bins.relaxation_time > 0:
            lookback = load(features, (LOOKBACK, row)) * (1 / bins.relaxation_time)
            relaxed *= 0.5 + _below((lookback - 1) * (1 / RELAXATION_TAPER))
        store(seen, (RELAXED, row), relaxed)
        store(seen, (REWEIGHT, row), exp(load(features, (LOG_REWEIGHT, row))))
    return total(nan) == 0


@inlined
def _regress(halos: Array, room: _Room) -> None:
    """Replace the γ1 weights by their regression on a quadratic in log c and ln M, within each part.

    A histogram sees only a weight's mean at given c and M. The rest is noise, most of it from small branches.
    """
    seen, basis, moments = room.seen, room.basis, room.moments
    count, mean_c, mean_m, largest = spread(0.0), spread(0.0), spread(0.0), spread(0.0)
    for row in range(halos.shape[1]):
        counted = load(halos, (COUNTED, row))
        count += counted
        mean_c += counted * load(seen, (LOG_C, row))
        mean_m += counted * load(halos, (LOG_MASS, row))
        largest = max(largest, abs(load(seen, (REWEIGHT, row)) - 1))
    if greatest(largest) == 0:
        return
    mean_c, mean_m = mean_c / count, mean_m / count

    for j in range(TERMS + 1):
        for k in range(TERMS):
            store(moments, (j, k), 0.0)
    for row in range(halos.shape[1]):
        c, m = load(seen, (LOG_C, row)) - mean_c, load(halos, (LOG_MASS, row)) - mean_m
        terms = spread(1.0), c, m, c * c, c * m, m * m, load(seen, (REWEIGHT, row)) - 1
        for j in range(TERMS + 1):
            weighted = terms[j] * load(seen, (RELAXED, row))
            for k in range(min(j + 1, TERMS)):
                store(moments, (j, k), load(moments, (j, k)) + weighted * terms[k])

    for k in range(TERMS):  # Cholesky factorisation, whose last row is then the forward substitution
        store(moments, (k, k), load(moments, (k, k)) * (1 + 1e-5) + 1e-12)
        for j in range(k, TERMS + 1):
            entry = load(moments, (j, k))
            for n in range(k):
                entry -= load(moments, (j, n)) * load(moments, (k, n))
            store(moments, (j, k), math.sqrt(max(entry, 1e-12)) if j == k else entry / load(moments, (k, k)))
    for k in range(TERMS - 1, -1, -1):
        entry = load(moments, (TERMS, k))
        for n in range(k + 1, TERMS):
            entry -= load(moments, (n, k)) * load(basis, n)
        store(basis, k, entry / load(moments, (k, k)))

    for row in range(halos.shape[1]):
        c, m = load(seen, (LOG_C, row)) - mean_c, load(halos, (LOG_MASS, row)) - mean_m
        in_c = load(basis, 1) + load(basis, 3) * c + load(basis, 4) * m
        in_m = load(basis, 2) + load(basis, 5) * m
        store(seen, (REWEIGHT, row), max(1 + load(basis, 0) + c * in_c + m * in_m, 0.0))


class _Normal(NamedTuple):
    """A normal distribution of log10 c for each tree. A share of it may have a further, broad error."""

    mean: Lanes
    variance: Lanes
    broad_variance: Lanes
    broad_share: float


@inlined
def _reach(bins: Binning, normal: _Normal) -> tuple[int, int]:
    """The range of concentration bins that any of the trees reaches."""
    widest = max(normal.variance, 2 * bins.least_width**2 - normal.variance)
    reach = SPAN * math.sqrt(max(widest, normal.variance + normal.broad_variance))
    low, high = least(normal.mean - reach), greatest(normal.mean + reach)
    return int(np.searchsorted(bins.edges[1:], low)), int(np.searchsorted(bins.edges[:-1], high))


@inlined
def _spread(bins: Binning, normal: _Normal, weight: Lanes, first: int, last: int, shares: Array) -> None:
    """Add each tree's share in these concentration bins, times `weight`, to `shares`.

    A kernel narrower than `least_width` is widened by h, as 2 N(s² + h²) - N(s² + 2h²). That has the mean,
    variance and skewness of N(s²), and spares the likelihood a bump for each tree that crosses a bin's edge.
    """
    variance, least_variance = normal.variance, bins.least_width**2
    widened = least(variance) < least_variance
    inner_variance = max(variance, least_variance)
    inner, outer = 1 / math.sqrt(inner_variance), 1 / math.sqrt(2 * inner_variance - variance)
    broad, previous = 1 / math.sqrt(variance + normal.broad_variance), spread(0.0)
    for j in range(first, last + 1):
        distance = bins.edges[j] - normal.mean
        below = _below(distance * inner)
        if widened:
            below += below - _below(distance * outer)
        if normal.broad_share > 0:
            below += normal.broad_share * (_below(distance * broad) - below)
        if j > first:
            store(shares, j - 1, load(shares, j - 1) + weight * (below - previous))
        previous = below


@inlined
def _fill_shares(bins: Binning, noise: _Normal, room: _Room, row: int) -> tuple[int, int]:
    """Each tree's share in each bin, under the noise and the model's own scatter. Returns the range of bins filled."""
    scatter, tail_share = room.scatter, load(room.scatter, (TAIL_SHARE, row))
    core = _scattered(noise, load(scatter, (CORE_SHIFT, row)), load(scatter, (CORE_WIDTH, row)))
    tail = _scattered(noise, load(scatter, (TAIL_SHIFT, row)), load(scatter, (TAIL_WIDTH, row)))
    first, last = _reach(bins, core)
    has_tail = greatest(tail_share) > 0
    if has_tail:
        tail_first, tail_last = _reach(bins, tail)
        first, last = min(first, tail_first), max(last, tail_last)
    for j in range(first, last):
        store(room.shares, j, 0.0)
    _spread(bins, core, 1 - tail_share, first, last, room.shares)
    if has_tail:
        _spread(bins, tail, tail_share, first, last, room.shares)
    return first, last


@inlined
def _scattered(normal: _Normal, shift: Lanes, width: Lanes) -> _Normal:
    return _Normal(normal.mean + shift, normal.variance + width * width, normal.broad_variance, normal.broad_share)


@inlined
def _add(shares: Array, first: int, last: int, weight: Lanes, reweight: Lanes, sums: Array, mass_bin: int) -> None:
    """Add a row of trees to one mass bin.

    The γ1 weight enters the covariance once, not twice: that gives the covariance of a forest regrown at this γ1.
    Twice would reward a γ1 for being far from the one grown at.
    """
    counts, start = sums.shape[1] - 1, np.uint64(first)
    for j in range(start, np.uint64(last)):
        added = weight * reweight * load(shares, j)
        store(sums, (mass_bin, counts, j), load(sums, (mass_bin, counts, j)) + added)
        added *= weight
        for k in range(start, j + np.uint64(1)):
            store(sums, (mass_bin, j, k), load(sums, (mass_bin, j, k)) + added * load(shares, k))


@inlined
def _empty_into(running: Array, log_scale: Array, usable: bool, sums: Array, point: int) -> None:
    size = running.shape[2]
    for mass_bin in range(running.shape[0]):
        scale = math.exp(log_scale[mass_bin]) if usable else math.nan
        for j in range(size + 1):
            factor = scale if j == size else scale * scale
            for k in range(min(j + 1, size)):
                found = load(running, (mass_bin, j, k))
                store(running, (mass_bin, j, k), 0.0)
                for part in range(sums.shape[1]):
                    sums[point, part, mass_bin, j, k] = factor * (
                        lane(found, part) if sums.shape[1] > 1 else total(found)
                    )


@kernel
def _sum_bundle(bins: Binning, trees: Array, halos: Array, inputs: Inputs, room: _Room, sums: Array) -> None:
    seen = room.seen
    for point in range(inputs.noise.shape[0]):
        broad_share, broad_width, broad_slope = inputs.noise[point, 0], inputs.noise[point, 1], inputs.noise[point, 2]
        for field in range(len(inputs.scatter) if inputs.scatter.size else 0):
            _gather(inputs.scatter[field, point], trees, room.scatter[field])
        for feature in range(len(FEATURES)):
            _gather(inputs.features[feature][point], trees, room.features[feature])
        usable = _observe(bins, halos, room.features, seen)
        if bins.least_width > 0:
            _regress(halos, room)
        for row in range(halos.shape[1] if usable else 0):
            log_c, width, mass = load(seen, (LOG_C, row)), load(seen, (C_NOISE, row)), load(seen, (MASS, row))
            broad = broad_width * exp(broad_slope * load(halos, (LOG_MASS, row))) if broad_share > 0 else spread(0.0)
            first, last = _fill_shares(bins, _Normal(log_c, width * width, broad * broad, broad_share), room, row)

            mass_noise = load(seen, (MASS_NOISE, row))
            lightest, heaviest = least(mass - REACH * mass_noise), greatest(mass + REACH * mass_noise)
            for mass_bin in range(bins.mass_bins.shape[0]):
                lower, upper = bins.mass_bins[mass_bin, 0], bins.mass_bins[mass_bin, 1]
                if lower < heaviest and upper > lightest:
                    inside = _below((upper - mass) / mass_noise) - _below((lower - mass) / mass_noise)
                    weight = exp(load(room.features, (LOG_WEIGHT, row)) - bins.log_scale[mass_bin])
                    weight *= inside * load(seen, (RELAXED, row))
                    _add(room.shares, first, last, weight, load(seen, (REWEIGHT, row)), room.sums, mass_bin)
        _empty_into(room.sums, bins.log_scale, usable, sums, point)
