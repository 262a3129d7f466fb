"""The posterior that ships with the package, and the range of halos that it was calibrated on.

`python -m halocal.calibrate.predictions.calibrated RUN` remakes the shipped file from a converged run of the preset.
"""

import json
import sys
from collections.abc import Iterator, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from halocal.chains.files import write_atomically
from halocal.data import HaloTarget, Target
from halocal.model import Cosmology
from halocal.model.arrays import Array
from halocal.model.leaves import typical_virial_mass

from ..config.loading import load_config
from ..config.space import Space
from ..errors import InputError
from ..observables.registry import kind_of
from ..store.posterior_file import provenance
from ..store.snapshot import take_snapshot

PRESET = "universal"
SHIPPED = Path(__file__).parent / "shipped" / f"{PRESET}.json"
DRAWS = 400
FITTED_TABLES = "model", "trees", "likelihood", "parameters"  # the keys that a posterior belongs to
PROGENITOR_SHARE = 0.01  # the spectrum matters to a halo down to about this share of its mass
CREDIT = (
    "Fitted to the histograms of concentrations, progenitors and spins that the Galacticus project measured from the "
    "MultiDark (Klypin et al. 2016), Symphony (Nadler et al. 2023) and COZMIC (Nadler et al. 2025) simulations, and to "
    "the main branches of VSMDPL that were published with FLORAH (Nguyen et al. 2024)."
)
_DESCRIPTIONS = {
    "peak_height": "peak height",
    "redshift": "redshift",
    "slope": "the spectrum's slope, -dlnσ/dlnM,",
    "progenitor_sigma": f"the spectrum's σ({PROGENITOR_SHARE:g} M)/σ(M)",
}
Bounds = dict[str, tuple[float, float]]
# What simulations of flat ΛCDM stand for. Planck's matter density includes the least mass that neutrinos can have.
_FLAT_LAMBDA = {"w0": (-1.01, -0.99), "wa": (-0.02, 0.02), "omega_k": (-0.002, 0.002), "neutrino_mass": (0.0, 0.07)}


@cache
def _shipped() -> dict[str, Any]:
    return json.loads(SHIPPED.read_text("utf-8"))


def shipped_draws(source: object) -> dict[str, Array] | None:
    """Draws of each free parameter, if `source` is the name of a preset whose posterior ships."""
    if not (isinstance(source, str) and source == PRESET):
        return None
    return {name: np.array(draws) for name, draws in _shipped()["draws"].items()}


def _coordinates(cosmology: Cosmology, virial_mass: ArrayLike, redshift: ArrayLike) -> dict[str, Array]:
    """What the calibrated range is stated in."""
    mass = np.asarray(virial_mass, float)
    values = np.broadcast_arrays(
        cosmology.peak_height(mass, redshift),
        np.asarray(redshift, float),
        cosmology.sigma_slope(mass),
        cosmology.sigma(PROGENITOR_SHARE * mass) / cosmology.sigma(mass),
    )
    return dict(zip(_DESCRIPTIONS, values, strict=True))


def shipped_range() -> Bounds:
    """The least and greatest peak height, redshift and measures of the spectrum among the calibrating halos."""
    return {name: (low, high) for name, (low, high) in _shipped()["range"].items()}


def _excesses(
    cosmology: Cosmology, virial_mass: ArrayLike, redshift: ArrayLike, bounds: Bounds
) -> Iterator[tuple[str, Array, Array]]:
    """Each coordinate's name, its values, and how far they lie beyond its bounds."""
    for name, values in _coordinates(cosmology, virial_mass, redshift).items():
        low, high = bounds[name]
        yield name, values, np.maximum(low - values, values - high)


def _departures(cosmology: Cosmology, bounds: Bounds) -> list[str]:
    """What the background has that no calibrating simulation had."""
    found = [name for name in ("expansion_history", "growth_history") if getattr(cosmology, name)]
    for name, usual in _FLAT_LAMBDA.items():
        low, high = bounds.get(name, usual)
        if not low <= getattr(cosmology, name) <= high:
            found.append(f"{name} = {getattr(cosmology, name):.3g}")
    return found


