"""The interface that every concentration model stands behind."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from .kernels import Array
from .parameters import Parameter, Values
from .profiles import get_profile
from .trees import Trees


class ConcentrationModel(ABC):
    """Turns merger trees into concentrations. Subclass it, list `parameters`, and write `concentration`."""

    parameters: tuple[Parameter, ...] = ()
    label: str = ""  # for figures

    def __init__(self, profile: str = "nfw") -> None:
        self.profile = get_profile(profile)

    @abstractmethod
    def concentration(self, trees: Trees, nodes: Array, values: Values) -> Array:
        """r_vir / r_s of these nodes. It must be repeatable, and safe to call from several threads."""

    def at_points(self, trees: Trees, nodes: Array, points: Sequence[Values]) -> Sequence[Array] | Array:
        """The same at several points. A model may share work between them."""
        return [self.concentration(trees, nodes, values) for values in points]

    def inert(self, max_mass: float) -> frozenset[str]:
        """Parameters of this model that cannot change a halo of up to this virial mass. It only saves time."""
        return frozenset()

    def shape(self, trees: Trees, nodes: Array) -> Array:
        """The profile's shape at these nodes, as the methods of `profile` take it."""
        return self.profile.shape(trees.peak_height(nodes))
