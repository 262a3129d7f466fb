"""The one call: concentrations for arrays of masses and redshifts, in any cosmology, from an emulator."""

from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from halocal.model import Cosmology, MassDefinition, ModelError
from halocal.model.arrays import Array
from halocal.model.parameters import Values
from halocal.model.scatter import Measure

from ..config.loading import Settings, Source
from ..config.names import UNIVERSAL, Builtin
from ..errors import InputError
from .calibrated import in_range
from .calibration import (
    COSMOLOGY_TABLE,
    Calibration,
    chosen_cosmology,
    flat_settings,
    load_calibration,
    resolve_source,
)
from .emulated.cache import content_key, find_emulator
from .emulated.relation import MASS_RANGE, MAX_REDSHIFT, Place, Relation
from .emulated.training import RARE, is_scale_free
from .growing import Grower
from .quantities import checked_definition, checked_measure, plain_numbers, plain_redshifts
from .validity import extrapolation, rarity, too_light
from .warning import warn

PROBES = 64
LOGARITHMS = 5.0, 17.0  # masses that are all between these were likely meant as log10 M


def concentration(
    mass: ArrayLike,
    redshift: ArrayLike = 0.0,
    cosmology: Any = "planck18",
    definition: str | MassDefinition = "200c",
    relaxed: bool = True,
    *,
    concentration_from: Measure = "vmax",
    source: Source = UNIVERSAL,
    parameters: Values | None = None,
    settings: Settings = None,
    quantile: ArrayLike | None = None,
    scatter: bool = False,
    band: bool = False,
    mask: bool = False,
    threads: int | None = None,
    progress: bool = True,
) -> Any:
    """The median concentration of halos of 1e-6 to 1e19 Msun, without h, at z = 0 to 100. Arrays broadcast.

    `cosmology` is a name, a mapping of changes to Planck18, or a cosmology of halocal, astropy, colossus, CCL or CAMB.
    `definition`, of mass and concentration alike, is "vir" or any overdensity, such as "500c" or "200m". `relaxed`
    halos are those that formed over 1.25 virial crossing times ago. `concentration_from` is "vmax", or "profile" for
    what a fit to the density profile gives. `source`, `parameters` and `settings` choose the model, as for
    `Predictor`. `quantile`, between 0 and 1, replaces the median, and broadcasts too.

    Each of these, if true, adds an item to a tuple that begins with the concentration, in this order:

    - `scatter`: the standard deviation of log10 c among halos, in dex;
    - `band`: a pair, the low and high ends of the concentration's 68% posterior band;
    - `mask`: true inside the calibrated range. Without it, values outside that range give one warning.

    Elements that are out of range, or too light to exist, have NaN. The emulator of `universal` comes with the package.
    For another model or an unusual spectrum, the first call trains one, on `threads` threads and with a `progress` bar.
    """
    cosmology = chosen_cosmology(cosmology, settings)
    mass, redshift = plain_numbers("mass", mass, "Msun", cosmology.h), plain_redshifts("redshift", redshift)
    level = np.zeros(()) if quantile is None else _level(quantile)
    try:
        shape = np.broadcast_shapes(mass.shape, redshift.shape, level.shape)
    except ValueError:
        shapes = f"mass {mass.shape}, redshift {redshift.shape}" + f", quantile {level.shape}" * bool(level.ndim)
        raise InputError(f"These shapes do not broadcast: {shapes}. For a grid, give mass[:, None].") from None
    calibration = _calibration(source, parameters, settings)
    if band:
        calibration.with_band()
    mass, redshift, has_value, gaps = _usable(mass, redshift, cosmology, calibration.resolution)

    grower, relaxed = Grower(calibration, cosmology, threads), bool(relaxed)
    model = content_key(calibration, relaxed), calibration.model_identity
    kind = relaxed, checked_definition(definition), checked_measure(concentration_from)
    relation = _relation(_Request(model, cosmology, *kind, grower, progress))
    place = relation.place(mass, redshift)

    def shaped(values: Array) -> Any:
        return np.where(np.broadcast_to(has_value, shape), values, np.nan)[()]

    log_concentration = relation.median(*place) if quantile is None else relation.quantile(place, level)
    results = [shaped(np.exp(np.log(10) * log_concentration))]
    if scatter:
        results.append(shaped(relation.scatter(*place)))
    if band:
        width = 10 ** relation.band(place, level)
        results.append((results[0] / width, results[0] * width))

    if mask:
        is_calibrated = in_range(cosmology, relation.virial_mass(place), redshift, calibration.bounds())
        results.append(np.broadcast_to(has_value & is_calibrated & ~_is_rare(relation, place), shape).copy()[()])
    elif results[0].size:
        doubts = _doubts(grower, relation, mass, redshift, place) if has_value.any() else []
        if said := gaps + doubts:
            warn(f"{' '.join(said)} `mask=True` tells which, and silences this.", "gaps" if gaps else "doubts")
    return results[0] if len(results) == 1 else tuple(results)


