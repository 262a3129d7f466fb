"""From trees' features to smoothed, weighted histograms and their Poisson covariance.

The sums of a mass bin are one matrix: rows 0 to m-1 hold the lower triangle of Σ h hᵀ, and row m holds Σ h.
Inner loops run over trees in single precision, so that they are vectorised.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from halocal.data import Target
from halocal.model import Profile
from halocal.model.compiling import allocating, inlined, kernel
from halocal.model.kernels import Array, locate
from halocal.model.noise import TAIL_PIVOT, concentration_noise, mass_noise
from halocal.model.parameters import Values
from halocal.model.roots import Roots

from .direct import ENERGY, LOG_REWEIGHT, LOG_WEIGHT, LOOKBACK

Single = np.float32
summing = partial(kernel, _nrt=True, fastmath={"contract", "reassoc", "nsz"})
REACH = Single(5.5)  # normal distributions end this many widths out
RELAXATION_TAPER = 0.03  # width of the relaxation cut, as a share of its time
NOISELESS = 1e-3  # the smoothing, in log10 c and ln M, of a target that has no noise
CHUNK = 192  # trees whose histograms are in the first-level cache at once
_CDF_TERMS = tuple(map(Single, (5.3830e-6, 4.88906e-5, 3.80036e-5, 3.2776263e-3, 2.11410061e-2, 4.98673470e-2, 1)))


class Binning(NamedTuple):
    """All that the kernel needs and no parameter changes."""

    halo: Array  # (5, tree): mass, profile shape, noise in concentration and in mass, ln(M/TAIL_PIVOT)
    profile: Array  # (shape, ε, 4): log10 c, and factors on the mass and on the two noises
    first_energy: float
    energy_step: float
    mass_bins: Array
    edges: Array
    relaxation_time: float
    least_width: float


def binning(target: Target, roots: Roots, profile: Profile, least_width: float) -> Binning:
    cosmology, redshift, energies = target.cosmology, target.redshift, profile.energies
    shapes = profile.shapes[:, None]
    virial = profile.concentration(energies, shapes)
    (concentration, mass_ratio), (concentration_200c, mass_ratio_200c) = (
        profile.convert(virial, cosmology.halo_density(redshift, name) / cosmology.halo_density(redshift), shapes)
        for name in (target.mass_definition, "200c")
    )
    # Each noise is a power of particle number, so it is a factor for the tree times a factor for its ε.
    if target.noise_amplitude is None:
        by_tree = [np.full(len(roots), NOISELESS)] * 2
        by_energy = [np.ones_like(virial)] * 2
    else:
        particles = roots.mass / target.particle_mass
        by_tree = [concentration_noise(1.0, particles, target.noise_amplitude), mass_noise(particles)]
        by_energy = [
            concentration_noise(concentration_200c, mass_ratio_200c, 0.0),
            mass_noise(mass_ratio) / mass_noise(1.0),
        ]
    shape = profile.shape(cosmology.peak_height(roots.mass, redshift))
    log_mass = np.log(roots.mass / TAIL_PIVOT)
    return Binning(
        np.array([roots.mass, shape, by_tree[0], by_tree[1] * roots.mass, log_mass], Single),
        np.stack([np.log10(concentration), mass_ratio, by_energy[0], by_energy[1] * mass_ratio], -1),
        float(energies[0]),
        float(energies[1] - energies[0]),
        np.array(10**target.mass_bins, Single),
        np.array(target.concentration_edges, Single),
        float(target.relaxation_time),
        float(least_width),
    )


def part_sums(bins: Binning, features: Array, offsets: Array, values: Values) -> Array:
    """Sums (part, mass bin, m + 1, m) of the trees from offsets[0] on, whose features these are."""
    size, log_mass = bins.edges.size - 1, bins.halo[4, offsets[0] : offsets[-1]]
    sums = np.zeros((offsets.size - 1, len(bins.mass_bins), size + 1, size))
    with np.errstate(over="ignore"):
        weight, reweight = np.exp(features[LOG_WEIGHT]), np.exp(features[LOG_REWEIGHT])
    tail_width = Single(values["tail_width"]) * np.exp(Single(values["tail_slope"]) * log_mass)
    tail = tail_width, values["tail_share"]
    _sum_parts(bins, features[ENERGY], weight, reweight, features[LOOKBACK], *tail, offsets, sums)
    return sums


def pairwise_total(sums: Array) -> Array:
    """The sum over the first axis in pairs, so that any aligned split of the work gives the same bits."""
    while len(sums) > 1:
        sums = sums[0::2] + sums[1::2]
    return sums[0]


@inlined
def _below(widths: Single) -> Single:
    """The normal distribution function less a half, to 2e-7 (Abramowitz & Stegun 1964, 26.2.19)."""
    distance, a = min(abs(widths), REACH), _CDF_TERMS
    base = ((a[0] * distance + a[1]) * distance + a[2]) * distance + a[3]
    base = ((base * distance + a[4]) * distance + a[5]) * distance + a[6]
    base *= base
    base *= base
    base *= base
    half = Single(0.5) - Single(0.5) / (base * base)
    return half if widths > 0 else -half


@summing
def _dot(first: Array, second: Array) -> float:
    total = Single(0)
    for i in range(first.size):
        total += first[i] * second[i]
    return float(total)


@allocating
def _observe(bins: Binning, energy: Array, start: int) -> Array:
    """Rows of log10 c, mass, and the noise in each, in the target's mass definition."""
    table, halo, seen = bins.profile, bins.halo[:, start:], np.empty((4, energy.size), Single)
    for i in range(energy.size):
        left, right, across = locate((energy[i] - bins.first_energy) * (1 / bins.energy_step), table.shape[1])
        top, bottom, down = locate(halo[1, i], table.shape[0])
        factors = 1.0, np.float64(halo[0, i]), np.float64(halo[2, i]), np.float64(halo[3, i])
        for k in range(4):
            value = table[top, left, k] + across * (table[top, right, k] - table[top, left, k])
            if down > 0:
                lower = table[bottom, left, k] + across * (table[bottom, right, k] - table[bottom, left, k])
                value += down * (lower - value)
            seen[k, i] = value * factors[k]
    return seen