def in_range(cosmology: Cosmology, virial_mass: ArrayLike, redshift: ArrayLike, bounds: Bounds | None = None) -> Array:
    """Whether halos of these masses, in Msun, lie in a calibrated range: by default the shipped posterior's."""
    bounds = bounds or shipped_range()
    excesses = _excesses(cosmology, virial_mass, redshift, bounds)
    return np.all([excess <= 0 for _, _, excess in excesses], axis=0) & (not _departures(cosmology, bounds))


def range_warning(
    cosmology: Cosmology, virial_mass: ArrayLike, redshift: ArrayLike, bounds: Bounds | None = None, name: str = PRESET
) -> str | None:
    """How these halos leave the calibrated range of the preset or run called `name`, or None if none does."""
    bounds, breaches = bounds or shipped_range(), []
    for coordinate, values, excess in _excesses(cosmology, virial_mass, redshift, bounds):
        if (excess > 0).any():
            (low, high), furthest = bounds[coordinate], values.flat[np.nanargmax(excess)]
            breaches.append(f"{_DESCRIPTIONS[coordinate]} reaches {furthest:.3g} (calibrated from {low:g} to {high:g})")
    if departures := _departures(cosmology, bounds):
        breaches.append(f"no simulation with {' or '.join(departures)} was fitted, so its effect is a prediction")
    if not breaches:
        return None
    return f"Some halos are outside the calibrated range of `{name}`, and are extrapolated: {'; '.join(breaches)}."


def _halos_of(target: Any) -> tuple[Array, ArrayLike]:
    """Virial masses and redshifts: of single halos, or over the lower half of each mass bin, which holds most."""
    if isinstance(target, HaloTarget):
        return target.mass, target.redshift
    mass = 10 ** np.append(target.mass_bins[:, 0], target.mass_bins.mean(axis=1))
    definition = target.mass_definition if isinstance(target, Target) else "vir"
    return typical_virial_mass(target.cosmology, mass, target.redshift, definition), target.redshift


def range_of(targets: Sequence[Any]) -> Bounds:
    """Of the targets that measure concentrations, or else of the others. Ends are rounded outwards."""
    targets = [target for target in targets if isinstance(target, Target | HaloTarget)] or targets
    found = [_coordinates(target.cosmology, *_halos_of(target)) for target in targets]
    joined = {name: np.concatenate([each[name] for each in found]) for name in _DESCRIPTIONS}
    bounds = {name: (_round(v.min(), ROUND_FLOOR), _round(v.max(), ROUND_CEILING)) for name, v in joined.items()}
    for name, (low, high) in _FLAT_LAMBDA.items():
        values = [getattr(target.cosmology, name) for target in targets]
        if not low <= min(values) <= max(values) <= high:
            bounds[name] = min(values) - (high - low) / 2, max(values) + (high - low) / 2
    return bounds


def _round(value: float, direction: str) -> float:
    return float(Context(prec=2, rounding=direction).create_decimal(str(value)))


def ship(folder: str | Path, path: Path = SHIPPED) -> Path:
    """Write the draws, range and provenance of a converged run of the preset."""
    run, preset = take_snapshot(folder), Space(load_config(PRESET)).resolved_config()
    if not run.converged:
        raise InputError(f"{run.folder} has not converged. Finish it with `halocal resume {run.folder}`.")
    fitted = run.stored.settings
    if any(getattr(fitted, key) != getattr(preset, key) for key in FITTED_TABLES):
        raise InputError(f"{run.folder} is not a run of the preset as it stands. Use `halocal run {PRESET}`.")
    chains = {name: draws.ravel() for name, draws in run.draws.items()}
    total = len(next(iter(chains.values())))
    chosen = np.linspace(0, total - 1, min(DRAWS, total)).astype(int)
    origin, targets = provenance(run), run.stored.targets
    record = {
        "credit": CREDIT,
        "created_at": origin["created_at"],
        "versions": json.loads(str(origin["versions"])),
        "config": {key: value for key, value in fitted.to_dict().items() if not key.startswith("target")},
        "target_sha256": {f"{kind_of(each)}: {each.label}": each.checksum for each in run.stored.data},
        "range": range_of(targets),
        "draws": {name: [float(f"{draw:.5g}") for draw in draws[chosen]] for name, draws in chains.items()},
    }
    lines = ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    path.parent.mkdir(exist_ok=True)
    write_atomically(path, f"{{\n{lines}\n}}\n".encode())
    return path


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    try:
        print(f"Wrote {ship(sys.argv[1])}")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
