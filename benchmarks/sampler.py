"""The sampler alone, on cheap posteriors: its accuracy, its cost, and what each of its mechanisms is worth."""

import time
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from halocal.calibrate.outputs.libraries import import_arviz
from halocal.chains import Approximation, Chains, Normal, Posterior, Prior, StoppingRules, Uniform, sample, stepper
from halocal.chains.moves import independence
from halocal.chains.priors import Array
from halocal.chains.statistics import effective_size, split_r_hat
from halocal.chains.transport import adaptation, fitting, schedule, triangular

SEEDS, FEW_SEEDS, CHAINS = 20, 12, 64
RULES = StoppingRules(("x", "y"), ess=2800, max_steps=600)
PULLS = np.random.default_rng(0).normal(0, 0.2, (23, 2))  # of the nuisance parameters on two residuals


class Case(NamedTuple):
    """A posterior whose first parameters are x and y, a rough guess at it, and their true sd."""

    posterior: Posterior
    guess: Approximation
    sd: Any


def _plane(ends: tuple[float, float], log_likelihood: Callable[..., Array], top: Any, widths: Any, sd: Any) -> Case:
    posterior = Posterior(dict.fromkeys("xy", Uniform(*ends)), lambda points: log_likelihood(*points.T))
    return Case(posterior, Approximation(np.array(top, float), np.diag(widths)), sd)


def _with_nuisances(residuals: Callable[[Array, Array], Array], top: tuple[float, float]) -> Case:
    """As the paper's fit has them: 23 that pull on two residuals, and 19 inert. The guess is Laplace's."""
    priors: dict[str, Prior] = {"x": Uniform(-1, 1), "y": Uniform(0, 2)}
    priors |= {f"n{index}": Normal(0, 1, -1.5) for index in range(42)}

    def log_likelihood(points: Array) -> Array:
        return -0.5 * np.square(residuals(*points.T[:2]).T + points[:, 2:25] @ PULLS).sum(axis=1)

    slopes = [(residuals(*np.add(top, step)) - residuals(*top)) / 1e-6 for step in 1e-6 * np.eye(2)]
    jacobian = np.vstack([np.vstack([slopes, PULLS]).T, np.eye(25)])
    factor = np.linalg.cholesky(np.linalg.inv(jacobian.T @ jacobian))
    # The true sd, on a grid. The nuisances add up to a pull that is all but normal.
    mean, sd = priors["n0"].moments()
    x, y = (axis.ravel() for axis in np.meshgrid(np.linspace(-1, 1, 801), np.linspace(0, 2, 801)))
    pulled = residuals(x, y).T + mean * PULLS.sum(axis=0)
    chi2 = (pulled @ np.linalg.inv(np.eye(2) + sd**2 * PULLS.T @ PULLS) * pulled).sum(axis=1)
    true_sd = np.sqrt(np.diag(np.cov(x, y, aweights=np.exp(-0.5 * chi2))))
    posterior = Posterior(priors, log_likelihood, list(priors)[25:])
    return Case(posterior, Approximation(np.array([*top, *np.zeros(23)]), factor), true_sd)


def _skewed(x: Array, y: Array) -> Array:
    """A gamma distribution of shape 2, and a lognormal."""
    return np.log(x) - x - np.log(y) - 2 * np.log(y) ** 2


def _two_peaks(x: Array, y: Array) -> Array:
    return np.logaddexp(-0.5 * ((x - 3) ** 2 + (y - 3) ** 2), -0.5 * ((x + 3) ** 2 + (y + 3) ** 2) - 1)


def cases() -> dict[str, Case]:
    wide, lesser = (-200, 200), 1 / (1 + np.e)
    lognormal_sd, peaks_sd = np.sqrt(np.expm1(0.25) * np.exp(0.25)), np.sqrt(1 + 36 * lesser * (1 - lesser))
    bent = _plane(wide, lambda x, y: -0.5 * y**2 - 0.5 * ((x - y**2) / 0.3) ** 2, (0, 0), (0.3, 1), (2.09**0.5, 1))
    return {
        "like the paper's": _with_nuisances(
            lambda x, y: np.array([((1 + x) * 1.3**-y - 1.12) / 0.004, (y - 1.55) / 0.04]), (0.68, 1.55)
        ),
        "like a free beta": _with_nuisances(
            lambda x, y: np.array([((1 + x) * (y + 0.5) - 1.6) / 0.015, (y - 0.6) / 0.25]), (0.45, 0.6)
        ),
        "skewed": _plane((1e-9, 200), _skewed, (1, 0.8), (1, 0.4), (2**0.5, lognormal_sd)),
        "bent": bent,
        "heavy-tailed": _plane(wide, lambda x, y: -3.5 * np.log1p((x**2 + y**2) / 5), (0, 0), (0.85, 0.85), 1.291),
        "two peaks": _plane(wide, _two_peaks, (0, 0), (3, 3), peaks_sd),
        "bent, from far off": bent._replace(guess=Approximation(np.array([20.0, -1.0]), 0.1 * np.eye(2))),
    }


