"""A likelihood for a few summary statistics of the halos in each mass bin, which progenitors and spins share.

The statistics are jointly normal. Their covariance is the sum of the halos' sampling error, the trees' own, and the
model's discrepancy, whose width is a parameter. With 10⁵ halos in a bin, the last is all that matters. Half of its
variance is independent from cell to cell, and half is smooth in mass and redshift, as a Gaussian process.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import block_diag, eigh
from scipy.special import logsumexp, ndtri

from halocal.data.distributions.binned import BinnedHalos
from halocal.model.arrays import Array
from halocal.model.parameters import Values, complete
from halocal.model.trees.environment import MASS_FUNCTION_PARAMETERS
from halocal.model.trees.roots import Roots

from .base import PARTS, Fit, Observable, Population, Quantities
from .block import Block
from .comparison import Panel
from .recipe import Recipe

SMOOTH_SHARE = 0.5  # of the discrepancy's variance
MASS_LENGTH, TIME_LENGTH = 1.0, 0.5  # over which it is correlated, in dex and in ln(1 + z)
MISSING = 1.0  # dex: the offset of a statistic for which the model has no halo
LEAST_ERROR = 1e-4  # dex
TAIL = 0.005  # the least share of halos that is taken to lie beyond any edge
NUDGE = 1e-4  # the share of a sample that one halo is given, to measure its influence


class Summaries(Observable):
    """Statistics are in dex, as arrays (..., mass bin, statistic, redshift). Those that are `used` are compared."""

    is_summed = True
    error_name: ClassVar[str]  # the parameter that is the discrepancy's width
    error_scales: ClassVar[tuple[float, ...]]  # what multiplies it, for each statistic

    data: Any
    roots: Roots
    observed: Array
    used: Array
    redshifts: Array

    def __init__(self, data: BinnedHalos, recipe: Recipe, roots: Roots | None) -> None:
        super().__init__(data, recipe, roots)
        log_weight = self.roots.log_weight(complete(MASS_FUNCTION_PARAMETERS))
        log10_mass = np.log10(self.roots.mass)
        self._members = (log10_mass >= data.mass_bins[:, :1]) & (log10_mass < data.mass_bins[:, 1:])
        self._log_totals = logsumexp(np.where(self._members, log_weight, -np.inf), axis=1)
        self._fiducial_weights = self._shares(log_weight, slice(None))

    @abstractmethod
    def summarise(self, quantities: Quantities, points: Sequence[Values]) -> Array:
        """The model's statistics at each point. They are NaN where it has no halo."""

    @abstractmethod
    def halo_covariances(self) -> list[Array]:
        """For each mass bin, N times the covariance of the statistics of N halos."""

    def selected(self) -> Array | float:
        """The chance that each tree is counted, at the parameters that the forest was grown at."""
        return 1.0

    def weights(self, block: Block) -> Array:
        """(point, mass bin, tree). Those of a mass bin sum to about one, over the whole forest."""
        return self._shares((block.log_weight + block.log_reweight)[:, None], block.trees)

    def _shares(self, log_weight: Array, trees: slice) -> Array:
        return np.exp(np.where(self._members[:, trees], log_weight - self._log_totals[:, None], -np.inf))

    @property
    def parameters(self) -> tuple[str, ...]:
        return (self.error_name,)

    def compare(self, quantities: Quantities, points: Sequence[Values]) -> Fit:
        return self._fit(self._offsets(quantities, points), points)

    def jackknife(self, quantities: Quantities, values: Values) -> Array:
        """Sums cannot be taken apart, so what leaving out each part would do is drawn from the trees' covariance."""
        return self._fit(self._offsets(quantities, [values]) + self._part_shifts, [values] * PARTS).log_likelihood

    @cached_property
    def _part_shifts(self) -> Array:
        random = np.random.default_rng([self.recipe.seed, int(self.roots.seed[0])])
        variances, axes = np.linalg.eigh(self._covariances[1] / (PARTS - 1))
        return random.normal(size=(PARTS, variances.size)) * np.sqrt(variances.clip(0)) @ axes.T

    def _offsets(self, quantities: Quantities, points: Sequence[Values]) -> Array:
        return np.nan_to_num((self.summarise(quantities, points) - self.observed)[:, self.used], nan=MISSING)

    def _fit(self, offsets: Array, points: Sequence[Values]) -> Fit:
        sampling, modes, log_determinant = self._modes
        variance = sampling + np.square([[values[self.error_name]] for values in points])
        residuals = np.vecdot(np.ascontiguousarray(offsets)[:, None], modes) / np.sqrt(variance)
        return Fit(residuals, log_determinant - 0.5 * np.log(2 * math.pi * variance).sum(axis=1))

    @cached_property
    def counted_weights(self) -> Array:
        """(mass bin, tree), at the parameters that the forest was grown at."""
        return self._fiducial_weights * self.selected()

    @cached_property
    def effective_trees(self) -> Array:
        """The effective sample size of each mass bin's counted trees, or 1 if it has none."""
        weights = self.counted_weights
        return (weights.sum(axis=1) ** 2 / np.square(weights).sum(axis=1).clip(np.finfo(float).tiny)).clip(1)

    @cached_property
    def _covariances(self) -> tuple[Array, Array]:
        """Of the used statistics, from the sampling of halos and of trees."""
        of_one, used = np.nan_to_num(self.halo_covariances()), np.ix_(*[self.used.ravel()] * 2)
        halos, trees = (block_diag(*of_one / n[:, None, None])[used] for n in (self.data.halos, self.effective_trees))
        return halos, trees

    @cached_property
    def _modes(self) -> tuple[Array, Array, float]:
        """The combinations of statistics whose errors are independent, whatever the discrepancy's width.

        Returns their sampling variances, their coefficients (mode, statistic), and ln of the determinant of those.
        """
        mass_bin, statistic, redshift = np.nonzero(self.used)
        mass, time = self.data.mass_bins.mean(axis=1)[mass_bin], np.log1p(self.redshifts)[redshift]
        distance = np.hypot(np.subtract.outer(mass, mass) / MASS_LENGTH, np.subtract.outer(time, time) / TIME_LENGTH)
        smooth = np.equal.outer(statistic, statistic) * np.exp(-(distance**2) / 2)
        scales, unit = np.array(self.error_scales)[statistic], np.eye(mass.size)
        discrepancy = np.outer(scales, scales) * (SMOOTH_SHARE * smooth + (1 - SMOOTH_SHARE) * unit)
        variances, modes = eigh(np.add(*self._covariances) + LEAST_ERROR**2 * unit, discrepancy)
        return variances, np.ascontiguousarray(modes.T), float(np.linalg.slogdet(modes)[1])

    def rms(self, model: Array, statistic: int) -> float:
        """Of the model's offset from the data, over the cells that are used. NaN if there is none."""
        offsets = (model - self.observed)[:, statistic][self.used[:, statistic]]
        return float(np.sqrt(np.mean(offsets**2))) if offsets.size else math.nan

    def allowance(self, values: Values, statistic: int) -> float:
        """The discrepancy's width in one statistic."""
        return values[self.error_name] * self.error_scales[statistic]

    def panel(self, model: Array, values: Values, statistic: int, x: Array, labels: tuple[str, str, str]) -> Panel:
        """One statistic in every cell that is used, against `x` (mass bin, redshift). `labels` begin with the title."""
        errors = np.zeros((2, *self.used.shape))
        errors[:, self.used] = np.sqrt([np.diag(covariance) for covariance in self._covariances])
        errors[0] = np.hypot(errors[0], self.allowance(values, statistic))
        used = self.used[:, statistic]
        rows = [x[used], *(each[:, statistic][used] for each in (self.observed, errors[0], model, errors[1]))]
        return Panel(*labels, *np.array(rows)[:, np.argsort(rows[0])].tolist())


