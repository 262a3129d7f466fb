"""An observable beside its data, in a form that can be printed, stored and drawn without knowing its kind."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self


@dataclass(frozen=True)
class Panel:
    """Data with error bars, and the model with a band. The labels may hold matplotlib's mathematics."""

    title: str
    x_label: str
    y_label: str
    x: list[float]
    data: list[float]
    data_error: list[float]
    model: list[float]
    model_error: list[float]  # from the trees' own noise
    log_y: bool = False


@dataclass(frozen=True)
class Comparison:
    """One target's χ², which is summed over `count` of whatever `counted` names, such as "filled bins"."""

    kind: str
    label: str
    chi2: float
    count: int
    counted: str
    panels: list[Panel] = field(default_factory=list)
    scores: dict[str, float] = field(default_factory=dict)  # further figures by name, such as an rms error in dex

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """The inverse of `dataclasses.asdict`."""
        return cls(**{**values, "panels": [Panel(**panel) for panel in values["panels"]]})
