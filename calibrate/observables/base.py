"""What every kind of data must say of itself. A subclass in any file of this folder is found by its `kind`.

A fit calls `measure` on each block of a forest, at many points in parameter space at once. The emulator fits a
polynomial in the parameters to every number that is measured. `compare` then turns those numbers, exact or emulated,
into ln L. So whatever is slow and smooth belongs in `measure`, and whatever is quick or abrupt in `compare`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from halocal.data import TargetSettings
from halocal.model import Cosmology
from halocal.model.arrays import Array
from halocal.model.parameters import Values
from halocal.model.trees.forest import Forest
from halocal.model.trees.roots import Roots

from .block import Block, Dependencies
from .comparison import Comparison
from .recipe import Recipe

PARTS = 16  # the units of the jackknife: tree i belongs to part i mod PARTS, which is a fair sample of the whole

Quantities = Mapping[str, Array]  # what is measured, by name. The first axis of each is the point


class Data(Protocol):
    """One target of any kind. A run's folder keeps what `to_dict` gives."""

    @property
    def name(self) -> str: ...
    @property
    def label(self) -> str: ...
    @property
    def checksum(self) -> str: ...
    @property
    def cosmology(self) -> Cosmology: ...
    @property
    def notes(self) -> tuple[str, ...]: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...
    def to_dict(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class Population:
    """The halos to grow trees from. Observables of different kinds that ask for the same `sample` share one forest."""

    cosmology: Cosmology
    redshift: float
    particle_mass: float  # of the simulation
    mass_range: tuple[float, float]  # virial, in Msun
    emphasis: Callable[[Array, Array], Array]  # the density in ln M to draw from, given masses and the mass function
    count: int
    resolution: float  # least progenitor mass, over the final mass
    relaxation_time: float = 0.0  # Gyr. Few trees are spent on halos that doubled their mass within it
    stratified: bool = True  # whether they are chosen by their likely concentrations. Else they are a plain sample

    @property
    def sample(self) -> tuple[Any, ...]:
        """Everything but the masses."""
        return tuple(value for name, value in vars(self).items() if name not in ("mass_range", "emphasis"))


class Fit(NamedTuple):
    """ln L = `log_norm` - χ²/2, where χ² is the sum of the squares of the `residuals`.

    A likelihood that is not normal gives its deviance residuals. `log_norm` may depend on the parameters.
    """

    residuals: Array  # (point, datum)
    log_norm: Array  # (point,)

    @property
    def chi2(self) -> Array:
        return np.square(self.residuals).sum(axis=1)

    @property
    def log_likelihood(self) -> Array:
        return self.log_norm - 0.5 * self.chi2


class Observable(ABC):
    """One target, and how to compare trees with it. It is pickled for other ranks, and called from several threads."""

    kind: ClassVar[str]  # its name in `target.kinds`
    forms: ClassVar[tuple[str, ...]] = ()  # the values of `likelihood.form` that it serves, if not all
    data_type: ClassVar[Any]  # a `Data` class, with the classmethod `from_dict`
    is_summed: ClassVar[bool] = False  # whether `measure` gives sums over a block's trees, which are then added up
    reads_secondaries: ClassVar[bool] = True  # if not, only main branches are grown for a model that needs no more
    merger_share: ClassVar[float] = 0.0  # down to which those keep what merges into them, as leaves; 0 if they need not
    most_pruning: float = 0.0  # branches under this share of their root's mass may be cut, to train the emulator

    def __init__(self, data: Any, recipe: Recipe, roots: Roots | None) -> None:
        """`roots` are those of the forest that is grown for it, or None if it reads its own trees."""
        self.data, self.recipe, self.roots = data, recipe, roots

    @classmethod
    @abstractmethod
    def load(cls, settings: TargetSettings) -> list[Any]:
        """The targets of this kind in `settings.source`, which may be a name, a file or a folder of several kinds."""

    @classmethod
    def population(cls, data: Any, recipe: Recipe) -> Population | None:
        """The halos to grow. An observable that gives None has `blocks` and `read` in its place."""
        return None

    def blocks(self) -> list[slice]:
        """Its own trees, in runs that are small enough to walk at once."""
        raise NotImplementedError

    def read(self, trees: slice) -> Forest:
        """One of those runs."""
        raise NotImplementedError

    @abstractmethod
    def quantities(self, depends_on: Dependencies) -> dict[str, tuple[str, ...]]:
        """The name of each quantity that `measure` gives, and the parameters that it depends on."""

    @property
    def parameters(self) -> tuple[str, ...]:
        """Those that `compare` itself reads."""
        return ()

    @abstractmethod
    def measure(self, block: Block) -> Quantities:
        """Arrays (point, ..., tree), or (point, ...) if it `is_summed`. They are kept in single precision."""

    @abstractmethod
    def compare(self, quantities: Quantities, points: Sequence[Values]) -> Fit:
        """The normalised ln L at each point. To the bit, it must not depend on the other points in the batch."""

    @abstractmethod
    def describe(self, quantities: Quantities, values: Values) -> Comparison:
        """The model beside the data. Here and below, `quantities` are those of the one point `values`."""

    def jackknife(self, quantities: Quantities, values: Values) -> Array:
        """ln L without each of the forest's `PARTS`, which are dropped through the quantity "log_weight"."""
        repeated = {name: np.repeat(array, PARTS, axis=0) for name, array in quantities.items()}
        for part in range(PARTS if "log_weight" in repeated else 0):
            repeated["log_weight"][part, ..., part::PARTS] = -np.inf
        return self.compare(repeated, [values] * PARTS).log_likelihood

    def discrepancy(self, quantities: Quantities, residuals: Array) -> float:
        """The χ² by which the goodness of fit is judged, given one point's residuals."""
        return float(residuals @ residuals)

    def replicate(self, quantities: Quantities, values: Values, count: int, random: np.random.Generator) -> Array:
        """That of `count` sets of data drawn from the model. By default each residual is a standard normal."""
        return random.chisquare(self.compare(quantities, [values]).residuals.shape[1], count)

    def reweighting_efficiency(self, quantities: Quantities) -> float:
        """The share of its trees that are still effective at this γ1, if it has no quantity "log_reweight" to tell."""
        return 1.0

    def tuned(self, quantities: Quantities) -> Self:
        """A copy that is quicker near the point at which these were measured. Only rounding may differ."""
        return self
