"""The sampled posterior of Ludlow's C and f, beside a grid of direct likelihoods. The other parameters are fixed."""

from argparse import Namespace

import numpy as np

from halocal.calibrate import load_config, status
from halocal.calibrate.config.space import Space
from halocal.calibrate.fitting.problem import recipe_of
from halocal.calibrate.likelihood.function import ForestLikelihood
from halocal.chains.pool import Pool

from .runs import bare_fit, outcome

SIDE, REACH = 16, 4.5  # points along each axis of the posterior, and the sd that they span either way
WIDE = np.linspace(500, 1400, 10), np.linspace(0.02, 0.2, 13)


def main(options: Namespace) -> None:
    free = Space(load_config("ludlow"))
    fixed = {f"parameters.{name}": free.central()[name] for name in free.priors if name not in ("C", "f")}
    summary = bare_fit(options, "ludlow-fixed", "ludlow", fixed | {"trees.count": 40000}, options.target)
    print(outcome(summary))
    result = status(options.out / "ludlow-fixed")
    stored, space = result.stored, Space(result.stored.config)
    assert stored.plan is not None
    direct = ForestLikelihood.build(recipe_of(space), stored.targets, stored.plan.choices)

    draws = np.column_stack([result.draws[name].ravel() for name in ("C", "f")])
    white = np.stack(np.meshgrid(*[np.linspace(-REACH, REACH, SIDE)] * 2), axis=-1).reshape(-1, 2)
    grid = draws.mean(axis=0) + white @ np.linalg.cholesky(np.cov(draws.T)).T
    wide = np.stack(np.meshgrid(*WIDE, indexing="ij"), axis=-1).reshape(-1, 2)
    near, far = np.split(direct(Pool(), space.values(np.vstack([grid, wide]))), [len(grid)])
    weights = np.exp(near - near.max()) * (grid[:, 1] <= space.priors["f"].high)
    mean, covariance = np.average(grid, axis=0, weights=weights), np.cov(grid.T, aweights=weights, ddof=0)
    for name, on_grid, sd, sampled in zip(("C", "f"), mean, np.sqrt(np.diag(covariance)), draws.T, strict=True):
        print(f"{name}: {on_grid:.4g} +- {sd:.3g} on the grid, {sampled.mean():.4g} +- {sampled.std():.3g} sampled")
    print("The greatest ln L at each f of a wide grid, over the grid's best:")
    best = (far - near.max()).reshape(len(WIDE[0]), -1)
    print(
        *(
            f"  f {f:.3f}: {row.max():7.1f} at C = {WIDE[0][row.argmax()]:.0f}"
            for f, row in zip(WIDE[1], best.T, strict=True)
        ),
        sep="\n",
    )
