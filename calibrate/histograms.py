"""From trees' features to smoothed, weighted histograms and their Poisson covariance.

The sums of a mass bin are one matrix: rows 0 to m-1 hold the lower triangle of Σ h hᵀ, and row m holds Σ h.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from halocal.data import Target
from halocal.model import Profile
from halocal.model.kernels import Array, inlined, kernel, locate, lookup
from halocal.model.noise import TAIL_PIVOT, concentration_noise, mass_noise
from halocal.model.parameters import Values
from halocal.model.roots import Roots

from .direct import ENERGY, LOG_REWEIGHT, LOG_WEIGHT, LOOKBACK

REACH = 5.0  # normal distributions end this many widths out
_CDF_POINTS = 2049
_CDF = ndtr(np.linspace(-REACH, REACH, _CDF_POINTS))
_CDF = (_CDF - _CDF[0]) / (_CDF[-1] - _CDF[0])
RELAXATION_TAPER = 0.03  # width of the relaxation cut, as a share of its time
NOISELESS = 1e-3  # the smoothing, in log10 c and ln M, of a target that has no noise
_INDEX_CELLS = 512


class Binning(NamedTuple):
    """All that the kernel needs and no parameter changes."""

    halo: Array  # (tree, 5): mass, profile shape, sharpness in concentration and in mass, ln(M/TAIL_PIVOT)
    profile: Array  # (shape, ε, 4): log10 c, and factors on the mass and on the two sharpnesses
    first_energy: float
    energy_step: float
    mass_bins: Array
    edges: Array
    first_bin: Array  # the concentration bin at each of a set of even steps
    relaxation_time: float
    cdf: Array


def binning(target: Target, roots: Roots, profile: Profile) -> Binning:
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
    edges = np.array(target.concentration_edges, float)
    steps = np.linspace(edges[0], edges[-1], _INDEX_CELLS + 1)
    return Binning(
        np.column_stack([roots.mass, shape, 1 / by_tree[0], 1 / (by_tree[1] * roots.mass), log_mass]),
        np.stack([np.log10(concentration), mass_ratio, 1 / by_energy[0], 1 / (by_energy[1] * mass_ratio)], -1),
        float(energies[0]),
        float(energies[1] - energies[0]),
        10 ** np.array(target.mass_bins, float),
        edges,
        np.clip(np.searchsorted(edges, steps, side="right") - 1, 0, edges.size - 2),
        float(target.relaxation_time),
        _CDF,
    )


def part_sums(bins: Binning, features: Array, offsets: Array, values: Values) -> Array:
    """Sums (part, mass bin, m + 1, m) of the trees from offsets[0] on, whose features these are."""
    size = bins.edges.size - 1
    sums = np.zeros((offsets.size - 1, len(bins.mass_bins), size + 1, size))
    tail = tuple(values[name] for name in ("tail_share", "tail_width", "tail_slope", "tail_skew"))
    with np.errstate(over="ignore"):
        weight, reweight = np.exp(features[LOG_WEIGHT], dtype=float), np.exp(features[LOG_REWEIGHT])
    sharpening = 10 ** -values["noise_shift"]
    _accumulate(bins, features[ENERGY], weight, reweight, features[LOOKBACK], offsets, sharpening, tail, sums)
    return sums


def pairwise_total(sums: Array) -> Array:
    """The sum over the first axis in pairs, so that any aligned split of the work gives the same bits."""
    while len(sums) > 1:
        sums = sums[0::2] + sums[1::2]
    return sums[0]


@inlined
def _below(cdf: Array, widths: float) -> float:
    return lookup(cdf, (widths + REACH) * ((_CDF_POINTS - 1) / (2 * REACH)))


@inlined
def _bins_within(bins: Binning, low: float, high: float) -> tuple[np.uint64, np.uint64]:
    """A range of concentration bins that covers these values of log10 c."""
    scale = _INDEX_CELLS / (bins.edges[-1] - bins.edges[0])
    first = locate((low - bins.edges[0]) * scale, _INDEX_CELLS + 1)[0]
    last = locate((high - bins.edges[0]) * scale, _INDEX_CELLS + 1)[1]
    return np.uint64(bins.first_bin[first]), np.uint64(bins.first_bin[last] + 1)


@inlined
def _at_energy(table: Array, shape: float, position: float, column: int) -> float:
    left, right, across = locate(position, table.shape[1])
    top, bottom, down = locate(shape, table.shape[0])
    upper = table[top, left, column] + across * (table[top, right, column] - table[top, left, column])
    if down == 0:
        return upper
    lower = table[bottom, left, column] + across * (table[bottom, right, column] - table[bottom, left, column])
    return upper + down * (lower - upper)


@kernel
def _accumulate(
    bins: Binning,
    energy: Array,
    weight: Array,
    reweight: Array,
    lookback: Array,
    offsets: Array,
    sharpening: float,
    tail: tuple[float, float, float, float],
    sums: Array,
) -> None:
    halo, profile, edges, mass_bins, cdf = bins.halo, bins.profile, bins.edges, bins.mass_bins, bins.cdf
    tail_share, tail_width, tail_slope, tail_skew = tail
    size, one = np.uint64(edges.size - 1), np.uint64(1)
    spread = np.empty(edges.size)
    for part in range(offsets.size - 1):
        for tree in range(np.uint64(offsets[part]), np.uint64(offsets[part + 1])):
            i = tree - np.uint64(offsets[0])
            if math.isnan(energy[i]):
                sums[part] = np.nan
                return
            kept = weight[i]
            if bins.relaxation_time > 0:
                kept *= _below(cdf, (lookback[i] / bins.relaxation_time - 1) * (1 / RELAXATION_TAPER))
            shape, position = halo[tree, 1], (energy[i] - bins.first_energy) / bins.energy_step
            centre = _at_energy(profile, shape, position, 0)
            mass = halo[tree, 0] * _at_energy(profile, shape, position, 1)
            sharpness = halo[tree, 2] * _at_energy(profile, shape, position, 2) * sharpening
            mass_sharpness = halo[tree, 3] * _at_energy(profile, shape, position, 3)

            width = 1 / sharpness
            first, last = _bins_within(bins, centre - REACH * width, centre + REACH * width)
            tail_centre = tail_sharpness = 0.0
            if tail_share > 0:
                extra = tail_width * math.exp(tail_slope * halo[tree, 4])
                tail_centre, width = centre + tail_skew * extra, math.sqrt(width**2 + extra**2)
                tail_sharpness = 1 / width
                wide = _bins_within(bins, tail_centre - REACH * width, tail_centre + REACH * width)
                first, last = min(first, wide[0]), max(last, wide[1])
            for j in range(first, last + one):
                spread[j] = _below(cdf, (edges[j] - centre) * sharpness)
            if tail_share > 0:
                for j in range(first, last + one):
                    spread[j] += tail_share * (_below(cdf, (edges[j] - tail_centre) * tail_sharpness) - spread[j])
            for j in range(first, last):
                spread[j] = spread[j + one] - spread[j]

            for k in range(len(mass_bins)):
                lower, upper = (
                    (mass_bins[k, 0] - mass) * mass_sharpness,
                    (mass_bins[k, 1] - mass) * mass_sharpness,
                )
                if lower >= REACH:
                    break
                if upper <= -REACH:
                    continue
                share = kept * (_below(cdf, upper) - _below(cdf, lower))
                # The γ1 weight enters the covariance once, not twice: that gives the covariance of a forest
                # regrown at this γ1. Twice would reward a γ1 for being far from the one grown at.
                weighted = share * reweight[i]
                for j in range(first, last):
                    sums[part, k, size, j] += weighted * spread[j]
                    factor = share * weighted * spread[j]
                    for other in range(first, j + one):
                        sums[part, k, j, other] += factor * spread[other]
