"""A fit as its stages see it: the parameters, the forest, and the means to work with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from halocal.chains import Posterior
from halocal.chains.pool import Pool
from halocal.data import Target

from ..config.memory import require_memory
from ..config.space import Space
from ..errors import InputError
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


def require_fittable(space: Space, targets: Sequence[Target], threads: int) -> None:
    """Refuse a fit before any work. A few trees tell whether a free parameter matters, and find what else is wrong."""
    require_memory(space.config.trees, space.config.likelihood.method, len(targets), threads)
    few = ForestLikelihood.build(replace(recipe_of(space), trees=64), targets)
    if set(space.priors) <= space.inert(few.walker.roots):
        raise InputError("No free parameter can change the likelihood. Free one, or use `halocal predict`.")
