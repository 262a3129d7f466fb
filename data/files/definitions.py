"""The mass definition that a column's name speaks of.

It is the name of a `MassDefinition`; or a bare number, as from "M200", which leaves open whether the critical or the
mean density is meant; or `UNKNOWN`; or None, if the name does not say.
"""

import re

from halocal.model import MassDefinition, ModelError
from halocal.model.cosmology import MASS_DEFINITIONS

UNKNOWN = "other"
SPELLINGS = r"vir|virial|tophat200|bn98|\d{3,4}(?:c|m|b|crit|mean|critical)?|(?:crit|mean)\d{3,4}"
"""How a definition may stand beside the name of a quantity, once that is simplified."""
_VIRIAL = "vir|bn98|tophat"
_OVERDENSITY = r"(\d{2,})(?:rho)?([cmb])|(crit|mean)(\d{3,})|(\d{3,})"


def definition_in(key: str) -> str | None:
    """That of a simplified name."""
    if re.search(_VIRIAL, key):
        return "vir"
    found = [match for match in re.finditer(_OVERDENSITY, key) if match[1] != "10"]  # as in log10c
    if not found:
        return None
    match = min(found, key=lambda match: bool(match[5]))
    try:
        definition = MassDefinition.parse((match[1] or match[4] or match[5]) + (match[2] or match[3] or "c"))
    except ModelError:
        return UNKNOWN
    return match[5] or str(definition)


def is_named(definition: str | None) -> bool:
    """Whether it says in full what density the halos have."""
    return definition not in (None, UNKNOWN) and not is_vague(definition)


def is_vague(definition: str | None) -> bool:
    return definition is not None and definition.isdigit()


def is_usual(definition: str | None) -> bool:
    """Whether it may be one that encloses a whole halo, as 500c does not."""
    return definition in (*MASS_DEFINITIONS, "200", None)


def may_be_same(first: str | None, second: str | None) -> bool:
    """Whether nothing says that they differ."""
    if first is None or second is None:
        return True
    return first in (second, second.rstrip("cm")) or second == first.rstrip("cm")