def even_population(data: BinnedHalos, count: int, resolution: float) -> Population:
    """A plain sample, with as many trees in each mass bin. Within a bin they follow the mass function."""
    edges = 10**data.mass_bins

    def emphasis(mass: Array, mass_function: Array) -> Array:
        step = mass[1] / mass[0]  # every cell of this grid that a bin touches is drawn from
        members = (mass * step > edges[:, :1]) & (mass / step < edges[:, 1:])
        return (members * mass_function / (members @ mass_function)[:, None]).sum(axis=0).clip(1e-12)

    limits = float(edges[0, 0]), float(edges[-1, 1])
    return Population(
        data.cosmology, float(data.redshift), data.particle_mass, limits, emphasis, count, resolution, stratified=False
    )


def quantile_summary(edges: Array, below: Array) -> Array:
    """The median, and half the range from 16% to 84%, as (2, ...), from the shares below each edge (..., edge).

    Those are joined by straight lines on a probit scale, which is exact for a normal distribution however wide the
    bins are. The far tails, where an emulator is noisy and N-body halos lose mass, cannot move the result.
    """
    probits = ndtri(np.maximum.accumulate(below.astype(float), axis=-1).clip(TAIL, 1 - TAIL))
    rises = np.diff(probits).clip(1e-12)
    passed = [((probit - probits[..., :-1]) / rises).clip(0, 1) for probit in (-1.0, 0.0, 1.0)]
    low, median, high = edges[0] + (np.array(passed) * np.diff(edges)).sum(axis=-1)
    return np.array([median, (high - low) / 2])


def halo_covariance(summarise: Callable[[Array], Array], halos: Array, shares: Array) -> Array:
    """N times the covariance of statistics of the mean of N halos, by the infinitesimal jackknife.

    `halos` (halo, ...) stand for these `shares` of all. `summarise` turns means (n, ...) into statistics (n, ...).
    """
    mean = np.tensordot(shares, halos, 1)
    influence = (summarise(mean + NUDGE * (halos - mean)) - summarise(mean[None])).reshape(len(halos), -1) / NUDGE
    return influence.T @ (shares[:, None] * influence)
