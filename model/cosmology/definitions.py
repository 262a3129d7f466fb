"""Spherical overdensities: the ways in which a halo's edge, and so its mass, is defined."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..errors import ModelError

OVERDENSITIES = 10.0, 20_000.0
_NAME = re.compile(r"[mr]?_?(?:(vir(?:ial)?)|(\d+(?:\.\d*)?)_?(c|crit|critical|m|b|mean|matter))")


@dataclass(frozen=True)
class MassDefinition:
    """A halo ends where its mean density is `overdensity` times the "critical" or the mean "matter" density.

    With no `overdensity` it is the virial one of Bryan & Norman (1998, eq. 6). `str` gives its name, such as "500c",
    and that name serves wherever the object does.
    """

    overdensity: float | None = None
    reference: str = "critical"

    def __post_init__(self) -> None:
        if self.reference not in ("critical", "matter") or (self.overdensity is None and self.reference == "matter"):
            raise ModelError("A mass definition is an overdensity over the 'critical' or the 'matter' density.")
        if self.overdensity is not None and not OVERDENSITIES[0] <= self.overdensity <= OVERDENSITIES[1]:
            raise ModelError(
                f"The mass definition {self} is out of range. "
                f"Give an overdensity from {OVERDENSITIES[0]:g} to {OVERDENSITIES[1]:g}."
            )

    @staticmethod
    def parse(given: "str | MassDefinition") -> "MassDefinition":
        """The definition called "vir", or by a number and "c" or "m". "M500c", "200crit" and "200b" are understood."""
        return given if isinstance(given, MassDefinition) else _parse(str(given))

    def __str__(self) -> str:
        return "vir" if self.overdensity is None else f"{self.overdensity:.12g}{self.reference[0]}"

    def density(self, critical: Array, matter: Array) -> Array:
        """A halo's mean density, when the universe has these."""
        if self.overdensity is None:
            deficit = matter / critical - 1
            return (18 * np.pi**2 + 82 * deficit - 39 * deficit**2) * critical
        return self.overdensity * (critical if self.reference == "critical" else matter)


@lru_cache(maxsize=64)
def _parse(name: str) -> MassDefinition:
    if not (match := _NAME.fullmatch(name.strip().lower())):
        raise ModelError(
            f"There is no mass definition {name!r}. Use 'vir', or an overdensity over the critical or the mean "
            "density, such as '200c', '500c' or '200m'."
        )
    if match[1]:
        return MassDefinition()
    return MassDefinition(float(match[2]), "critical" if match[3].startswith("c") else "matter")
