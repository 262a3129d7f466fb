"""Scoring a model against simulations, beside colossus's fitting formulae."""

from .comparing import score
from .scorecard import Scorecard

__all__ = ["Scorecard", "score"]
