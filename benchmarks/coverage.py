"""How often the intervals of b and γ hold the truth, over mock simulations of COCO's size.

Each mock has nuisance parameters drawn from their priors, trees of its own, and noise added halo by halo. It is
fitted as `quick` would, with the posterior taken as the normal distribution that the sampler fits to it. Each
forest that fits serves several mocks, since expanding one costs more than a fit.
"""

from argparse import Namespace
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from halocal.calibrate import Predictor, load_config
from halocal.calibrate.config.loading import load_targets
from halocal.calibrate.config.space import Space
from halocal.calibrate.fitting.planning import PROBE_TREES, PRODUCTS, STEP_WIDTHS, direct_likelihood
from halocal.calibrate.likelihood.expansion import Stencil, choose_products
from halocal.calibrate.likelihood.function import Likelihood
from halocal.calibrate.likelihood.histograms import pairwise_total
from halocal.calibrate.likelihood.residuals import FORMS
from halocal.calibrate.predictions.measures import final_halos
from halocal.chains import Posterior, approximate, find_mode
from halocal.chains.approximation import widening
from halocal.chains.launcher import fair_threads
from halocal.chains.pool import Pool
from halocal.data import Target
from halocal.model.environment import WEIGHT_NAMES
from halocal.model.noise import concentration_noise, mass_noise

TRUTH, STEPS = {"b": 0.70, "gamma": 1.55}, {"b": 0.08, "gamma": 0.2}
FORESTS, MOCKS_A_FOREST = 10, 10
LEVELS = 0.683, 0.95
HALOS = 24_000  # over this range of M200c, which leaves about as many in the bins as COCO has
MASS_RANGE = 1.8e9, 1.1e13


def _mock(target: Target, values: dict[str, float], seed: int) -> Target:
    random, predictor = np.random.default_rng(seed), Predictor(parameters=values, settings={"seed": seed})
    roots = predictor._roots(None, HALOS, MASS_RANGE, 0.0, "200c")
    halos = {
        name: own[0]
        for name, own in predictor._measure(roots, partial(final_halos, definition="200c", spin=False)).items()
    }
    particles = halos["mass"] / target.particle_mass
    mass = halos["mass"] * random.normal(1, mass_noise(particles))
    log_c = random.normal(
        np.log10(halos["concentration"]), concentration_noise(halos["concentration"], particles, -0.20)
    )
    relaxed = target.cosmology.age(0.0) - halos["formation_time"] > target.relaxation_time
    edges = np.append(target.mass_bins[:, 0], target.mass_bins[-1, 1]), target.concentration_edges
    return replace(target, counts=np.histogram2d(np.log10(mass[relaxed]), log_c[relaxed], edges)[0])


def _fit(pool: Pool, space: Space, likelihood: Likelihood, truth: np.ndarray) -> dict[str, np.ndarray]:
    """How many sd the means of b and γ lie from the truth: for each form, and with the nuisance parameters known."""
    inert, known = space.inert(likelihood.walker.roots), {}
    start = np.append([*TRUTH.values()], space.fiducial[2:])
    mode = find_mode(space.priors, lambda points: likelihood.residuals(pool, space.values(points)), start, inert)

    def log_likelihood(form: str, points: np.ndarray) -> np.ndarray:
        if (key := points.tobytes()) not in known:  # the forms share their first points
            known[key] = pool.map(
                lambda _, own: pairwise_total(likelihood.part_sums(own)[0]), None, space.values(points)
            )
        return np.array([-0.5 * np.square(replace(likelihood, form=form).compare([own])).sum() for own in known[key]])

    found = {}
    for form in FORMS:
        posterior = Posterior(space.priors, partial(log_likelihood, form), inert)
        normal = approximate(posterior, mode, seed=0)
        factor = normal.factor / widening(normal.mean.size)
        offset, covariance = normal.mean - truth[[name not in inert for name in space.priors]], factor @ factor.T
        found[form] = offset[:2] / np.sqrt(np.diag(covariance)[:2])
        precision = np.linalg.inv(covariance)[:2]
        narrow = np.linalg.inv(precision[:, :2])
        found[f"{form}, nuisance known"] = narrow @ precision @ offset / np.sqrt(np.diag(narrow))
    return found


def main(_: Namespace) -> None:
    pool, found, products = Pool(fair_threads()), [], None
    for forest in range(FORESTS):
        space = Space(load_config(settings={"seed": forest}))
        targets = load_targets(space.config)
        direct, centre = direct_likelihood(space, targets), space.values(space.fiducial)[0] | TRUTH
        active = [name for name in space.priors if name not in space.inert(direct.walker.roots)]
        steps = {name: STEPS.get(name) or STEP_WIDTHS * space.priors[name].moments()[1] for name in active}
        stencil = Stencil(centre, {name: min(own, centre[name]) for name, own in steps.items()}, [])
        probe = direct_likelihood(space, targets, PROBE_TREES).walker
        products = products or choose_products(pool, probe, stencil, PRODUCTS[0])
        fast = direct.expanded(pool, replace(stencil, products=products))
        for seed in range(1000 + len(found), 1000 + len(found) + MOCKS_A_FOREST):
            shares = np.random.default_rng([seed, 7]).random(len(space.priors))
            drawn = {
                name: float(prior.quantile(own))
                for (name, prior), own in zip(space.priors.items(), shares, strict=True)
            }
            values = drawn | TRUTH | {name: centre[name] for name in WEIGHT_NAMES}  # mock halos come unweighted
            mock = _mock(targets[0], values, seed)
            found.append(_fit(pool, space, replace(fast, targets=(mock,)), np.array([*values.values()])))
        if forest % 5 == 4 or forest == 0:
            _report(found)


def _report(found: list[dict[str, np.ndarray]]) -> None:
    expected = " and ".join(f"{level:.1%} +- {np.sqrt(level * (1 - level) / len(found)):.1%}" for level in LEVELS)
    print(f"After {len(found)} mocks, where {expected} are expected:")
    for case in found[0]:
        for name, offset in zip(TRUTH, np.transpose([own[case] for own in found]), strict=True):
            rates = " and ".join(f"{np.mean(np.abs(offset) < ndtri(0.5 + level / 2)):.0%}" for level in LEVELS)
            print(f"  {case}, {name}: {rates}; mean off by {offset.mean():+.2f} +- {offset.std():.2f} sd", flush=True)
