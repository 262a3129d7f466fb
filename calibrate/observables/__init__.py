"""The kinds of data that a fit can take, one to a file: what each measures of a tree, and its ln L."""

from .base import PARTS, Data, Fit, Observable, Population, Quantities
from .block import Block, Dependencies
from .comparison import Comparison, Panel
from .recipe import Recipe

__all__ = [
    "PARTS",
    "Block",
    "Comparison",
    "Data",
    "Dependencies",
    "Fit",
    "Observable",
    "Panel",
    "Population",
    "Quantities",
    "Recipe",
]
