"""How a piece of physics declares its parameters."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches

from .errors import ModelError

Values = Mapping[str, float]


@dataclass(frozen=True)
class Parameter:
    """A named number, with its fiducial `value`, a LaTeX `label` and its default prior.

    The prior is flat over `uniform`, or normal about `value` with width `sd`. With neither, the
    parameter is fixed unless a configuration frees it. No value or prior may leave `limits`.
    """

    name: str
    value: float
    label: str = ""
    uniform: tuple[float, float] | None = None
    sd: float | None = None
    limits: tuple[float, float] = (-math.inf, math.inf)

    def checked(self, value: float) -> float:
        """The value as a float. One that is outside `limits`, or not finite, is refused."""
        low, high = self.limits
        if not (math.isfinite(value) and low <= value <= high):
            raise ModelError(
                f"Parameter {self.name} = {value} is out of range. Give a finite value from {low} to {high}."
            )
        return float(value)


def complete(parameters: Iterable[Parameter], given: Values | None = None) -> dict[str, float]:
    """Fiducial values, overridden by those given. Unknown names and values out of range are refused."""
    known = {parameter.name: parameter for parameter in parameters}
    values = {name: float(parameter.value) for name, parameter in known.items()}
    for name, value in (given or {}).items():
        if name not in known:
            spellings = {other.lower(): other for other in known}
            nearest = spellings[get_close_matches(name.lower(), spellings, n=1, cutoff=0)[0]]
            raise ModelError(f"Unknown parameter {name!r}. Did you mean {nearest!r}?")
        values[name] = known[name].checked(value)
    return values
