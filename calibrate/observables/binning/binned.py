"""Concentrations in bins of mass. A subclass says how the model's histograms are compared with the counts."""

import copy
import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np

from halocal.data import Target, TargetSettings, expand_source, load_target
from halocal.model import get_profile
from halocal.model.arrays import Array
from halocal.model.parameters import Values
from halocal.model.profiles import MAX_CONCENTRATION, MIN_CONCENTRATION
from halocal.model.trees.roots import Roots

from ..base import PARTS, Fit, Observable, Population, Quantities
from ..block import Block, Dependencies
from ..comparison import Comparison
from ..recipe import Recipe
from .bundles import Bundle, bundle
from .covariance import Observed
from .mass_bins import MassBin, mass_bins
from .measurement import SHAPE, binning, likeness, tree_factors
from .population import SHARING_POWER, population_of
from .scatter import TreeScatter
from .sums import NOISE_NAMES, Inputs, bundle_sums

EMPTY = 1e4  # the residual where the model leaves a whole histogram empty


class BinnedConcentrations(Observable):
    data_type = Target
    reads_secondaries = False
    most_pruning = 1.0
    counted: ClassVar[str]  # what its χ² is summed over
    data: Target
    roots: Roots

    def __init__(self, data: Target, recipe: Recipe, roots: Roots) -> None:
        super().__init__(data, recipe, roots)
        self._profile = get_profile(recipe.profile)
        self.observed = Observed(data.counts, data.concentration_edges, data.error_floor, recipe.shift, recipe.stretch)
        self._scatter = TreeScatter(data, recipe, roots.mass)
        bins = binning(data, roots, self._profile, recipe.smoothing)
        self._bins = bins._replace(edges=self._scatter.edges(bins.edges))
        self._factors = tree_factors(data, roots, self._profile)
        self._lay_out(bundle(len(roots)))

    def _lay_out(self, bundles: list[Bundle]) -> None:
        self.bundles = bundles
        self._halos = [np.concatenate([one.take(self._factors), [one.counted]], dtype=np.float32) for one in bundles]

    @abstractmethod
    def compare_sums(self, sums: Array, observed: Observed) -> Fit:
        """`sums` is (point, mass bin, m + 1, m). The residuals run through the mass bins in turn."""

    @property
    @abstractmethod
    def count(self) -> int:
        """Of what is `counted`."""

    @classmethod
    def load(cls, settings: TargetSettings) -> list[Target]:
        sources = expand_source(str(settings.source), settings)
        return [load_target(settings.model_copy(update={"source": source})) for source in sources]

    @classmethod
    def population(cls, data: Target, recipe: Recipe) -> Population:
        return population_of(data, recipe, 0.0 if recipe.shift else SHARING_POWER)  # a shift limits every bin alike

    def quantities(self, depends_on: Dependencies) -> dict[str, tuple[str, ...]]:
        return {
            "energy": depends_on.concentration,
            "log_weight": depends_on.log_weight,
            "log_reweight": depends_on.log_reweight,
            "lookback": depends_on.times,
        }

    @property
    def parameters(self) -> tuple[str, ...]:
        return *self.recipe.model.scatter_names, *NOISE_NAMES

    def measure(self, block: Block) -> Quantities:
        return {
            "energy": self._profile.energy(block.concentration, self._factors[SHAPE, block.trees]),
            "log_weight": block.log_weight,
            "log_reweight": block.log_reweight,
            "lookback": self.data.cosmology.age(self.data.redshift) - block.formation_age,
        }

    def sums(self, quantities: Quantities, points: Sequence[Values], by_part: bool = False) -> Array:
        """(point, part, mass bin, m + 1, m), as `sums.py` defines them. Unless `by_part`, there is one part."""
        inputs = Inputs.of(quantities, self._scatter(quantities, points), points)
        mass_bin_count, size = self.data.counts.shape
        total = np.zeros((len(points), PARTS if by_part else 1, mass_bin_count, size + 1, size))
        for one, halos in zip(self.bundles, self._halos, strict=True):
            total[:, one.parts if by_part else slice(None)] += bundle_sums(
                self._bins, one.trees, halos, inputs, by_part
            )
        return total

    def compare(self, quantities: Quantities, points: Sequence[Values]) -> Fit:
        return self.compare_sums(self.sums(quantities, points)[:, 0], self.observed)

    def describe(self, quantities: Quantities, values: Values) -> Comparison:
        chi2 = float(self.compare(quantities, [values]).chi2[0])
        return Comparison(self.kind, self.data.label, chi2, self.count, self.counted)

    def mass_bins(self, quantities: Quantities, values: Values) -> list[MassBin]:
        """Only their χ² has `likelihood.smoothing` in it."""
        unsmoothed = copy.copy(self)
        unsmoothed._bins = self._bins._replace(least_width=0.0)  # noqa: SLF001, since it is of this class
        residuals = self.compare(quantities, [values]).residuals.reshape(len(self.data.counts), -1)
        return list(mass_bins(self.data, self.observed, unsmoothed.sums(quantities, [values])[0, 0], residuals))

    def trees_out_of_range(self, quantities: Quantities) -> int:
        concentration = self._profile.concentration(quantities["energy"][0], self._factors[SHAPE])
        return int(np.sum((concentration < 1.01 * MIN_CONCENTRATION) | (concentration > 0.99 * MAX_CONCENTRATION)))

    def jackknife(self, quantities: Quantities, values: Values) -> Array:
        (parts,) = self.sums(quantities, [values], by_part=True)
        return self.compare_sums(parts.sum(axis=0) - parts, self.observed).log_likelihood

    def replicate(self, quantities: Quantities, values: Values, count: int, random: np.random.Generator) -> Array:
        (parts,) = self.sums(quantities, [values], by_part=True)
        replicas = (_replica(self.observed, parts[:, :, -1], random) for _ in range(count))
        return np.concatenate([self.compare_sums(parts.sum(axis=0)[None], replica).chi2 for replica in replicas])

    def tuned(self, quantities: Quantities) -> Self:
        rank, tuned = likeness(self._bins, self._factors, quantities["energy"][0]), copy.copy(self)
        tuned._lay_out([one.sorted_by(rank) for one in self.bundles])  # noqa: SLF001, since it is of this class
        return tuned


def _replica(observed: Observed, parts: Array, random: np.random.Generator) -> Observed:
    """Counts that a simulation might have given if the model were true. `parts` is Σ h as (part, mass bin, bin).

    The forest's own noise is taken from the scatter of its parts, since stratified trees have less than Poisson's.
    """
    noise = np.einsum("p,pkj->kj", random.standard_normal(PARTS), parts - parts.mean(axis=0))
    shares = parts.sum(axis=0) + noise * math.sqrt(PARTS / (PARTS - 1))
    shares /= parts.sum(axis=(0, 2))[:, None]
    shares += np.einsum("ka,kaj->kj", random.standard_normal(observed.shared.shape[:2]), observed.shared)
    shares = np.nan_to_num(shares).clip(1e-300) * random.lognormal(0.0, observed.floor, shares.shape)
    halos = np.maximum(observed.counts.sum(axis=1).round(), 1).astype(np.int64)
    return observed.with_counts(random.multinomial(halos, shares / shares.sum(axis=1, keepdims=True)))
