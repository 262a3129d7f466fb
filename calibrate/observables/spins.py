"""Spins: the median and the scatter of log10 λ in each mass bin.

They are measured at the γ1 that the trees were grown at. Spins say nothing of γ1, but the noise of reweighting the
trees of so many bins would hold it at that value.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from halocal.data import SpinTarget, TargetSettings, load_spins
from halocal.model import Trees
from halocal.model.arrays import Array
from halocal.model.parameters import Values
from halocal.model.spins import FACTOR_NAMES, SPIN_NAMES, WALK_NAMES, angular_momentum, spin_factor, spin_parameter
from halocal.model.trees import date
from halocal.model.trees.forest import grow_main_branches
from halocal.model.trees.pruning import prune
from halocal.model.trees.roots import Roots

from .base import Population, Quantities
from .block import Block, Dependencies
from .comparison import Comparison, Panel
from .recipe import Recipe
from .summaries import Summaries, even_population, halo_covariance, quantile_summary

MEDIAN, SCATTER = range(2)
SMOOTHING = 0.04  # dex. It makes ln L smooth in the parameters, and is taken out of the scatter again
GRID = np.arange(-3.2, -0.19, SMOOTHING)  # of log10 λ, before `spin_factor`
TAPER = 0.03  # of the relaxation time, likewise
LEAF_SHARE = 0.05  # of the root's mass. Lighter halos bring about 1% of its spin, so theirs is drawn and not walked


class Spins(Summaries):
    kind = "spins"
    data_type = SpinTarget
    reads_secondaries = False  # their own spins bring little beside their orbits, so they may be drawn as well
    merger_share = most_pruning = LEAF_SHARE
    error_name = "spin_error"
    error_scales = 1.0, 1.0

    data: SpinTarget

    def __init__(self, data: SpinTarget, recipe: Recipe, roots: Roots | None) -> None:
        super().__init__(data, recipe, roots)
        self.redshifts = np.array([data.redshift])
        self.observed = self._statistics(data.counts)
        self.used = np.ones(self.observed.shape, bool)

    @classmethod
    def load(cls, settings: TargetSettings) -> list[SpinTarget]:
        return load_spins(settings)

    @classmethod
    def population(cls, data: SpinTarget, recipe: Recipe) -> Population:
        """The sample that the same simulation's concentrations ask for, so that they share a forest."""
        plain = even_population(data, recipe.trees, recipe.resolution)
        return replace(plain, relaxation_time=data.relaxation_time, stratified=True)

    def quantities(self, depends_on: Dependencies) -> dict[str, tuple[str, ...]]:
        names = *depends_on.concentration, *depends_on.times, *depends_on.log_weight, "spin_coupling", *self._walk_names
        return {"below": tuple(name for name in dict.fromkeys(names) if name != "gamma1")}

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*super().parameters, *FACTOR_NAMES)

    @property
    def _walk_names(self) -> tuple[str, ...]:
        """A model that has no orbits leaves the published ones to the spins."""
        known = {*SPIN_NAMES, *(parameter.name for parameter in self.recipe.model.parameters)}
        return tuple(name for name in WALK_NAMES if name in known)

    def measure(self, block: Block) -> Quantities:
        """Weighted counts (point, mass bin, edge) of the halos below each edge of the `GRID`."""
        points = [{**values, "gamma1": block.forest.gamma1} for values in block.points]
        block = replace(block, points=points, log_reweight=np.zeros_like(block.log_reweight))
        cosmology, redshift, profile = self.data.cosmology, self.data.redshift, self.recipe.model.profile
        mass = self.roots.mass[block.trees]
        momentum = replace(block, forest=prune(block.forest, LEAF_SHARE)).each(_of_roots, self._walk_names)
        energy = profile.energy(block.concentration, profile.shape(cosmology.peak_height(mass, redshift)))
        spin = spin_parameter(momentum, mass, cosmology.halo_radius(mass, redshift), energy)
        weights = self.weights(block) * self._is_relaxed(block.formation_age)[:, None]
        log10_spin = np.log10(np.nan_to_num(spin).clip(1e-30))  # a halo without one falls outside every bin
        widths = np.hypot(SMOOTHING, [values["spin_coupling"] for values in block.points])
        below = ndtr((GRID - log10_spin[..., None]) / widths[:, None, None])
        return {"below": weights @ below}

    def _counts(self, quantities: Quantities, points: Sequence[Values]) -> Array:
        """(point, mass bin, spin bin of the data). The halos of a mass bin share one `spin_factor`."""
        shifts = np.log10([spin_factor(*self._slopes_and_heights, values) for values in points])
        place = ((self.data.spin_edges - shifts[..., None] - GRID[0]) / SMOOTHING).clip(0, GRID.size - 1.001)
        low, high = (np.take_along_axis(quantities["below"], place.astype(int) + step, -1) for step in (0, 1))
        return np.diff(low + place % 1 * (high - low))

    @cached_property
    def _slopes_and_heights(self) -> tuple[Array, Array]:
        """At the mean ln M of each bin's counted halos."""
        cosmology, weights = self.data.cosmology, self.counted_weights
        mass = np.exp(weights @ np.log(self.roots.mass) / weights.sum(axis=1).clip(1e-30))
        mass = mass.clip(*10**self.data.mass_bins.T)
        return cosmology.sigma_slope(mass), cosmology.peak_height(mass, self.data.redshift)

    def _is_relaxed(self, formation_age: Array) -> Array:
        if not self.data.relaxation_time:
            return np.ones_like(formation_age)
        elapsed = self.data.cosmology.age(self.data.redshift) - formation_age
        return ndtr((elapsed / self.data.relaxation_time - 1) / TAPER)

    def selected(self) -> Array:
        trees = date(grow_main_branches(self.roots, self.recipe.timing["gamma1"], 0.5), self.recipe.timing)
        return self._is_relaxed(trees.formation_age(trees.root_nodes))

    def _statistics(self, counts: Array, smoothing: float = 0.0) -> Array:
        """(..., statistic, 1) of histograms (..., spin bin)."""
        below = np.insert(counts.cumsum(axis=-1, dtype=float), 0, 0, axis=-1)
        median, scatter = quantile_summary(self.data.spin_edges, below / np.where(below > 0, below, np.nan)[..., -1:])
        return np.stack([median, np.sqrt((scatter**2 - smoothing**2).clip(0))], axis=-1)[..., None]

    def summarise(self, quantities: Quantities, points: Sequence[Values]) -> Array:
        return self._statistics(self._counts(quantities, points), SMOOTHING * np.sqrt(7 / 6))  # and the interpolation's

    def halo_covariances(self) -> list[Array]:
        """From the data's own histograms."""
        in_each_bin = np.eye(self.data.counts.shape[1])
        return [halo_covariance(self._statistics, in_each_bin, row / row.sum()) for row in self.data.counts]

    def describe(self, quantities: Quantities, values: Values) -> Comparison:
        model, masses = self.summarise(quantities, [values])[0], self.data.mass_bins.mean(axis=1, keepdims=True)
        labels = "", r"$\log_{10} M_\mathrm{vir}/M_\odot$", r"median $\log_{10}\lambda$"
        distribution = self._distribution(self._counts(quantities, [values])[0], self.allowance(values, MEDIAN))
        panels = [distribution, self.panel(model, values, MEDIAN, masses, labels)]
        scores = {"median, rms in dex": self.rms(model, MEDIAN), "scatter, rms in dex": self.rms(model, SCATTER)}
        chi2 = float(self.compare(quantities, [values]).chi2[0])
        return Comparison(
            self.kind, self.data.label, chi2, int(self.used.sum()), "medians and scatters", panels, scores
        )

    def _distribution(self, counts: Array, allowance: float) -> Panel:
        """That of the mass bin with the most halos."""
        fullest, edges = self.data.halos.argmax(), self.data.spin_edges
        shown = self.data.counts[fullest] > 1e-3 * self.data.halos[fullest]
        data, model = (each[fullest] / each[fullest].sum() for each in (self.data.counts, counts.clip(0)))
        data_error = np.hypot(np.sqrt(data / self.data.halos[fullest]), allowance * np.gradient(data) / np.diff(edges))
        densities = np.array([data, data_error, model, np.sqrt(model / self.effective_trees[fullest])]) / np.diff(edges)
        low, high = self.data.mass_bins[fullest]
        title = rf"$\log_{{10}} M_\mathrm{{vir}}/M_\odot$ = {low:.3g} to {high:.3g}"
        labels = r"$\log_{10}\lambda$", r"$\mathrm{d}p/\mathrm{d}\log_{10}\lambda$"
        return Panel(title, *labels, ((edges[1:] + edges[:-1]) / 2)[shown].tolist(), *densities[:, shown].tolist())


def _of_roots(trees: Trees, values: Values) -> Array:
    return angular_momentum(trees, values)[trees.root_nodes]
