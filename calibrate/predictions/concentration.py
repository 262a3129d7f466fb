"""The one call: concentrations for arrays of masses and redshifts, from a smooth table."""

from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from halocal.model.arrays import Array
from halocal.model.cosmology import MASS_DEFINITIONS
from halocal.model.parameters import Values

from ..config.loading import PRESETS, Settings, Source
from ..errors import InputError
from .calibrated import in_range
from .calibration import Calibration, load_calibration
from .cosmologies import as_cosmology, nearest_named
from .growing import Grower
from .quantities import check_halos, plain_numbers
from .selection import RAREST
from .tabulated.cache import content_key, find_grid
from .tabulated.surface import Grid, Relation
from .validity import warn_of_range, warn_of_rarity

PROBES = 64


def concentration(
    mass: ArrayLike,
    redshift: ArrayLike = 0.0,
    cosmology: Any = "planck18",
    definition: str = "200c",
    relaxed: bool = True,
    *,
    source: Source = "universal",
    parameters: Values | None = None,
    settings: Settings = None,
    quantile: ArrayLike | None = None,
    scatter: bool = False,
    band: bool = False,
    mask: bool = False,
    threads: int | None = None,
    progress: bool = True,
) -> Any:
    """The median concentration of halos of this mass, in Msun without h, and redshift. Arrays broadcast.

    `cosmology` is a name, a mapping of changes to Planck18, or a cosmology of astropy, colossus or halocal.
    `definition`, of mass and concentration alike, is "200c", "200m" or "vir". `relaxed` halos are those that formed
    over 1.25 virial crossing times ago. `source`, `parameters` and `settings` choose the model, as for `Predictor`.
    `quantile`, between 0 and 1, replaces the median, and broadcasts too.

    Each of these, if true, adds an item to a tuple that begins with the concentration, in this order:

    - `scatter`: the standard deviation of log10 c among halos, in dex;
    - `band`: a pair, the low and high ends of the concentration's 68% posterior band;
    - `mask`: true inside the calibrated range. Without it, values outside that range give a warning.

    The first call for a cosmology builds a table, on `threads` threads and with a `progress` bar, and keeps it on
    disk. Those of Planck18, MultiDark and Symphony come with the package. Halos too light to exist have NaN.
    """
    if definition not in MASS_DEFINITIONS:
        raise InputError(f"There is no mass definition {definition!r}. Use one of {', '.join(MASS_DEFINITIONS)}.")
    cosmology = as_cosmology(cosmology)
    mass, redshift = plain_numbers("mass", mass, "Msun", cosmology.h), plain_numbers("redshift", redshift)
    check_halos(mass, redshift)
    level = np.zeros(()) if quantile is None else _level(quantile)
    try:
        shape = np.broadcast_shapes(mass.shape, redshift.shape, level.shape)
    except ValueError:
        shapes = f"mass {mass.shape}, redshift {redshift.shape}" + f", quantile {level.shape}" * bool(level.ndim)
        raise InputError(f"These shapes do not broadcast: {shapes}. For a grid, give mass[:, None].") from None

    calibration = _calibration(source, parameters, settings)
    grower = Grower(calibration.central(), nearest_named(cosmology), threads)
    band_grower = Grower(calibration.with_band(), grower.cosmology, threads) if band else None
    lightest = grower.cosmology.lightest_halo_mass()
    exists = mass >= lightest
    if exists.any():
        cosmology.require_spectrum_for(calibration.resolution * mass[exists].min(), mass.max())
    relation = _relation(_Request.of(grower, "distribution", relaxed, progress), definition)
    at = np.log10(np.maximum(mass, lightest)), np.log1p(redshift)

    def shaped(values: Array) -> Any:
        return np.where(np.broadcast_to(exists, shape), values, np.nan)[()]

    log_concentration = relation.median(*at) if quantile is None else relation.quantile(*at, level)
    results = [shaped(np.exp(np.log(10) * log_concentration))]
    if scatter:
        results.append(shaped(relation.scatter(*at)))
    if band_grower:
        width = 10 ** relation.band(_grid(_Request.of(band_grower, "band", relaxed, progress)), *at, level)
        results.append((results[0] / width, results[0] * width))

    if mask:
        virial_mass, is_rare = _situation(relation, mass, redshift, lightest)
        valid = exists & ~is_rare & in_range(grower.cosmology, virial_mass, redshift, calibration.bounds())
        results.append(np.broadcast_to(valid, shape).copy()[()])
    else:
        if redshift.size == 1 and mass.size > PROBES:  # the span of the masses tells as much as all of them
            mass = np.geomspace(mass.min(), mass.max(), PROBES)
        virial_mass, is_rare = _situation(relation, mass, redshift, lightest)
        warn_of_range(calibration, grower.cosmology, virial_mass, redshift)
        warn_of_rarity(is_rare, mass, redshift)
    return results[0] if len(results) == 1 else tuple(results)


def _situation(relation: Relation, mass: Array, redshift: Array, lightest: float) -> tuple[Array, Array]:
    """Virial masses, and where too few halos are relaxed to be sampled."""
    at = np.log10(np.maximum(mass, lightest)), np.log1p(redshift)
    virial_mass = np.where(mass >= lightest, 10 ** relation.log_virial_mass(*at), mass)
    return virial_mass, (mass >= lightest) & (relation.log_share(*at) < np.log10(RAREST))


def _level(quantile: ArrayLike) -> Array:
    """The normal deviate at each quantile."""
    shares = plain_numbers("quantile", quantile)
    if not np.all((shares > 0) & (shares < 1)):
        raise InputError("A quantile must lie between 0 and 1. For the 84th percentile, give 0.84.")
    return np.asarray(ndtri(shares))


def _calibration(source: Source, parameters: Values | None, settings: Settings) -> Calibration:
    """A preset cannot change, and a run's folder shows when it has. All else is read each time."""
    if parameters or settings or not isinstance(source, str | Path):
        return load_calibration(source, parameters, settings)
    if Path(source).is_dir():
        files = sorted(path for path in Path(source).resolve().rglob("*") if path.is_file())
        return _remembered(source, tuple((path, path.stat().st_mtime_ns, path.stat().st_size) for path in files))
    return _remembered(source, ()) if source in PRESETS else load_calibration(source)


@lru_cache(maxsize=16)
def _remembered(source: str | Path, state: tuple[Any, ...]) -> Calibration:
    return load_calibration(source)


@dataclass(frozen=True)
class _Request:
    """For a table. Two are equal if the table would be."""

    key: str
    grower: Grower = field(compare=False)
    kind: str
    relaxed: bool
    progress: bool = field(compare=False)

    @classmethod
    def of(cls, grower: Grower, kind: str, relaxed: bool, progress: bool) -> "_Request":
        return cls(content_key(grower, kind, bool(relaxed)), grower, kind, bool(relaxed), progress)


@lru_cache(maxsize=64)
def _grid(request: _Request) -> Grid:
    return find_grid(request.grower, request.kind, request.relaxed, request.progress)


@lru_cache(maxsize=64)
def _relation(request: _Request, definition: str) -> Relation:
    grower = request.grower
    return Relation(_grid(request), grower.cosmology, grower.calibration.model.profile, definition)
