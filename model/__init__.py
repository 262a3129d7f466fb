"""The physics: cosmology, merger trees, orbits, profiles and concentration models.

The names in `__all__` are the public interface. Masses are in Msun and lengths in Mpc, without h.
"""

from .base import ConcentrationModel
from .cosmology import COCO, MULTIDARK, Cosmology, MassDefinition
from .errors import ModelError
from .ludlow import Ludlow
from .parameters import Parameter
from .profiles import Profile, convert_definition, get_profile
from .registry import get_model
from .trees import Trees
from .walk import RandomWalk, Step

__all__ = [
    "COCO",
    "MULTIDARK",
    "ConcentrationModel",
    "Cosmology",
    "Ludlow",
    "MassDefinition",
    "ModelError",
    "Parameter",
    "Profile",
    "RandomWalk",
    "Step",
    "Trees",
    "convert_definition",
    "get_model",
    "get_profile",
]
