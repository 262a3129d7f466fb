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

from halocal.calibrate import load_config
from halocal.calibrate.config.loading import load_targets
from halocal.calibrate.config.space import Space
from halocal.calibrate.fitting.locating import Guess, settle
from halocal.calibrate.fitting.planning import PRODUCTS
from halocal.calibrate.fitting.problem import Problem, recipe_of
from halocal.calibrate.likelihood.choosing import choose_trees
from halocal.calibrate.likelihood.function import ForestLikelihood
from halocal.calibrate.predictions.calibration import load_calibration
from halocal.calibrate.predictions.growing import Grower
from halocal.calibrate.predictions.measures import final_halos
from halocal.chains import Mode, approximate, find_mode
from halocal.chains.approximation import widening
from halocal.chains.launcher import fair_threads
from halocal.chains.pool import Pool
from halocal.data import Target
from halocal.model.noise import concentration_noise, mass_noise
from halocal.model.trees.environment import WEIGHT_NAMES

TRUTH, WIDTHS = {"b": 0.70, "gamma": 1.55}, {"b": 0.04, "gamma": 0.1}
FORESTS, MOCKS_A_FOREST = 10, 10
LEVELS = 0.683, 0.95
HALOS = 24_000  # over this range of M200c, which leaves about as many in the bins as COCO has
MASS_RANGE = 1.8e9, 1.1e13


def _mock(target: Target, values: dict[str, float], seed: int) -> Target:
    random = np.random.default_rng(seed)
    grower = Grower(load_calibration("quick", values, {"seed": seed}), target.cosmology)
    roots = grower.roots(None, HALOS, MASS_RANGE, 0.0, "200c")
    found = grower.measure(roots, partial(final_halos, definition="200c", spin=False))
    halos = {name: by_point[0] for name, by_point in found.items()}
    particles = halos["mass"] / target.particle_mass
    mass = halos["mass"] * random.normal(1, mass_noise(particles))
    log_c = random.normal(
        np.log10(halos["concentration"]), concentration_noise(halos["concentration"], particles, -0.20)
    )
    relaxed = target.cosmology.age(0.0) - halos["formation_time"] > target.relaxation_time
    edges = np.append(target.mass_bins[:, 0], target.mass_bins[-1, 1]), target.concentration_edges
    return replace(target, counts=np.histogram2d(np.log10(mass[relaxed]), log_c[relaxed], edges)[0])


def _fit(problem: Problem, fast: ForestLikelihood, start: np.ndarray, truth: np.ndarray) -> dict[str, np.ndarray]:
    """How many sd the means of b and γ lie from the truth: for each form, and with the nuisance parameters known."""
    pool, space, found = problem.pool, problem.space, {}
    mode = find_mode(space.priors, lambda points: fast.residuals(pool, space.values(points)), start, problem.inert)
    for form in ("gaussian", "multinomial"):
        normal = approximate(problem.posterior(replace(fast, recipe=replace(fast.recipe, form=form))), mode, seed=0)
        factor = normal.factor / widening(normal.mean.size)
        offset, covariance = normal.mean - truth[np.isin(list(space.priors), problem.active)], factor @ factor.T
        found[form] = offset[:2] / np.sqrt(np.diag(covariance)[:2])
        precision = np.linalg.inv(covariance)[:2]
        narrow = np.linalg.inv(precision[:, :2])
        found[f"{form}, nuisance known"] = narrow @ precision @ offset / np.sqrt(np.diag(narrow))
    return found


def main(_: Namespace) -> None:
    pool, found = Pool(fair_threads()), []
    for forest in range(FORESTS):
        space = Space(load_config(settings={"seed": forest}))
        recipe, (coco,) = recipe_of(space), load_targets(space.config)
        direct = ForestLikelihood.build(recipe, [coco], choose_trees(pool, recipe, [coco]))
        start = np.append([*TRUTH.values()], space.fiducial[2:])
        widths = [WIDTHS.get(name) or prior.moments()[1] for name, prior in space.priors.items()]
        problem, fast = Problem(pool, space, direct), None
        for seed in range(1000 + len(found), 1000 + len(found) + MOCKS_A_FOREST):
            shares = np.random.default_rng([seed, 7]).random(len(space.priors))
            drawn = {
                name: float(prior.quantile(u)) for (name, prior), u in zip(space.priors.items(), shares, strict=True)
            }
            values = drawn | TRUTH | {name: space.fixed[name] for name in WEIGHT_NAMES}  # mock halos come unweighted
            mock = _mock(coco, values, seed)
            if fast is None:
                first = replace(problem, direct=replace(direct, targets=(mock,)))
                fast = settle(first, Guess(Mode(start, np.diag(np.square(widths))), start), PRODUCTS[0])[0]
            found.append(_fit(problem, replace(fast, targets=(mock,)), start, np.array([*values.values()])))
        if forest % 5 == 4 or forest == 0:
            _report(found)


def _report(found: list[dict[str, np.ndarray]]) -> None:
    expected = " and ".join(f"{level:.1%} +- {np.sqrt(level * (1 - level) / len(found)):.1%}" for level in LEVELS)
    print(f"After {len(found)} mocks, where {expected} are expected:")
    for case in found[0]:
        for name, offset in zip(TRUTH, np.transpose([mock[case] for mock in found]), strict=True):
            rates = " and ".join(f"{np.mean(np.abs(offset) < ndtri(0.5 + level / 2)):.0%}" for level in LEVELS)
            print(f"  {case}, {name}: {rates}; mean off by {offset.mean():+.2f} +- {offset.std():.2f} sd", flush=True)
