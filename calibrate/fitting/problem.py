"""A fit as its stages see it: the parameters, the exact likelihood, and the means to work with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from halocal.chains import Posterior
from halocal.chains.pool import Pool
from halocal.model.arrays import Array

from ..config.memory import require_memory
from ..config.space import Space
from ..errors import InputError
from ..forests.cache import NO_CACHE, Cache
from ..forests.measuring import Forests
from ..likelihood.joint import JointLikelihood
from ..observables import Data, Recipe


@dataclass(frozen=True, eq=False)
class Problem:
    pool: Pool
    space: Space
    exact: JointLikelihood
    cache: Cache = NO_CACHE

    @cached_property
    def inert(self) -> frozenset[str]:
        return inert_parameters(self.space, self.exact.forests)

    @cached_property
    def active(self) -> list[str]:
        return [name for name in self.space.priors if name not in self.inert]

    @cached_property
    def watched(self) -> list[str]:
        """The main parameters, or all if there are none."""
        return [name for name in self.space.primary if name not in self.inert] or self.active

    def columns(self, points: Array) -> dict[str, Array]:
        """Each free parameter's values, from rows of them."""
        return dict(zip(self.space.priors, points.T, strict=True))

    def posterior(self, likelihood: JointLikelihood) -> Posterior:
        def log_likelihood(points: Array) -> Array:
            return likelihood(self.pool, self.space.values(points))

        return Posterior(self.space.priors, log_likelihood, self.inert, self.space.correlation)


def inert_parameters(space: Space, forests: Forests) -> frozenset[str]:
    """The free ones that cannot change the likelihood."""
    return frozenset(space.priors).difference(forests.parameters, *(each.parameters for each in forests.observables))


def recipe_of(space: Space) -> Recipe:
    return Recipe.of(space.config, space.values(space.fiducial)[0])


def require_fittable(space: Space, data: Sequence[Data], threads: int) -> None:
    """Refuse a fit before any work. A few trees tell whether a free parameter matters, and find what else is wrong."""
    require_memory(space.config.trees, space.config.likelihood.method, len(data), threads)
    few = Forests.build(replace(recipe_of(space), trees=64), data)
    if set(space.priors) <= inert_parameters(space, few):
        raise InputError("No free parameter can change the likelihood. Free one, or use `halocal predict`.")
