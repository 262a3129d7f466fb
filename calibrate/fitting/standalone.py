"""The likelihood on its own, for any sampler."""

import warnings
from collections.abc import Mapping
from contextlib import closing
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from halocal.chains import Posterior, Prior
from halocal.chains.launcher import fair_threads
from halocal.chains.pool import Pool
from halocal.model.arrays import Array

from ..config.loading import Settings, Source, Sources
from ..config.names import QUICK
from ..config.space import Space
from ..errors import InputError, nearest
from ..forests.measuring import Forests
from ..forests.stratification import choose_trees
from ..likelihood.joint import JointLikelihood
from ..observables.loading import load_data
from ..store.posterior_prior import load_fit
from ..store.summary import emulator_warnings, repeated_data
from .problem import Problem, recipe_of, require_fittable
from .timing import Stopwatch
from .training import train

Points = Mapping[str, ArrayLike] | ArrayLike


class Likelihood:
    """The ln L that `run` samples, as a function. Building it takes most of the time of a run, and it can be pickled.

    `config`, `target` and `settings` are those of `load_config`. `names` are the free parameters, in the order of
    an array's last axis, and `priors` their priors. `best` holds their values at the posterior's mode.

    It is quick because it is emulated about the posterior. Far from there it gives a rough value and a
    warning, unless `exact_when_far`, with which such points walk every tree and take seconds.
    """

    def __init__(
        self,
        config: Source = QUICK,
        *,
        target: Sources = None,
        settings: Settings = None,
        exact_when_far: bool = False,
        threads: int | None = None,
    ) -> None:
        loaded = load_fit(config, target, settings)
        space, data, self._threads = Space(loaded), load_data(loaded), threads
        with threadpool_limits(1), closing(Pool(threads or fair_threads())) as pool:
            require_fittable(space, data, pool.threads)
            recipe = recipe_of(space)
            exact = JointLikelihood(Forests.build(recipe, data, choose_trees(pool, recipe, data)))
            plan, sampled, _ = train(Problem(pool, space, exact), Stopwatch())
        for warning in repeated_data(loaded, data) + emulator_warnings(plan):
            warnings.warn(warning, stacklevel=2)
        self._plan, self._exact, self._sampled, self._correlation = plan, exact, sampled, space.correlation
        self._prior = space.prior
        self._fixed, self._central = space.fixed, space.central()
        self.exact_when_far = exact_when_far
        self.names: tuple[str, ...] = tuple(space.priors)
        self.priors: dict[str, Prior] = space.priors
        self.best: dict[str, float] = {name: plan.best_fit.parameters[name] for name in self.names}

    def __call__(self, points: Points) -> Any:
        """ln L: a number for one point, and an array for several. It is -inf outside the priors.

        Points are an array (..., parameter), or a mapping of names to numbers or arrays, such as a pandas Series or
        DataFrame. A parameter that a mapping leaves out takes the value that `predict` would give it.
        """
        rows, shape = self._rows(points)
        result = np.full(len(rows), -np.inf)
        allowed, near = np.isfinite(self._prior.log_density(rows)), self._is_near(rows)
        exact = allowed & ~near & self.exact_when_far
        if (allowed & ~near & ~exact).any():
            warnings.warn(
                "Some points lie far from the posterior, where ln L is only rough. `is_near` tells which. "
                "For exact values there, set exact_when_far=True.",
                stacklevel=2,
            )
        for likelihood, chosen in ((self._exact, exact), (self._sampled, allowed & ~exact)):
            if chosen.any():
                with closing(Pool(self._threads or fair_threads())) as pool:
                    result[chosen] = likelihood(pool, self._values(rows[chosen]))
        return result.reshape(shape)[()]

    def log_prior(self, points: Points) -> Any:
        """ln of the prior density, for points as in a call."""
        rows, shape = self._rows(points)
        return self._prior.log_density(rows).reshape(shape)[()]

    def log_posterior(self, points: Points) -> Any:
        """ln L plus `log_prior`: what emcee wants."""
        return self(points) + self.log_prior(points)

    def prior_transform(self, cube: ArrayLike) -> Array:
        """Parameters (..., parameter) from numbers that are uniform on (0, 1): what a nested sampler wants."""
        rows, shape = self._rows(cube)
        return self._prior.transform(rows).reshape(*shape, len(self.names))

    def start(self, count: int, seed: int = 0) -> Array:
        """Points (point, parameter) spread over about the posterior's width, for walkers to start from."""
        posterior = Posterior(self.priors, self, self._plan.inert, self._correlation)
        return self._plan.approximation.draw(posterior, count, seed, spread=1.0)

    def is_near(self, points: Points) -> Any:
        """Whether each point lies where the quick value can be trusted."""
        rows, shape = self._rows(points)
        return self._is_near(rows).reshape(shape)[()]

    def _rows(self, points: Points) -> tuple[Array, tuple[int, ...]]:
        points = _labelled(points)
        if isinstance(points, Mapping):
            for name, value in points.items():
                if name not in self._fixed:
                    raise InputError(f"Unknown parameter {name!r}. Did you mean {nearest(name, self._fixed)!r}?")
                if name not in self.priors and np.any(np.not_equal(value, self._fixed[name])):
                    raise InputError(f"{name} is fixed at {self._fixed[name]:g}. Give it a prior in parameters.{name}.")
            central = {name: np.clip(self._central[name], prior.low, prior.high) for name, prior in self.priors.items()}
            points = np.stack(np.broadcast_arrays(*(points.get(name, central[name]) for name in self.names)), axis=-1)
        array = np.asarray(points, float)
        if array.shape[-1:] != (len(self.names),) or np.isnan(array).any():
            raise InputError(
                f"Points of shape {array.shape} are not usable. Give {len(self.names)} numbers for each, none of "
                "them NaN, in the order of `names`; or a mapping of names to values."
            )
        return array.reshape(-1, len(self.names)), array.shape[:-1]

    def _values(self, rows: Array) -> list[dict[str, float]]:
        return [self._fixed | dict(zip(self.names, row, strict=True)) for row in rows.tolist()]

    def _is_near(self, rows: Array) -> Array:
        near, columns = np.ones(len(rows), bool), dict(zip(self.names, rows.T, strict=True))
        for far in self._sampled.emulator.design.is_far(columns).values() if self._sampled.emulator else ():
            near &= ~far
        return near


def _labelled(points: Any) -> Points:
    """A mapping, if the points' numbers have names. Pandas's default labels are positions, and no names."""
    names = getattr(getattr(points, "dtype", None), "names", None) or list(getattr(points, "keys", tuple)())
    if isinstance(points, Mapping) or not any(isinstance(name, str) for name in names):
        return points
    if len(set(names)) < len(names):
        raise InputError("A parameter is named twice among the points' labels. Give each once.")
    return {str(name): np.asarray(points[name]) for name in names}
