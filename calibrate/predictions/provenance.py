"""What a table says of its origin: the model, the cosmology and the version that made it."""

from dataclasses import fields
from functools import cache
from importlib.metadata import version
from typing import Any

from halocal.data.facts import COSMOLOGY_KEYS
from halocal.model import Cosmology

from .calibration import Calibration
from .cosmologies import NAMED

Meta = dict[str, str | float]


def provenance(calibration: Calibration, cosmology: Cosmology | None, **sample: str | float) -> Meta:
    """A table's `meta`. `cosmology` is None where the rows have their own. `sample` says how halos were chosen."""
    meta: Meta = {"model_name": calibration.name}
    if calibration.changes:
        meta["model_changes"] = " ".join(f"{key}={value}" for key, value in calibration.changes.items())
    if cosmology is not None:
        meta |= {"cosmology": cosmology_name(cosmology), **cosmology_values(cosmology)}
    return meta | sample | {"halocal_version": _version()}


def cosmology_name(cosmology: Cosmology) -> str:
    return next((name for name, named in NAMED.items() if named == cosmology), "custom")


def cosmology_values(cosmology: Cosmology) -> Meta:
    """The parameters that are not at their defaults. One that is a whole table is only said to be there."""
    values: dict[str, Any] = {}
    for field in fields(cosmology):
        if field.init and (value := getattr(cosmology, field.name)) != field.default:
            values[field.name] = value if isinstance(value, str | int | float) else "tabulated"
    return values


def cosmology_columns(cosmology: Cosmology) -> Meta:
    """For a table whose rows differ in their cosmology."""
    return {"cosmology": cosmology_name(cosmology)} | {key: getattr(cosmology, key) for key in COSMOLOGY_KEYS}


def cosmology_text(cosmology: Cosmology) -> str:
    """For a sentence."""
    values = cosmology_values(cosmology).items()
    listed = ", ".join(f"{key} = {value if isinstance(value, str) else format(value, 'g')}" for key, value in values)
    name = cosmology_name(cosmology)
    return f"the cosmology {listed}" if name == "custom" else f"the cosmology {name} ({listed})"


@cache
def _version() -> str:
    return version("halocal")
