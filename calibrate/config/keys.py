"""The keys of a configuration, with their defaults and ranges."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr, field_validator, model_validator

from halocal.data import TargetSettings

FORMAT = 3
DEFAULT_TARGET = "coco-summary"
IN_MEMORY = "in-memory-"  # how the source of a target without a file begins
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_booleans(cls, value: Any) -> Any:
        if isinstance(value, bool):
            raise ValueError("true and false have no meaning here")
        return value


class ModelSettings(_Table):
    name: str = Field("walk", description='"walk", "universal", "ludlow", or your own as "file.py:Class"')
    profile: Literal["nfw", "einasto"] = Field("nfw", description='Density profile: "nfw" or "einasto"')


class TreeSettings(_Table):
    count: int = Field(14000, ge=64, le=10**12, description="Trees for each target")
    resolution: float = Field(1e-3, ge=1e-5, le=0.1, description="Least progenitor mass, over the final mass")
    environment: float = Field(0.077, ge=0, le=0.4, description="a_env; 0 turns environment off, in weights too")


class LikelihoodSettings(_Table):
    form: Literal["gaussian", "multinomial", "quantiles", "tails"] = Field(
        "gaussian",
        description='"gaussian", as published, "multinomial", "quantiles" for medians and scatters, or "tails" for '
        "those and the quantiles at 2.3% and 97.7%",
    )
    smoothing: float = Field(
        0.03, ge=0, le=0.1, description="Width in dex of a kernel that quiets the trees' noise; 0 for none"
    )
    method: Literal["fast", "direct"] = Field(
        "fast", description='"fast" samples an emulator; "direct" the exact likelihood, which walks every tree'
    )
    shift: float = Field(0.0, ge=0, le=0.1, description="Error in dex that a histogram's bins share, as a shift")
    stretch: float = Field(0.0, ge=0, le=0.5, description="The same as a fraction of the histogram's width")
    tolerance: float = Field(
        0.1, gt=0, le=10, description="Greatest error that the emulator may leave in a main parameter, over its sd"
    )
    check_draws: int = Field(15, ge=4, le=64, description="Least number of draws at which the emulator is validated")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.form == "multinomial" and (self.shift or self.stretch):
            raise ValueError('shift and stretch need form = "gaussian" or "quantiles" or "tails"')
        return self


class SamplerSettings(_Table):
    chains: int = Field(64, ge=8, le=4096, multiple_of=2, description="Number of chains, an even one")
    moves: Literal["adaptive", "de"] = Field(
        "adaptive", description='"adaptive" is mostly independence draws; "de" is differential evolution alone'
    )
    r_hat: float = Field(1.2, gt=1, le=10, description="Gelman-Rubin statistic that ends the burn-in")
    ess: float = Field(1000, gt=0, le=1e9, description="Effective samples wanted of the main parameters")
    min_steps: int = Field(30, ge=4, description="Steps before which a run is never called converged")
    max_steps: int = Field(5000, ge=1, description="Steps after which it stops, counted over all its resumes")
    max_time: float | None = Field(None, gt=0, description="Seconds after which this start or resume stops")
    outlier_alpha: float = Field(0.05, gt=0, lt=1, description="Significance level of Grubbs's test")
    max_outliers: int = Field(6, ge=0, description="Most chains that the test may reject")
    checkpoint_interval: float = Field(5.0, ge=0, description="Seconds between checkpoints; 0 for every step")
    rank_timeout: float = Field(1800.0, gt=0, description="Seconds that an MPI rank may be silent before the job stops")


class PriorSettings(_Table):
    """Exactly one of these. A bare number in place of the table means `fixed`."""

    fixed: float | None = None
    uniform: Pair | None = None
    log_uniform: Pair | None = None
    normal: Pair | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, value: Any) -> Any:
        return value if isinstance(value, dict | cls) else {"fixed": value}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.model_dump(exclude_none=True)) != 1:
            raise ValueError(
                "give a number, or one of uniform = [low, high], log_uniform = [low, high], normal = [mean, sd]"
            )
        if (bounds := self.uniform or self.log_uniform) and not bounds[0] < bounds[1]:
            raise ValueError("give the lower bound first, and a greater upper one")
        if self.log_uniform and self.log_uniform[0] <= 0:
            raise ValueError("a log_uniform prior needs bounds above zero")
        if self.normal and self.normal[1] <= 0:
            raise ValueError("a normal prior needs an sd above zero")
        return self


class JointPriorSettings(_Table):
    """Naming a `posterior` fills in the rest, and the parameters' own priors, when a run begins."""

    posterior: str | None = Field(
        None, description='Take priors from the posterior of "universal" or of a run\'s folder'
    )
    names: list[str] | None = Field(None, description="Parameters whose normal priors are correlated", min_length=1)
    correlation: list[list[float]] | None = Field(None, description="Their correlation matrix")
    fitted_to: list[str] | None = Field(None, description="Checksums of the data that those priors came from")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.correlation is not None and self.names is None:
            raise ValueError("give the names of the rows of the correlation matrix")
        if self.names is not None and self.correlation is None and self.posterior is None:
            raise ValueError("names need a correlation matrix, or a posterior to take it from")
        return self


class Config(_Table):
    """A whole configuration, with an attribute for each key and table. Make one with `load_config`."""

    format: int = Field(FORMAT, ge=1, le=FORMAT, description="Version of this file's format")
    seed: int = Field(1, ge=0, lt=2**63, description="Sets the trees and the chains, and so every result")
    model: ModelSettings = ModelSettings.model_validate({})
    trees: TreeSettings = TreeSettings.model_validate({})
    likelihood: LikelihoodSettings = LikelihoodSettings.model_validate({})
    sampler: SamplerSettings = SamplerSettings.model_validate({})
    prior: JointPriorSettings = JointPriorSettings.model_validate({})
    target: TargetSettings = TargetSettings(source=DEFAULT_TARGET)
    targets: list[TargetSettings] = []
    parameters: dict[str, PriorSettings] = {}
    _held: dict[str, Any] = PrivateAttr(default_factory=dict)

    def held_targets(self) -> dict[str, Any]:
        """The targets that were given in memory, by the source that stands for each. This is internal."""
        return self._held

    def holding(self, targets: dict[str, Any]) -> Self:
        """A copy whose sources of these names stand for these targets. This is internal."""
        copy = self.model_copy()
        copy._held = targets  # noqa: SLF001, since it is of this class
        return copy

    def to_dict(self) -> dict[str, Any]:
        """The keys as nested dictionaries. Targets hold only what was given: the rest is inherited or read."""
        values = self.model_dump(exclude_none=True, exclude={"target", "targets"})
        values["target"] = self.target.model_dump(exclude_unset=True, exclude_none=True)
        if self.targets:
            values["targets"] = [entry.model_dump(exclude_unset=True, exclude_none=True) for entry in self.targets]
        priors = values.pop("parameters")
        values["parameters"] = {name: prior.get("fixed", prior) for name, prior in priors.items()}
        return values
