"""What a fit works out before and after its chains, as a run's folder keeps it."""

from dataclasses import asdict, dataclass, field
from typing import Any

from halocal.chains import Approximation

from ..likelihood.correction import Correction
from ..likelihood.goodness import Prediction
from ..likelihood.stencil import Stencil


@dataclass(frozen=True)
class Plan:
    """All that is settled before the first step. It is kept in the checkpoint, so a resumed run repeats none of it."""

    method: str
    stencil: Stencil
    approximation: Approximation
    inert: list[str]
    watched: list[str]
    check: dict[str, Any]  # the fast path against the direct one
    best_fit: Prediction  # at the posterior's mode, by the direct path
    best_log_likelihood: float  # at the same point, by the path that is sampled
    correction: Correction | None = None
    choices: list[str] = field(default_factory=list)  # of each target's trees; format 1 has none
    checked_region: dict[str, list[float]] = field(default_factory=dict)  # the main parameters' means and sd there

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {
            "stencil": asdict(self.stencil),
            "approximation": self.approximation.to_dict(),
            "best_fit": self.best_fit.to_dict(),
            "correction": self.correction and asdict(self.correction),
        }

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Plan":
        correction = values.get("correction")
        read: dict[str, Any] = {
            "stencil": Stencil(**values["stencil"]),
            "approximation": Approximation.from_dict(values["approximation"]),
            "best_fit": Prediction.from_dict(values["best_fit"]),
            "correction": correction and Correction(**correction),
        }
        return cls(**values | read)


@dataclass(frozen=True)
class Diagnostics:
    tree_error: dict[str, float]  # sd of each posterior mean from forest to forest
    p_value: float
    replicates: int
    dic: float
    effective_parameters: float