def _usable(
    mass: Array, redshift: Array, cosmology: Cosmology, resolution: float
) -> tuple[Array, Array, Array, list[str]]:
    """The arrays with good values in place of bad, which elements were good, and what was wrong with the rest.

    An array with no value in range is refused.
    """
    gaps = []
    is_mass, is_redshift = (
        (mass >= MASS_RANGE[0]) & (mass <= MASS_RANGE[1]),
        (redshift >= 0) & (redshift <= MAX_REDSHIFT),
    )
    for name, values, is_good, mend in (
        ("mass", mass, is_mass, "Give masses from 1e-6 to 1e19 Msun."),
        ("redshift", redshift, is_redshift, f"Give redshifts from 0 to {MAX_REDSHIFT:g}."),
    ):
        if not is_good.all():
            if not is_good.any():
                raise InputError(f"A {name} of {values.flat[0]:g} is out of range. {mend}")
            gaps.append(f"A {name} of {values[~is_good][0]:g} is out of range, and has NaN. {mend}")
    mass, redshift = _filled(mass, is_mass), _filled(redshift, is_redshift)

    if cosmology.spectrum is not None and not (is_reached := cosmology.has_spectrum_for(resolution * mass, mass)).all():
        try:
            cosmology.require_spectrum_for(resolution * mass.min(), mass.max())
        except ModelError as error:
            if not is_reached.any():
                raise
            gaps.append(f"Some halos have NaN, as {error}")
        is_mass = is_mass & is_reached
    if cosmology.has_cutoff and not (exists := mass >= cosmology.lightest_halo_mass()).all():
        gaps.append(f"{too_light(cosmology)} They have NaN.")
        is_mass = is_mass & exists
    return _filled(mass, is_mass), redshift, is_mass & is_redshift, gaps


def _filled(values: Array, is_good: Array) -> Array:
    return values if is_good.all() or not is_good.any() else np.where(is_good, values, values[is_good][0])


def _doubts(grower: Grower, relation: Relation, mass: Array, redshift: Array, place: Place) -> list[str]:
    """Why the values that are given should not all be trusted."""
    if redshift.size == 1 and mass.size > PROBES:  # the span of the masses tells as much as all of them
        mass = np.exp(np.linspace(np.log(mass.min()), np.log(mass.max()), PROBES))
        place = relation.place(mass, redshift)
    doubts = [
        extrapolation(grower.calibration, grower.cosmology, relation.virial_mass(place), redshift),
        rarity(_is_rare(relation, place), mass, redshift),
    ]
    if LOGARITHMS[0] <= mass.min() and mass.max() <= LOGARITHMS[1]:
        doubts.insert(0, f"Masses are in Msun, and not their logarithms, but the greatest here is {mass.max():.3g}.")
    return [doubt for doubt in doubts if doubt]


def _is_rare(relation: Relation, place: Place) -> Array:
    return relation.log_share(*place) < RARE


def _level(quantile: ArrayLike) -> Array:
    """The normal deviate at each quantile."""
    shares = plain_numbers("quantile", quantile)
    if not np.all((shares > 0) & (shares < 1)):
        raise InputError("A quantile must lie between 0 and 1. For the 84th percentile, give 0.84.")
    return np.asarray(ndtri(shares))


def _calibration(source: Source, parameters: Values | None, settings: Settings) -> Calibration:
    """A preset cannot change, and a run's folder shows when it has. All else is read each time."""
    source = resolve_source(source)
    if parameters or not all(key.startswith(f"{COSMOLOGY_TABLE}.") for key in flat_settings(settings)):
        return load_calibration(source, parameters, settings)
    if isinstance(source, Builtin):
        return _remembered(source, None)
    if isinstance(source, str | Path) and Path(source).is_dir():
        files = sorted(path for path in Path(source).resolve().rglob("*") if path.is_file())
        return _remembered(source, tuple((path, path.stat().st_mtime_ns, path.stat().st_size) for path in files))
    return load_calibration(source)


@lru_cache(maxsize=16)
def _remembered(source: str | Path, state: tuple[Any, ...] | None) -> Calibration:
    return load_calibration(source)


@dataclass(frozen=True)
class _Request:
    """For a relation. Two are equal if the relation would be."""

    model: tuple[str, str]
    cosmology: Cosmology
    relaxed: bool
    definition: str
    measure: Measure
    grower: Grower = field(compare=False)
    progress: bool = field(compare=False)


@lru_cache(maxsize=16)
def _relation(request: _Request) -> Relation:
    calibration = request.grower.calibration
    emulator = find_emulator(request.grower, request.relaxed, request.progress)
    profile, scale_free = calibration.model.profile, is_scale_free(calibration)
    return Relation(emulator, scale_free, request.cosmology, profile, request.definition, request.measure)
