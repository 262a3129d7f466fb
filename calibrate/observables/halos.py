"""N-body halos one by one: the probability of each measured concentration, given that halo's own history.

Snapshots show neither the orbit of a merger nor its time, so each tree is walked with several draws of both. The
model's scatter about the mean of those walks is widened by their spread, and by particle noise. It also stands for
the mergers that the data do not list. A few halos are outliers, as when the fit of a profile fails.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import orth
from scipy.special import ndtr, ndtri

from halocal.data import TargetSettings
from halocal.data.histories import HaloTarget, load_halos
from halocal.data.histories.selection import forests_of
from halocal.model.arrays import Array
from halocal.model.noise import concentration_noise
from halocal.model.parameters import Values
from halocal.model.profiles import convert_nfw
from halocal.model.scatter import Scatter
from halocal.model.traits import Traits
from halocal.model.trees.forest import Forest
from halocal.model.trees.links import link
from halocal.model.trees.pruning import join_recorded
from halocal.model.trees.respacing import below_peak, trees_of
from halocal.model.trees.roots import BLOCK_NODES

from .base import Fit, Observable, Quantities
from .block import Block, Dependencies
from .comparison import Comparison, Panel

DRAWS = 8  # of the orbits and times of a tree's mergers
OUTLIER_WIDTH = 0.3  # of a Cauchy distribution in log10 c about the prediction
BINS = 12  # in each panel


class Halos(Observable):
    kind = "halos"
    data_type = HaloTarget
    data: HaloTarget

    @classmethod
    def load(cls, settings: TargetSettings) -> list[HaloTarget]:
        return load_halos(settings)

    @cached_property
    def draws(self) -> int:
        """Main branches leave nothing to draw, whether the data list no more or the model reads no more."""
        descendant = self.data.rows.descendant
        has_mergers = (np.bincount(descendant[descendant >= 0]) > 1).any() or (self.data.rows.host >= 0).any()
        return DRAWS if has_mergers and not self.recipe.model.main_branch_share else 1

    def blocks(self) -> list[slice]:
        """A halo counts as `draws` trees."""
        nodes = np.concatenate([np.diff(forest.offsets) for forest in self._forests(self.data.halos, draws=1)])
        starts = np.unique(np.cumsum(self.draws * nodes) // BLOCK_NODES, return_index=True)[1].tolist()
        ends = [*starts[1:], nodes.size]
        return [slice(self.draws * start, self.draws * end) for start, end in zip(starts, ends, strict=True)]

    def read(self, trees: slice) -> Forest:
        """The first draw of each halo, then the second, and so on."""
        return join_recorded(self._forests(self.data.halos[self._halos_in(trees)], self.draws))

    def _halos_in(self, trees: slice) -> slice:
        return slice(trees.start // self.draws, trees.stop // self.draws)

    def _forests(self, halos: Array, draws: int) -> list[Forest]:
        recipe, (rows, halos) = self.recipe, forests_of(self.data.rows, halos)
        options = self.data.cosmology, recipe.resolution, recipe.timing["gamma1"]
        seeds = (DRAWS * recipe.seed + draw for draw in range(draws))
        share = recipe.model.main_branch_share
        return [trees.forest for seed in seeds for trees in trees_of(rows, halos, *options, seed, share)]

    def quantities(self, depends_on: Dependencies) -> dict[str, tuple[str, ...]]:
        return {"log10_c": depends_on.concentration, "variance": depends_on.concentration}

    @property
    def parameters(self) -> tuple[str, ...]:
        return *self.recipe.model.scatter_names, "outlier_share"

    def measure(self, block: Block) -> Quantities:
        data, halos = self.data, self._halos_in(block.trees)
        mass, redshift = data.mass[halos], data.redshift[halos]
        peak = block.forest.mass[block.forest.offsets[: mass.size]]
        at_peak = block.concentration.reshape(-1, self.draws, mass.size)
        walks = np.log10(below_peak(at_peak, mass / peak, self.recipe.model.main_branch_share))
        log10_c = walks.mean(axis=1)
        # The halo is one more draw, and the mean of the others has an error of its own.
        variance = walks.var(axis=1) * (self.draws + 1) / max(self.draws - 1, 1)
        if data.noise_amplitude is not None:
            density = data.cosmology.halo_density(redshift, "200c") / data.cosmology.halo_density(redshift)
            concentration, growth = convert_nfw(10 ** np.nan_to_num(log10_c).clip(0, 2), density)
            variance += (
                concentration_noise(concentration, mass * growth / data.particle_mass, data.noise_amplitude) ** 2
            )
        return {"log10_c": log10_c, "variance": variance}

    def predicted(self, quantities: Quantities, values: Values, point: int = 0) -> Scatter:
        """The distribution of each halo's measured log10 c, outliers aside."""
        log10_c, variance = (quantities[name][point].astype(float) for name in ("log10_c", "variance"))
        scatter = self.recipe.model.scatter(log10_c, self._traits, values, self.data.concentration_kind)
        return scatter.widened(np.sqrt(variance.clip(0)))

    @cached_property
    def _traits(self) -> Traits:
        data = self.data
        return Traits.of_rows(link(data.rows, data.cosmology, 0), data.halos, data.cosmology)

    @cached_property
    def _measured(self) -> Array:
        return np.log10(self.data.concentration)

    def compare(self, quantities: Quantities, points: Sequence[Values]) -> Fit:
        """The residuals are those of Dunn & Smyth (1996): the normal deviate of each halo's quantile."""
        residuals, log_norm = np.empty((len(points), self._measured.size)), np.empty(len(points))
        for point, values in enumerate(points):
            scatter, share = self.predicted(quantities, values, point), values["outlier_share"]
            gap = (self._measured - scatter.core_mean) / OUTLIER_WIDTH
            density = (1 - share) * np.exp(scatter.log_density(self._measured))
            density += share / (np.pi * OUTLIER_WIDTH) / (1 + gap**2)
            below = (1 - share) * scatter.cdf(self._measured) + share * (0.5 + np.arctan(gap) / np.pi)
            residuals[point] = ndtri(below)
            log_norm[point] = np.log(density).sum() + np.square(residuals[point]).sum() / 2
        return Fit(residuals, log_norm)

    def _trends(self, quantities: Quantities) -> Array:
        """Orthonormal columns that span a constant, the prediction and its square, ln M and ln(1 + z)."""
        log10_c = np.nan_to_num(quantities["log10_c"][0].astype(float))
        columns = np.ones(log10_c.size), log10_c, log10_c**2, np.log(self.data.mass), np.log1p(self.data.redshift)
        return orth(np.column_stack(columns), rcond=1e-8)

    def discrepancy(self, quantities: Quantities, residuals: Array) -> float:
        """A fitted width makes χ² the number of halos whatever the model, so the smooth test of Neyman (1937) is used.

        It sums the squares of the residuals' mean and width, of the trends in both, and of their skewness.
        """
        deviates, trends = residuals, self._trends(quantities)
        skewness = np.sum(deviates**3 - 3 * deviates) / np.sqrt(6 * deviates.size)
        return float(np.square([deviates @ trends, (deviates**2 - 1) @ trends / np.sqrt(2)]).sum() + skewness**2)

    def _moments(self, quantities: Quantities) -> int:
        return 2 * self._trends(quantities).shape[1] + 1

    def replicate(self, quantities: Quantities, values: Values, count: int, random: np.random.Generator) -> Array:
        return random.chisquare(self._moments(quantities), count)

    def describe(self, quantities: Quantities, values: Values) -> Comparison:
        deviates, median = self.compare(quantities, [values]).residuals[0], self.predicted(quantities, values).median
        scores = agreement(median, self._measured)
        scores |= {
            "within_68": float(np.mean(np.abs(deviates) < 1)),
            "within_95": float(np.mean(np.abs(deviates) < 1.96)),
        }
        panels = [_trend(self.data.label, median, self._measured), _residuals(self.data.label, deviates)]
        chi2, counted = self.discrepancy(quantities, deviates), "moments of the residuals"
        return Comparison(self.kind, self.data.label, chi2, self._moments(quantities), counted, panels, scores)


