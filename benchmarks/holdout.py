"""Whether `extended` is really better: fit half of the halos, and score on the other half."""

from argparse import Namespace
from pathlib import Path

import numpy as np

from halocal.calibrate import load_config, predict
from halocal.calibrate.config.loading import load_targets
from halocal.data import Target
from halocal.data.facts import COSMOLOGY_KEYS

from .runs import bare_fit, estimates

TREES = 20_000  # as many for each halo as the presets have on the whole


def _write_table(path: Path, target: Target, counts: np.ndarray) -> str:
    keys = {key: getattr(target.cosmology, key) for key in COSMOLOGY_KEYS} | {"mass_units": "Msun"}
    keys |= {key: getattr(target, key) for key in ("redshift", "mass_definition", "noise_amplitude", "relaxation_time")}
    lines = [f"# {key} = {value}" for key, value in keys.items()] + [f"# particle_mass = {target.particle_mass} Msun"]
    lines.append("log10_mass_min, log10_mass_max, log10_c_min, log10_c_max, count")
    for (k, j), count in np.ndenumerate(counts):
        lines.append(", ".join(map(str, [*target.mass_bins[k], *target.concentration_edges[j : j + 2], count])))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n")
    return str(path)


def main(options: Namespace) -> None:
    (target,) = load_targets(load_config(target=options.target))
    counts = target.counts.round().astype(int)
    half = np.random.default_rng(0).binomial(counts, 0.5)
    fitted, held = (
        _write_table(options.out / name, target, share)
        for name, share in (("fitted.csv", half), ("held.csv", counts - half))
    )
    for preset in ("paper", "extended"):
        run = bare_fit(options, f"half-{preset}", preset, {"trees.count": TREES, "sampler.ess": 400}, fitted)
        scored = predict(preset, run["best_fit"]["parameters"], target=held, settings={"trees.count": TREES, "seed": 2})
        assert scored
        print(
            f"{preset}: chi2 {run['chi2']:.0f} on the fitted half and {scored.chi2:.0f} on the other; {estimates(run)}"
        )
