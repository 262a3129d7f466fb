"""A simulation's merger trees: a front end for each format, over one core."""

from .box import Box, holds_trees, open_box, read_merger_trees
from .merger_trees import MergerTrees
from .writer import write_trees

__all__ = ["Box", "MergerTrees", "holds_trees", "open_box", "read_merger_trees", "write_trees"]
