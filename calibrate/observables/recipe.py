"""The values that define a likelihood."""

from dataclasses import dataclass

from halocal.model import ConcentrationModel, get_model
from halocal.model.parameters import Values
from halocal.model.trees.rates import TREE_NAMES

from ..config.keys import Config


@dataclass(frozen=True)
class Recipe:
    """All that defines a likelihood, its data aside. The configuration's keys say what each value means."""

    model_name: str
    profile: str
    seed: int
    trees: int
    resolution: float
    environment: bool
    timing: dict[str, float]  # the tree parameters at which the trees are chosen and grown
    form: str
    smoothing: float
    shift: float
    stretch: float

    @classmethod
    def of(cls, config: Config, values: Values) -> "Recipe":
        return cls(
            model_name=config.model.name,
            profile=config.model.profile,
            seed=config.seed,
            trees=config.trees.count,
            resolution=config.trees.resolution,
            environment=config.trees.environment > 0,
            timing={name: values[name] for name in TREE_NAMES},
            form=config.likelihood.form,
            smoothing=config.likelihood.smoothing,
            shift=config.likelihood.shift,
            stretch=config.likelihood.stretch,
        )

    @property
    def model(self) -> ConcentrationModel:
        """It goes to other ranks by its name, since a user's class cannot be pickled."""
        return get_model(self.model_name, self.profile)
