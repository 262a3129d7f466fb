"""One front end for each format of merger trees."""

from ..tree_file import TreeFile
from .branches import MainBranches
from .consistent_trees import ConsistentTrees
from .consistent_trees_hdf5 import ConsistentTreesHdf5
from .empty import NoTrees
from .galacticus import Galacticus
from .millennium import Millennium
from .sublink import SubLink
from .table import PlainTable

FORMATS: tuple[type[TreeFile], ...] = (
    Galacticus,
    ConsistentTreesHdf5,
    SubLink,
    MainBranches,
    NoTrees,
    Millennium,
    ConsistentTrees,
    PlainTable,
)
"""In the order in which they are asked. The last three open the file as a table."""
