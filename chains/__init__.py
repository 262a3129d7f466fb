"""Sampling any posterior: moves, convergence, checkpoints, threads and MPI.

The names in `__all__` are the public interface. The others serve `halocal.calibrate`, and may change.
"""

from .approximation import Approximation, approximate
from .checkpoint import Checkpoint
from .convergence import Assessment, StoppingRules, assess
from .errors import ChainError
from .joint_prior import Correlation, JointPrior
from .mode import Mode, find_mode
from .posterior import Posterior
from .priors import LogUniform, Normal, Prior, Uniform
from .record import Chains
from .sampler import Progress, sample

__all__ = [
    "Approximation",
    "Assessment",
    "ChainError",
    "Chains",
    "Checkpoint",
    "Correlation",
    "JointPrior",
    "LogUniform",
    "Mode",
    "Normal",
    "Posterior",
    "Prior",
    "Progress",
    "StoppingRules",
    "Uniform",
    "approximate",
    "assess",
    "find_mode",
    "sample",
]
