"""The background universe, and the variance of its density field."""

from .cosmology import (
    BACKGROUND_KEYS,
    COCO,
    LOG_MASS,
    LOG_MASS_START,
    LOG_MASS_STEP,
    MASS_DEFINITIONS,
    MULTIDARK,
    SYMPHONY,
    Cosmology,
    G,
)
from .definitions import MassDefinition
from .expansion import CMB_TEMPERATURE, GYR_PER_MPC_OVER_KM_S, NEUTRINO_MASS_PER_DENSITY

__all__ = [
    "BACKGROUND_KEYS",
    "CMB_TEMPERATURE",
    "COCO",
    "GYR_PER_MPC_OVER_KM_S",
    "LOG_MASS",
    "LOG_MASS_START",
    "LOG_MASS_STEP",
    "MASS_DEFINITIONS",
    "MULTIDARK",
    "NEUTRINO_MASS_PER_DENSITY",
    "SYMPHONY",
    "Cosmology",
    "G",
    "MassDefinition",
]
