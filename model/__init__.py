"""The physics: cosmology, merger trees, orbits, profiles and concentration models.

The names in `__all__` are the public interface. Masses are in Msun and lengths in Mpc, without h.
"""

from .base import ConcentrationModel
from .cosmology import COCO, MULTIDARK, Cosmology
from .errors import ModelError
from .ludlow import Ludlow
from .parameters import Parameter
from .profiles import Profile, get_profile
from .registry import get_model
from .trees import Trees
from .walk import RandomWalk, Step

__all__ = [
    "COCO",
    "MULTIDARK",
    "ConcentrationModel",
    "Cosmology",
    "Ludlow",
    "ModelError",
    "Parameter",
    "Profile",
    "RandomWalk",
    "Step",
    "Trees",
    "get_model",
    "get_profile",
]