def _run(case: Case, seed: int, planted: bool = False, **options: Any) -> tuple[Array, int, tuple[int, ...], bool]:
    """The sd over the true one, the steps, the rejected chains and the verdict. A planted chain sits on a spike."""
    posterior, start = case.posterior, case.guess.draw(case.posterior, CHAINS, seed)
    if planted:
        start[0, :2] = spike = np.minimum(start[:, :2].mean(axis=0) + 8 * np.array(case.sd), 200)

        def with_spike(points: Array) -> Array:
            return np.where((points[:, :2] == spike).all(axis=1), 1e3, case.posterior.log_likelihood(points))

        posterior = replace(posterior, log_likelihood=with_spike)
    rules = replace(RULES, max_steps=20_000) if options else RULES
    begun = Chains.begin(posterior.names, start)
    chains, judged = sample(posterior, begun, rules, seed=seed, approximation=case.guess, **options)
    kept = np.delete(chains.draws[judged.burn_in :, :, :2], list(judged.outliers), axis=1)
    return kept.std(axis=(0, 1)) / case.sd, len(chains.draws), judged.outliers, judged.converged


def _report(label: str, case: Case, seeds: int, **options: Any) -> None:
    ratios, steps, rejected, converged = zip(*(_run(case, seed, **options) for seed in range(seeds)), strict=True)
    print(
        f"{label}: {sum(converged)} of {seeds} converged in {np.median(steps):.0f} steps ({max(steps)} at most); "
        f"sd over the true one {np.mean(ratios, axis=0).round(3)}, scatter {np.std(ratios, axis=0).round(3)}; "
        f"{sum(map(bool, rejected))} lost a chain",
        flush=True,
    )


def _terms_without(part: Any) -> Any:
    class Fewer(triangular.Terms):
        def __init__(self, *arguments: Any) -> None:
            super().__init__(*arguments)
            self.free[part(self)] = False

    return patch.object(triangular, "Terms", Fewer)


def removals() -> dict[str, tuple[Any, str]]:
    """Each mechanism, a patch that takes it out, and the case that it is there for."""
    return {
        "adaptation": (patch.object(adaptation, "is_refit_due", lambda *_: False), "like the paper's"),
        "redrawing inside the priors": (patch.object(independence, "TRIES", (1,)), "like the paper's"),
        "firmer correlations": (patch.object(fitting, "LINEAR_DAMPING", 1.0), "like the paper's"),
        "curved terms": (_terms_without(lambda terms: np.s_[:, 1 + terms.order.size :]), "like a free beta"),
        "refits while the chains spread": (patch.object(schedule, "SPREAD", np.inf), "like a free beta"),
        "skew and tails": (_terms_without(lambda _: np.s_[triangular.SKEW :]), "skewed"),
        "wide draws": (patch.object(independence, "WIDE_SHARE", 1e-30), "heavy-tailed"),
        "new maps in other orders": (patch.object(fitting, "POOR", np.inf), "bent, from far off"),
        "differential evolution": (patch.object(stepper, "CYCLE", 10**9), "bent, from far off"),
    }


def _against_arviz() -> None:
    draws, began = np.random.default_rng(0).normal(size=(44, 70, CHAINS)), time.process_time()
    for each in draws:
        split_r_hat(each), effective_size(each)
    ours = time.process_time()
    arviz = import_arviz()
    imported = time.process_time()
    for each in draws:
        arviz.rhat(each.T), arviz.ess(each.T)
    print(
        f"R-hat and ESS of 44 parameters take {ours - began:.2f} s of CPU. "
        f"ArviZ takes {time.process_time() - imported:.2f} s, after {imported - ours:.2f} s to import it"
    )


def main(options: Namespace) -> None:
    _against_arviz()
    posteriors = cases()
    for name, case in posteriors.items():
        _report(name, case, SEEDS if len(case.posterior.names) == 2 else FEW_SEEDS)
    planted = [_run(posteriors[name], seed, True)[2:] for name in ("skewed", "bent") for seed in range(FEW_SEEDS)]
    print(f"A planted chain, and no other, was rejected in {planted.count(((0,), True))} runs of {len(planted)}")
    _report("bent, with a planted chain", posteriors["bent"], FEW_SEEDS, planted=True)
    with patch.object(fitting, "_is_usual", np.isfinite):
        _report("the same, with the map fitted to that chain too", posteriors["bent"], FEW_SEEDS, planted=True)
    _report("like the paper's, by differential evolution alone", posteriors["like the paper's"], 1, moves="de")
    for mechanism, (removal, name) in removals().items():
        with removal:
            _report(f"{name}, without {mechanism}", posteriors[name], FEW_SEEDS)