@allocating
def _regress(reweight: Array, log_c: Array, log_mass: Array, relaxed: Array) -> Array:
    """γ1 weights as their regression on a quadratic in log c and ln M.

    A histogram sees only a weight's mean at given c and M. The rest is noise, most of it from small branches.
    """
    c, m = log_c - Single(log_c.mean()), log_mass - Single(log_mass.mean())
    basis, excess = (np.ones_like(c), c, m, c * c, c * m, m * m), reweight - Single(1)
    moments, wanted = np.empty((6, 6)), np.empty(6)
    for j in range(6):
        counted = basis[j] * relaxed
        wanted[j] = _dot(counted, excess)
        for k in range(j + 1):
            moments[j, k] = moments[k, j] = _dot(counted, basis[k])
        moments[j, j] += 1e-5 * moments[j, j] + 1e-12
    if not np.isfinite(wanted).all():
        return reweight
    f = np.linalg.solve(moments, wanted).astype(Single)
    return np.maximum(Single(1) + f[0] + c * (f[1] + f[3] * c + f[4] * m) + m * (f[2] + f[5] * m), Single(0))


@allocating
def _spread(
    edges: Array, log_c: Array, width: Array, least_width: float, tail: Array, share: float, out: Array
) -> tuple[int, int]:
    """Fill rows of `out` with each tree's share in each concentration bin. Returns the range of rows filled.

    A kernel narrower than `least_width` is widened by h, as 2 N(s² + h²) - N(s² + 2h²). That has the mean,
    variance and skewness of N(s²), and spares the likelihood a bump for each tree that crosses a bin's edge.
    """
    inner = np.maximum(width, Single(least_width))
    outer = np.sqrt(Single(2) * inner * inner - width * width)
    tail_width = np.sqrt(width * width + tail * tail)
    low, high = (log_c - REACH * outer).min(), (log_c + REACH * outer).max()
    if share > 0:
        low, high = (
            min(low, (log_c - REACH * tail_width).min()),
            max(high, (log_c + REACH * tail_width).max()),
        )
    first, last = max(np.searchsorted(edges, low) - 1, 0), min(np.searchsorted(edges, high), edges.size - 1)
    widened, inner, outer, tail_width = (
        width.min() < least_width,
        Single(1) / inner,
        Single(1) / outer,
        Single(1) / tail_width,
    )
    for j in range(first, last + 1):
        row, edge = out[j], edges[j]
        for i in range(log_c.size):
            row[i] = _below((edge - log_c[i]) * inner[i])
        for i in range(log_c.size if widened else 0):
            row[i] += row[i] - _below((edge - log_c[i]) * outer[i])
        for i in range(log_c.size if share > 0 else 0):
            row[i] += Single(share) * (_below((edge - log_c[i]) * tail_width[i]) - row[i])
    for j in range(first, last):
        row, above = out[j], out[j + 1]
        for i in range(log_c.size):
            row[i] = above[i] - row[i]
    return first, last