def agreement(predicted: Array, measured: Array) -> dict[str, float]:
    """Of two log10 c: Spearman's rank correlation, and the median and standard deviation of their difference."""
    from scipy.stats import spearmanr  # it is slow to import, and every fit imports this module

    error = predicted - measured
    rho = spearmanr(predicted, measured).statistic if np.ptp(predicted) and np.ptp(measured) else np.nan
    return {"rho": float(rho), "bias": float(np.median(error)), "rms": float(np.std(error))}


def _trend(label: str, predicted: Array, measured: Array) -> Panel:
    """Medians, in groups of equally many halos."""
    groups = np.array_split(np.argsort(predicted), min(BINS, max(predicted.size // 10, 1)))
    x, data = ([float(np.median(values[group])) for group in groups] for values in (predicted, measured))
    errors = [float(np.std(measured[group]) * np.sqrt(np.pi / 2 / group.size)) for group in groups]
    labels = r"predicted $\log_{10} c_\mathrm{vir}$", r"measured $\log_{10} c_\mathrm{vir}$"
    return Panel(label, *labels, x, data, errors, x, [0.0] * len(x))


def _residuals(label: str, deviates: Array) -> Panel:
    """If the width and the skew are right, they are standard normal."""
    edges = np.linspace(-3, 3, BINS + 1)
    counts, expected = np.histogram(deviates, edges)[0], deviates.size * np.diff(ndtr(edges))
    columns = (edges[1:] + edges[:-1]) / 2, counts.astype(float), np.sqrt(counts), expected, np.zeros(BINS)
    x, data, errors, model, model_errors = (column.tolist() for column in columns)
    return Panel(label, "normal deviate of the residual", "halos", x, data, errors, model, model_errors, log_y=True)
