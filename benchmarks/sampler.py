"""The sampler alone, on posteriors whose widths are known: its accuracy, its cost, and the chains that it rejects."""

import time
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from halocal.chains import Approximation, Chains, Normal, Posterior, Prior, StoppingRules, Uniform, sample
from halocal.chains.priors import Array

SEEDS, CHAINS = 20, 64
RULES = StoppingRules(("x", "y"), ess=2800)


class Case(NamedTuple):
    """A posterior in x and y, a rough guess at its top and widths, and its true sd."""

    priors: dict[str, Prior]
    log_likelihood: Callable[[Array, Array], Array]
    top: tuple[float, float]
    widths: tuple[float, float]
    sd: tuple[float, float]


def _ridge() -> Case:
    """Like b and a free beta: thin, bent, and ended by the priors."""
    x, y = np.meshgrid(np.linspace(-1, 1, 1601), np.linspace(0, 1, 801))

    def log_likelihood(x: Array, y: Array) -> Array:
        return -0.5 * (((1 + x) * (y + 0.5) - 1.4) / 0.02) ** 2

    x_sd, y_sd = np.sqrt(np.diag(np.cov(x.ravel(), y.ravel(), aweights=np.exp(log_likelihood(x, y)).ravel())))
    return Case({"x": Uniform(-1, 1), "y": Uniform(0, 1)}, log_likelihood, (0.4, 0.5), (0.05, 0.05), (x_sd, y_sd))


def _cases() -> dict[str, Case]:
    wide: dict[str, Prior] = {"x": Uniform(-200, 200), "y": Uniform(-200, 200)}
    positive: dict[str, Prior] = {"x": Uniform(0, 200), "y": Uniform(0, 200)}
    gamma, lognormal = stats.gamma(2), stats.lognorm(0.5)
    return {
        "skewed (gamma, lognormal)": Case(
            positive,
            lambda x, y: gamma.logpdf(x) + lognormal.logpdf(y),
            (1, 0.8),
            (1, 0.4),
            (gamma.std(), lognormal.std()),
        ),
        "bent (parabola)": Case(
            wide, lambda x, y: -0.5 * y**2 - 0.5 * ((x - y**2) / 0.3) ** 2, (0, 0), (0.3, 1), (2.09**0.5, 1)
        ),
        "heavy-tailed (t, 5 degrees)": Case(
            wide, lambda x, y: -3.5 * np.log1p((x**2 + y**2) / 5), (0, 0), (0.85, 0.85), ((5 / 3) ** 0.5,) * 2
        ),
        "ridge between bounds": _ridge(),
    }


def _run(case: Case, seed: int, planted: bool) -> tuple[Array, int, tuple[int, ...], bool]:
    """The sd over the true one, the steps, the rejected chains and the verdict. A planted chain sits on a spike."""
    spike = np.minimum(np.add(case.top, 8 * np.array(case.sd)), [prior.high for prior in case.priors.values()])

    def log_likelihood(points: Array) -> Array:
        return np.where((points == spike).all(axis=1), 1e3, case.log_likelihood(*points.T))

    posterior = Posterior(case.priors, log_likelihood)
    guess = Approximation(np.array(case.top, float), np.diag(case.widths))
    start = guess.draw(posterior, CHAINS, seed)
    if planted:
        start[0] = spike
    chains, judged = sample(posterior, Chains.begin(posterior.names, start), RULES, seed=seed, approximation=guess)
    kept = np.delete(chains.draws[judged.burn_in :], list(judged.outliers), axis=1)
    return kept.std(axis=(0, 1)) / case.sd, len(chains.draws), judged.outliers, judged.converged


def _own_seconds(edition: int) -> float:
    """CPU for 100 steps of 44 parameters, 19 of them inert, with a likelihood that costs next to nothing."""
    priors = {"x": Uniform(-50, 50), "y": Uniform(-50, 50)} | {f"n{index}": Normal(0, 1) for index in range(42)}

    def log_likelihood(points: Array) -> Array:
        x, y, pull = points[:, 0], points[:, 1], points[:, 2:25].sum(axis=1)
        return -0.5 * (x + 0.05 * y**2 + 0.1 * pull) ** 2 - 0.5 * y**2

    posterior = Posterior(priors, log_likelihood, list(priors)[25:])
    guess = Approximation(np.zeros(25), np.eye(25))
    chains = replace(Chains.begin(posterior.names, guess.draw(posterior, CHAINS, 0)), edition=edition)
    began = time.process_time()
    _, judged = sample(posterior, chains, replace(RULES, ess=1e9, max_steps=100), seed=0, approximation=guess)
    assert len(judged.r_hat) == len(priors)
    return time.process_time() - began


def main(options: Namespace) -> None:
    for name, case in _cases().items():
        ratios, steps, rejected, converged = zip(*(_run(case, seed, False) for seed in range(SEEDS)), strict=True)
        found = sum(_run(case, seed, True)[2:] == ((0,), True) for seed in range(SEEDS))
        print(
            f"{name}, {SEEDS} seeds: {sum(converged)} converged in {np.median(steps):.0f} steps "
            f"({max(steps)} at most); sd over the true one {np.mean(ratios, axis=0).round(3)}, "
            f"scatter {np.std(ratios, axis=0).round(3)}; {sum(map(bool, rejected))} lost a chain; "
            f"a planted chain, and no other, was rejected in {found}",
            flush=True,
        )
    new, old = (min(_own_seconds(edition) for _ in range(2)) for edition in (2, 1))
    print(f"The sampler's own CPU for 100 steps: {new:.2f} s, which is {new / old:.2f} of edition 1's")
