"""The background universe, and the variance of its density field."""

from .cosmology import (
    CMB_TEMPERATURE,
    COCO,
    GYR_PER_MPC_OVER_KM_S,
    LOG_MASS,
    LOG_MASS_START,
    LOG_MASS_STEP,
    MASS_DEFINITIONS,
    MULTIDARK,
    SYMPHONY,
    Cosmology,
    G,
)

__all__ = [
    "CMB_TEMPERATURE",
    "COCO",
    "GYR_PER_MPC_OVER_KM_S",
    "LOG_MASS",
    "LOG_MASS_START",
    "LOG_MASS_STEP",
    "MASS_DEFINITIONS",
    "MULTIDARK",
    "SYMPHONY",
    "Cosmology",
    "G",
]
