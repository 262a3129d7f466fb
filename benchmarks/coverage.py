"""How often the intervals of b and γ hold the truth, over mock simulations of COCO's size.

Each mock has nuisance parameters drawn from their priors, trees of its own, and noise added halo by halo.
Each forest that the mocks are fitted with serves several, since expanding one costs more than a fit.
"""

from argparse import Namespace
from dataclasses import replace
from functools import partial

import numpy as np

from halocal.calibrate import Predictor, load_config
from halocal.calibrate.direct import WEIGHT_NAMES
from halocal.calibrate.expansion import Stencil, choose_products
from halocal.calibrate.likelihood import Likelihood
from halocal.calibrate.loading import load_targets
from halocal.calibrate.measures import final_halos
from halocal.calibrate.planning import PROBE_TREES, PRODUCTS, STEP_WIDTHS, direct_likelihood, posterior_of
from halocal.calibrate.residuals import FORMS
from halocal.calibrate.space import Space
from halocal.calibrate.summary import kept
from halocal.chains import Approximation, Chains, StoppingRules, find_mode, sample
from halocal.chains.launcher import fair_threads
from halocal.chains.pool import Pool
from halocal.data import Target
from halocal.model.noise import concentration_noise, mass_noise

TRUTH, STEPS = {"b": 0.70, "gamma": 1.55}, {"b": 0.08, "gamma": 0.2}
FORESTS, MOCKS_A_FOREST = 10, 10
LEVELS = 0.683, 0.95
HALOS = 24_000  # over this range of M200c, which leaves about as many in the bins as COCO has
MASS_RANGE = 1.8e9, 1.1e13


def _mock(space: Space, target: Target, seed: int) -> Target:
    random = np.random.default_rng(seed)
    drawn = {name: float(prior.quantile(np.array(random.random()))) for name, prior in space.priors.items()}
    values = {name: own for name, own in drawn.items() if name not in WEIGHT_NAMES} | TRUTH  # halos come unweighted
    predictor = Predictor(parameters=values, settings={"seed": seed})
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


def _fit(pool: Pool, space: Space, likelihood: Likelihood, start: np.ndarray, seed: int) -> np.ndarray:
    """For b and γ: the share of the posterior below the truth, and the mean's offset from it in sd."""
    posterior = posterior_of(pool, space, likelihood)
    mode = find_mode(space.priors, lambda x: likelihood.residuals(pool, space.values(x)), start, posterior.inert)
    active = posterior._active
    guide = Approximation(mode.point[active], np.linalg.cholesky(mode.covariance[np.ix_(active, active)]))
    chains = Chains.begin(posterior.names, guide.draw(posterior, 16, seed, spread=1.0))
    rules = StoppingRules(tuple(TRUTH), r_hat=1.5, ess=250, min_steps=40, max_steps=300, max_outliers=0)
    chains, judged = sample(posterior, chains, rules, seed=seed, approximation=guide)
    offsets = kept(chains.draws, judged)[..., :2].reshape(-1, 2) - list(TRUTH.values())
    return np.array([np.mean(offsets < 0, axis=0), offsets.mean(axis=0) / offsets.std(axis=0)])


def main(_: Namespace) -> None:
    pool = Pool(fair_threads())
    found: dict[str, list[np.ndarray]] = {form: [] for form in FORMS}
    for forest in range(FORESTS):
        space = Space(load_config("quick", settings={"seed": forest}))
        targets = load_targets(space.config)
        direct, centre = direct_likelihood(space, targets), space.values(space.fiducial)[0] | TRUTH
        active = [name for name in space.priors if name not in space.inert(direct.walker.roots)]
        widths = {name: STEPS.get(name) or STEP_WIDTHS * space.priors[name].moments()[1] for name in active}
        stencil = Stencil(centre, {name: min(own, centre[name]) for name, own in widths.items()}, [])
        if forest == 0:
            products = choose_products(
                pool, direct_likelihood(space, targets, PROBE_TREES).walker, stencil, PRODUCTS[0]
            )
        fast = direct.expanded(pool, replace(stencil, products=products))
        start = np.array([centre[name] for name in space.priors])
        for seed in 1000 + MOCKS_A_FOREST * forest + np.arange(MOCKS_A_FOREST):
            mock = _mock(space, targets[0], int(seed))
            for form, results in found.items():
                results.append(_fit(pool, space, replace(fast, targets=(mock,), form=form), start, int(seed)))
        print(f"{(forest + 1) * MOCKS_A_FOREST} mocks; the last has {mock.counts.sum():.0f} halos", flush=True)
    count = FORESTS * MOCKS_A_FOREST
    print(
        "Binomial errors:", ", ".join(f"{level:.1%} +- {np.sqrt(level * (1 - level) / count):.1%}" for level in LEVELS)
    )
    for form, results in found.items():
        for name, (below, offset) in zip(TRUTH, np.transpose(results, (2, 1, 0)), strict=True):
            rates = " and ".join(f"{np.mean(np.abs(below - 0.5) < level / 2):.1%}" for level in LEVELS)
            print(f"{form}, {name}: covered {rates}; mean off by {offset.mean():+.2f} +- {offset.std():.2f} sd")
