"""Progenitors: the median and the scatter of the heaviest and the second, and the cumulative mass function.

Model and data go through the same bins, so that what the bins' width does to a quantile cancels.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from halocal.data import ProgenitorTarget, TargetSettings, load_progenitors
from halocal.model import Trees
from halocal.model.arrays import Array
from halocal.model.cosmology.epochs import epoch_of
from halocal.model.parameters import Values
from halocal.model.trees import date
from halocal.model.trees.forest import grow
from halocal.model.trees.progenitors import count_progenitors
from halocal.model.trees.roots import Roots, draw_roots

from ..errors import InputError
from .base import Population, Quantities
from .block import Block, Dependencies
from .comparison import Comparison, Panel
from .recipe import Recipe
from .summaries import Summaries, even_population, halo_covariance, quantile_summary

MEDIAN, SCATTER, SECOND_MEDIAN, SECOND_SCATTER, MASS_FUNCTION = range(5)  # the last is the first of the `LEVELS`
LEVELS = np.array([-2.0, -1.6, -1.2, -0.6])  # log10 of the shares of the halo's mass above which progenitors are summed
LIGHTEST = -2.2  # no lighter progenitor is counted, since finer trees are slower and noisier to reweight
RESOLUTION = 0.8 * 10**LIGHTEST  # the coarsest trees that hold all the others
# A cell is compared if its 16th percentile is resolved, and its median is clear of the halo's own mass.
LEAST_PARTICLES, GREATEST_MEDIAN = 100, 0.7
LEAST_COUNT, LEAST_MEAN = 50, 0.2  # of progenitors above a level: in all, and for each halo
WINDOW = 0.06  # in -ln D. Counts are averaged over it, so that ln L is smooth
# Trees for each mass bin: so many times `trees.count`, up to a limit. With few, the noise of reweighting pulls γ1
# towards the value that they were grown at.
TREES_PER_COUNT, MOST_TREES = 4, 6000
COVARIANCE_TREES = 1000


class Progenitors(Summaries):
    kind = "progenitors"
    data_type = ProgenitorTarget
    most_pruning = RESOLUTION
    error_name = "progenitor_error"
    # As the best fit misses them in MultiDark. It misses the four levels alike, so theirs is doubled to count as one.
    error_scales = 1.0, 1.0, 5.0, 2.0, *[5.0] * LEVELS.size

    data: ProgenitorTarget

    def __init__(self, data: ProgenitorTarget, recipe: Recipe, roots: Roots | None) -> None:
        super().__init__(data, recipe, roots)
        self.redshifts = data.redshifts
        counted = (data.ratio_edges > LIGHTEST - 1e-6) & (data.ratio_edges < 0.5)
        self._edges = data.ratio_edges[counted]
        if self._edges.size < 3:
            raise InputError(f"{data.label}: its progenitors need bins from {10**LIGHTEST:.2g} to 1 of a halo's mass.")
        self._levels = np.abs(self._edges - LEVELS[:, None]).argmin(axis=1)
        above = np.insert(data.counts[..., ::-1].cumsum(axis=-1), 0, 0, axis=-1)[..., ::-1][..., counted]
        self._above = above / data.halos[:, None, None, None]
        self.observed = self._statistics(self._above)
        self.used = self._usable(above[:, 0][..., self._levels].swapaxes(1, 2))
        if not self.used.any():
            raise InputError(
                f"{data.label}: no progenitors of {LEAST_PARTICLES} particles or more are left to compare. "
                "Check target.particle_mass, or give heavier halos."
            )

    def _usable(self, counts: Array) -> Array:
        """`counts` are those above each level."""
        resolved = np.log10(LEAST_PARTICLES * self.data.particle_mass) - self.data.mass_bins.mean(axis=1)
        lightest = np.maximum(resolved, self._edges[0])[:, None, None]
        median, scatter = self.observed[:, MEDIAN:MASS_FUNCTION:2], self.observed[:, SCATTER:MASS_FUNCTION:2]
        ranked = (median - scatter > lightest) & (median < np.log10(GREATEST_MEDIAN))
        is_new = np.diff(self._levels, prepend=-1)[:, None] > 0
        enough = np.maximum(LEAST_COUNT, LEAST_MEAN * self.data.halos)[:, None, None]
        summed = (self._edges[self._levels, None] > lightest) & (counts >= enough) & is_new
        return np.concatenate([ranked.repeat(2, axis=1), summed], axis=1)

    @classmethod
    def load(cls, settings: TargetSettings) -> list[ProgenitorTarget]:
        return load_progenitors(settings)

    @classmethod
    def population(cls, data: ProgenitorTarget, recipe: Recipe) -> Population:
        count = min(TREES_PER_COUNT * recipe.trees, MOST_TREES) * len(data.mass_bins)
        return even_population(data, max(count, recipe.trees), RESOLUTION)

    def quantities(self, depends_on: Dependencies) -> dict[str, tuple[str, ...]]:
        weights = tuple(dict.fromkeys((*depends_on.log_weight, *depends_on.log_reweight)))
        return {"total": weights, "squares": weights, "above": tuple(dict.fromkeys((*depends_on.times, *weights)))}

    def measure(self, block: Block) -> Quantities:
        """Sums over each mass bin's trees: of weights, their squares, and weighted counts (3, redshift, edge)."""
        weights, counts = self.weights(block), block.each(self._count)
        above = [np.tensordot(*pair, 1) for pair in zip(weights, map(_ranked, counts), strict=True)]
        return {"total": weights.sum(axis=-1), "squares": np.square(weights).sum(axis=-1), "above": np.array(above)}

    def reweighting_efficiency(self, quantities: Quantities) -> float:
        effective = quantities["total"] ** 2 / quantities["squares"].clip(1e-30)
        return min(float(effective.sum() / self.effective_trees.sum()), 1.0)

    def _count(self, trees: Trees, values: Values) -> Array:
        return count_progenitors(trees, self.redshifts, 10**self._edges, WINDOW).astype(np.float32)

    def _statistics(self, above: Array) -> Array:
        """(..., statistic, redshift), from the mean numbers above each edge, (..., 3, redshift, edge)."""
        quantiles = np.moveaxis(quantile_summary(self._edges, 1 - above[..., 1:, :, :]), 0, -2)
        summed = np.log10(above[..., 0, :, :][..., self._levels].clip(1e-6)).swapaxes(-1, -2)
        return np.concatenate([quantiles.reshape(*summed.shape[:-2], MASS_FUNCTION, -1), summed], axis=-2)

    def _means(self, quantities: Quantities) -> Array:
        total = quantities["total"].astype(float)
        return quantities["above"] / np.where(total > 0, total, np.nan)[..., None, None, None]

    def summarise(self, quantities: Quantities, points: Sequence[Values]) -> Array:
        """The `WINDOW` blurs the heaviest by its mean rate of growth, which is taken out of the scatter again."""
        found, cosmology = self._statistics(self._means(quantities)), self.data.cosmology
        elapsed = epoch_of(cosmology, self.redshifts) - epoch_of(cosmology, self.data.redshift)
        blur = (found[..., MEDIAN, :] * WINDOW / elapsed) ** 2 / 12
        found[..., SCATTER, :] = np.sqrt((found[..., SCATTER, :] ** 2 - blur).clip(0))
        return found

    def halo_covariances(self) -> list[Array]:
        """From trees of their own, since a histogram does not say how one halo's progenitors go together."""
        data, timing, found = self.data, self.recipe.timing, []
        for index, limits in enumerate(10**data.mass_bins):
            options: dict[str, Any] = {"seed": index, "resolution": RESOLUTION, "environment": self.recipe.environment}
            roots = draw_roots(data.cosmology, COVARIANCE_TREES, tuple(limits), data.redshift, **options)
            above = _ranked(self._count(date(grow(roots, timing["gamma1"]), timing), timing).astype(float))
            found.append(halo_covariance(self._statistics, above, np.full(len(roots), 1 / len(roots))))
        return found

    def describe(self, quantities: Quantities, values: Values) -> Comparison:
        model, x = self.summarise(quantities, [values])[0], self._scaled_times()
        x_label, share = r"$\Delta\omega\,/\sqrt{\sigma^2(M/2)-\sigma^2(M)}$", r"$\log_{10} M_\mathrm{prog}/M$"
        titles = {MEDIAN: ("Heaviest", "median"), SCATTER: ("Heaviest", "scatter")}
        titles |= {SECOND_MEDIAN: ("Second", "median"), SECOND_SCATTER: ("Second", "scatter")}
        shown = {statistic: words for statistic, words in titles.items() if self.used[:, statistic].any()}
        panels = [
            self.panel(model, values, statistic, x, (f"{rank} progenitor", x_label, f"{name} of {share}"))
            for statistic, (rank, name) in shown.items()
            if statistic != SECOND_SCATTER
        ]
        scores = {f"{rank.lower()}'s {name}, rms in dex": self.rms(model, each) for each, (rank, name) in shown.items()}
        if (offsets := (model - self.observed)[:, MASS_FUNCTION:][self.used[:, MASS_FUNCTION:]]).size:
            scores["mass function, rms in dex"] = float(np.sqrt(np.mean(offsets**2)))
            panels.append(self._mass_function(self._means(quantities)[0], self.allowance(values, MASS_FUNCTION)))
        chi2 = float(self.compare(quantities, [values]).chi2[0])
        return Comparison(self.kind, self.data.label, chi2, int(self.used.sum()), "statistics", panels, scores)

    def _scaled_times(self) -> Array:
        """(mass bin, redshift). In this variable of Lacey & Cole (1993), halos of every mass grow nearly alike."""
        cosmology, mass = self.data.cosmology, 10 ** self.data.mass_bins.mean(axis=1, keepdims=True)
        heights = cosmology.peak_height(mass, self.redshifts) - cosmology.peak_height(mass, self.data.redshift)
        return heights / np.sqrt((cosmology.sigma(mass / 2) / cosmology.sigma(mass)) ** 2 - 1)

    def _mass_function(self, means: Array, allowance: float) -> Panel:
        """That of the cell in which the most levels are used."""
        levels = self.used[:, MASS_FUNCTION:].sum(axis=1)
        mass_bin, redshift = np.unravel_index(levels.argmax(), levels.shape)
        data, model = (-np.diff(each[mass_bin, 0, redshift]) for each in (self._above, means))
        halos, (low, high) = self.data.halos[mass_bin], self.data.mass_bins[mass_bin]
        resolved = self._edges[:-1] + low > np.log10(LEAST_PARTICLES * self.data.particle_mass)
        shown = resolved & (data > 0) & (model > 0)
        data_error = np.hypot(np.sqrt(data.clip(0) / halos), np.log(10) * allowance * data)
        model_error = np.sqrt(model.clip(0) / self.effective_trees[mass_bin])
        densities = np.array([data, data_error, model, model_error]) / np.diff(self._edges)
        title = rf"$z$ = {self.redshifts[redshift]:.3g}, $\log_{{10}} M/M_\odot$ = {low:.3g} to {high:.3g}"
        labels = r"$\log_{10} M_\mathrm{prog}/M$", r"$\mathrm{d}N/\mathrm{d}\log_{10} M_\mathrm{prog}$"
        centres = (self._edges[1:] + self._edges[:-1]) / 2
        return replace(Panel(title, *labels, centres[shown].tolist(), *densities[:, shown].tolist()), log_y=True)


def _ranked(counts: Array) -> Array:
    """From the number of progenitors above each edge: that, and whether the heaviest and the second are above it."""
    return np.stack([counts, counts.clip(0, 1), (counts - 1).clip(0, 1)], axis=1)
