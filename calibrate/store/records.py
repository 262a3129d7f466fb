"""What a fit works out before and after its chains, as a run's folder keeps it."""

from dataclasses import asdict, dataclass, field
from typing import Any

from halocal.chains import Approximation

from ..emulator.correction import Covariance
from ..emulator.design import Design
from ..likelihood.goodness import Prediction


@dataclass(frozen=True)
class Plan:
    """All that is settled before the first step. It is kept in the checkpoint, so a resumed run repeats none of it."""

    method: str
    design: Design | None  # None if the emulator has to be trained anew
    approximation: Approximation
    inert: list[str]
    watched: list[str]
    check: dict[str, Any]  # the emulator's validation
    best_fit: Prediction  # at the posterior's mode, by exact walks
    best_log_likelihood: float  # at the same point, by the likelihood that is sampled
    covariance: Covariance | None = None  # of the emulator's correction
    walks: list[list[dict[str, float]]] = field(default_factory=list)  # the points that it is trained on, in batches
    choices: list[str] = field(default_factory=list)  # of each forest's trees
    checked_region: dict[str, list[float]] = field(default_factory=dict)  # main parameters' means and sd in validation
    rough: list[str] = field(default_factory=list)  # parameters in which ln L has bumps that belong to the forest

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {
            "design": self.design and asdict(self.design),
            "approximation": self.approximation.to_dict(),
            "best_fit": self.best_fit.to_dict(),
            "covariance": self.covariance and asdict(self.covariance),
        }

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Plan":
        covariance = values.get("covariance")
        read: dict[str, Any] = {
            "design": values["design"] and Design(**values["design"]),
            "approximation": Approximation.from_dict(values["approximation"]),
            "best_fit": Prediction.from_dict(values["best_fit"]),
            "covariance": covariance and Covariance(**covariance),
        }
        return cls(**values | read)


@dataclass(frozen=True)
class Diagnostics:
    tree_error: dict[str, float]  # sd of each posterior mean from forest to forest
    p_value: float
    replicates: int
    dic: float
    effective_parameters: float
