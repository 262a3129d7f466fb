"""The random walk in energy: its equations, the recursion that applies them, and the model that they make."""

from .equations import Step
from .random_walk import RandomWalk

__all__ = ["RandomWalk", "Step"]