@summing
def _add(spread: Array, first: int, last: int, band: int, share: Array, reweight: Array, sums: Array) -> None:
    """Add trees to one mass bin. No tree's histogram is more than `band` bins wide.

    The γ1 weight enters the covariance once, not twice: that gives the covariance of a forest regrown at this γ1.
    Twice would reward a γ1 for being far from the one grown at.
    """
    scale = np.float64(share.max())
    if scale == 0:
        return
    share = share / Single(scale)
    weighted, scaled = share * reweight, np.empty_like(share)
    for j in range(first, last):
        row = spread[j]
        for i in range(share.size):
            scaled[i] = share[i] * weighted[i] * row[i]
        sums[-1, j] += scale * _dot(weighted, row)
        for other in range(np.uint64(max(first, j - band)), np.uint64(j + 1)):
            total = Single(0)
            for i in range(share.size):
                total += scaled[i] * spread[other, i]
            sums[j, other] += total * scale**2


@allocating
def _sum_parts(
    bins: Binning,
    energy: Array,
    weight: Array,
    reweight: Array,
    lookback: Array,
    tail_width: Array,
    tail_share: float,
    offsets: Array,
    sums: Array,
) -> None:
    spread, narrowest = np.empty((bins.edges.size, CHUNK), Single), np.diff(bins.edges).min()
    for part in range(offsets.size - 1):
        own = slice(offsets[part] - offsets[0], offsets[part + 1] - offsets[0])
        if np.isnan(energy[own]).any():
            sums[part] = np.nan
            continue
        seen, relaxed = _observe(bins, energy[own], offsets[part]), np.ones_like(weight[own])
        log_c, mass, width, sharpness = seen[0], seen[1], seen[2], Single(1) / seen[3]
        since, time, taper = lookback[own], Single(bins.relaxation_time), Single(RELAXATION_TAPER)
        for i in range(relaxed.size if time > 0 else 0):
            relaxed[i] = Single(0.5) + _below((since[i] - time) / (taper * time))
        kept, factor = weight[own] * relaxed, reweight[own]
        if bins.least_width > 0:
            factor = _regress(factor, log_c, bins.halo[4, offsets[part] : offsets[part + 1]], relaxed)

        for start in range(0, kept.size, CHUNK):  # trees are in order of mass, so a chunk reaches few mass bins
            some = slice(start, start + CHUNK)
            tail = tail_width[own][some]
            first, last = _spread(bins.edges, log_c[some], width[some], bins.least_width, tail, tail_share, spread)
            widest = max(width[some].max(), math.sqrt(2) * bins.least_width)
            band = last if tail_share > 0 else int(min(2 * REACH * widest / narrowest + 1, last))
            masses, sharp, weights = mass[some], sharpness[some], kept[some]
            lightest, heaviest = (masses - REACH / sharp).min(), (masses + REACH / sharp).max()
            for k, (lower, upper) in enumerate(bins.mass_bins):
                if lower < heaviest and upper > lightest:
                    share = np.empty_like(weights)
                    for i in range(share.size):
                        share[i] = weights[i] * (
                            _below((upper - masses[i]) * sharp[i]) - _below((lower - masses[i]) * sharp[i])
                        )
                    _add(spread, first, last, band, share, factor[some], sums[part, k])
