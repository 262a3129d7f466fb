"""A fit as its stages see it: the parameters, the forest, and the means to work with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from halocal.chains import Posterior
from halocal.chains.pool import Pool
from halocal.data import Target

from ..config.space import Space
from ..likelihood.function import ForestLikelihood
from ..likelihood.keeping import FORGETFUL, Keeper
from ..likelihood.recipe import EDITION, Recipe


@dataclass(frozen=True, eq=False)
class Problem:
    pool: Pool
    space: Space
    direct: ForestLikelihood
    keeper: Keeper = FORGETFUL

    @cached_property
    def inert(self) -> frozenset[str]:
        return self.space.inert(self.direct.walker.roots)

    @cached_property
    def active(self) -> list[str]:
        return [name for name in self.space.priors if name not in self.inert]

    @cached_property
    def watched(self) -> list[str]:
        """The main parameters, or all if there are none."""
        return [name for name in self.space.primary if name not in self.inert] or self.active

    def posterior(self, likelihood: ForestLikelihood) -> Posterior:
        return Posterior(self.space.priors, lambda points: likelihood(self.pool, self.space.values(points)), self.inert)


def recipe_of(space: Space, edition: int = EDITION) -> Recipe:
    return replace(Recipe.of(space.config, space.values(space.fiducial)[0]), edition=edition)


def can_be_fitted(space: Space, targets: Sequence[Target]) -> bool:
    """Whether any free parameter matters. A few trees tell, and they find what else would be refused."""
    few = ForestLikelihood.build(replace(recipe_of(space), trees=64), targets)
    return not set(space.priors) <= space.inert(few.walker.roots)
