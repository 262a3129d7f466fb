"""The sampled posterior of Ludlow's C and f, beside a grid of exact likelihoods. The other parameters are fixed."""

from argparse import Namespace

import numpy as np

from halocal.calibrate import Likelihood, Result, load_config, status
from halocal.calibrate.config.space import Space

from .runs import bare_fit, outcome

SEEDS = 1, 2, 3
ALONG = np.linspace(0.08, 0.2, 61)  # in f
ACROSS = np.linspace(-0.03, 0.03, 9)  # in ln C, about the ridge
RIDGE = (0.08, 0.1, 0.12, 0.15, 0.2), (668, 738, 822, 992, 1325)  # roughly, in f and C


def _grid(result: Result) -> tuple[np.ndarray, np.ndarray]:
    """Points (f, C, parameter), and the posterior's share at each by the trapezium rule."""
    exact = Likelihood(result.stored.config, settings={"likelihood.method": "direct"})
    contrast = np.outer(np.interp(ALONG, *RIDGE), np.exp(ACROSS))
    points = np.dstack([contrast, np.broadcast_to(ALONG[:, None], contrast.shape)])
    heights = exact(points.reshape(-1, 2)).reshape(contrast.shape)
    shares = np.exp(heights - heights.max()) * contrast
    shares[[0, -1]] /= 2
    return points, shares / shares.sum()


def main(options: Namespace) -> None:
    free = Space(load_config("ludlow"))
    fixed = {f"parameters.{name}": free.central()[name] for name in free.priors if name not in ("C", "f")}
    for seed in SEEDS:
        name = f"ludlow-fixed-{seed}"
        print(
            seed,
            outcome(bare_fit(options, name, "ludlow", fixed | {"seed": seed, "sampler.ess": 2000}, options.target)),
        )
        result = status(options.out / name)
        points, shares = _grid(result)
        for column, parameter in enumerate(("C", "f")):
            mean = np.sum(shares * points[..., column])
            sd = np.sqrt(np.sum(shares * (points[..., column] - mean) ** 2))
            draws = result.draws[parameter]
            print(f"  {parameter}: {mean:.4g} +- {sd:.3g} on the grid, {draws.mean():.4g} +- {draws.std():.3g} sampled")
        print(f"  The grid's edges in C hold {shares[:, [0, -1]].sum():.1%} of it", flush=True)
