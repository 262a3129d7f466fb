"""A target from halos in memory."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from halocal.model.cosmology import BACKGROUND_KEYS, Cosmology

from .assembly import assemble
from .catalogues.binning import bin_halos
from .catalogues.catalogue import Catalogue
from .catalogues.finder import Finder
from .errors import DataError, suggestion
from .facts import COSMOLOGY_KEYS, Facts
from .files.columns import Column
from .files.tables import ArrayTable
from .histogram import apply_cuts
from .linearity import doubt_of_linearity
from .settings import TargetSettings
from .spectrum import make_cosmology, read_spectrum
from .target import Target


def target_from_arrays(
    mass: ArrayLike,
    concentration: ArrayLike,
    *,
    redshift: float,
    mass_definition: str,
    cosmology: Cosmology | Mapping[str, Any],
    name: str = "arrays",
    **keys: Any,
) -> Target:
    """Bin host halos into a target, which `run(target=...)` fits and keeps.

    `mass` is in Msun with no h, unless it carries a unit or `mass_units` is given. Both arrays are in
    `mass_definition`, such as "vir" or "500c". `cosmology` is a `Cosmology`, or the keys of `[target.cosmology]`.
    `keys` are further keys of `[target]`, such as `particle_mass` (Msun) or `relaxation_time` (Gyr). With a
    particle mass the noise is "poisson", and otherwise there is none.
    """
    facts = facts_of_arrays(name, cosmology, redshift=redshift, mass_definition=mass_definition, **keys)
    settings, spectrum = facts.settings, read_spectrum(facts)
    facts.for_fit = True
    unit = str(getattr(mass, "unit", None) or getattr(mass, "units", None) or settings.mass_units or "Msun")
    arrays = {"mass": _array(mass, "mass", name), "concentration": _array(concentration, "concentration", name)}
    if len(arrays["mass"]) != len(arrays["concentration"]):
        raise facts.error(f"there are {len(arrays['mass'])} masses but {len(arrays['concentration'])} concentrations.")
    columns = [Column(0, "mass", "mass", unit=unit), Column(1, "concentration", "concentration")]
    table = ArrayTable(name, dict(zip(columns, arrays.values(), strict=True)))
    histogram = apply_cuts(bin_halos(Catalogue(table, Finder(), facts)), facts)
    checksum = hashlib.sha256(b"".join(array.astype("<f8").tobytes() for array in arrays.values())).hexdigest()
    facts.identity.update(name=name, label=name, checksum=checksum)
    universe = facts.universe or make_cosmology(spectrum, facts)
    if isinstance(cosmology, Cosmology) and (doubt := doubt_of_linearity(cosmology)):
        facts.warn(doubt)
    target = assemble(histogram, universe, facts)
    facts.log_warnings(name)
    return target


def facts_of_arrays(name: str, cosmology: Cosmology | Mapping[str, Any], **keys: Any) -> Facts:
    """What the keys of `[target]` say of halos in memory."""
    is_whole = isinstance(cosmology, Cosmology)
    described = {key: getattr(cosmology, key) for key in COSMOLOGY_KEYS + BACKGROUND_KEYS} if is_whole else cosmology
    facts = Facts(name, _settings(name, cosmology=described, **keys))
    facts.universe = cosmology if isinstance(cosmology, Cosmology) else None
    facts.found["noise"] = "poisson" if facts.settings.particle_mass else "none"
    return facts


def _settings(name: str, **keys: Any) -> TargetSettings:
    try:
        return TargetSettings(**keys)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        if first["type"] == "extra_forbidden":
            raise DataError(f"{name}: there is no key '{key}'.{suggestion(key, TargetSettings.model_fields)}") from None
        raise DataError(f"{name}: {key or 'a range'} is not allowed. {first['msg']}.") from None


def _array(values: ArrayLike, what: str, name: str) -> np.ndarray:
    """Masked entries become NaN."""
    try:
        array = np.ma.filled(values.astype(float), np.nan) if isinstance(values, np.ma.MaskedArray) else values
        array = np.asarray(array, float)
    except (TypeError, ValueError):
        raise DataError(f"{name}: {what} must be an array of numbers.") from None
    if array.ndim != 1 or not array.size:
        raise DataError(f"{name}: {what} has shape {array.shape}. Give one value for each halo, in one dimension.")
    return array
