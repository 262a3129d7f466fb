"""How often the intervals of b and γ hold the truth, over mock simulations of COCO's size.

Each mock has nuisance parameters drawn from their priors, trees of its own, and noise added halo by halo. It is
fitted by `run("quick")`, with a seed of its own, and the intervals are those of its summary.
"""

from argparse import Namespace
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from halocal.calibrate import load_config
from halocal.calibrate.config.space import Space
from halocal.calibrate.predictions.calibration import load_calibration
from halocal.calibrate.predictions.growing import Grower
from halocal.calibrate.predictions.measures import final_halos
from halocal.data import Target, TargetSettings, load_target
from halocal.model.noise import concentration_noise, mass_noise
from halocal.model.trees.environment import WEIGHT_NAMES

from .runs import bare_fit, outcome

TRUTH = {"b": 0.70, "gamma": 1.55}
MOCKS = 100
COARSE = {"trees.resolution": 0.01}  # for the mocks and the fits alike, to save time
LEVELS = {"interval_68": 0.683, "interval_95": 0.95}
HALOS = 24_000  # over this range of M200c, which leaves about as many in the bins as COCO has
MASS_RANGE = 1.8e9, 1.1e13


def _mock(target: Target, values: dict[str, float], seed: int) -> Target:
    random = np.random.default_rng(seed)
    grower = Grower(load_calibration("quick", values, COARSE | {"seed": seed}), target.cosmology)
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
    counts = np.histogram2d(np.log10(mass[relaxed]), log_c[relaxed], edges)[0]
    return replace(target, counts=counts, name="mock", checksum="", is_summary=False)


def main(options: Namespace) -> None:
    space, coco, fits = Space(load_config()), load_target(TargetSettings(source="coco-summary")), []
    for seed in range(MOCKS):
        shares = np.random.default_rng([seed, 7]).random(len(space.priors))
        drawn = {name: float(prior.quantile(u)) for (name, prior), u in zip(space.priors.items(), shares, strict=True)}
        values = drawn | TRUTH | {name: space.fixed[name] for name in WEIGHT_NAMES}  # mock halos come unweighted
        is_done = (options.out / f"mock-{seed}" / "summary.json").exists()
        mock = coco if is_done else _mock(coco, values, 1000 + seed)
        fits.append(bare_fit(options, f"mock-{seed}", "quick", COARSE | {"seed": seed}, mock))
        print(seed, outcome(fits[-1]), flush=True)
    expected = " and ".join(f"{p:.1%} +- {np.sqrt(p * (1 - p) / MOCKS):.1%}" for p in LEVELS.values())
    print(f"{sum(fit['converged'] for fit in fits)} of {MOCKS} converged. The intervals should hold {expected}:")
    for name, truth in TRUTH.items():
        entries = [fit["parameters"][name] for fit in fits]
        held = (np.mean([entry[key][0] < truth < entry[key][1] for entry in entries]) for key in LEVELS)
        offsets = np.array([(entry["mean"] - truth) / entry["sd"] for entry in entries])
        whole = np.abs(offsets) / np.hypot(1, [entry["tree_error"] / entry["sd"] for entry in entries])
        widened = (np.mean(whole < ndtri(0.5 + level / 2)) for level in LEVELS.values())
        print(
            f"  {name}: {' and '.join(f'{share:.0%}' for share in held)}, or with the tree error in quadrature "
            f"{' and '.join(f'{share:.0%}' for share in widened)}; the worst is {np.abs(offsets).max():.1f} sd off; "
            f"the mean is off by {offsets.mean():+.2f} sd, with a scatter of {offsets.std():.2f}"
        )
