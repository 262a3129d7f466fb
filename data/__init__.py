"""Targets: N-body concentrations, from the built-in summary or a user's files, as binned counts."""

from .arrays import target_from_arrays
from .catalogues.branches import MainBranches
from .distributions import ProgenitorTarget, SpinTarget, load_progenitors, load_spins
from .errors import DataError
from .files.text import read_text
from .histories import HaloTarget, halos_from_arrays, load_halos
from .load import describe_source, load_target, read_halos, read_main_branches
from .published.coco import add_coco, fetch_coco
from .published.manifest import add_suites, fetch_suites
from .published.sets import add_data, fetch_data
from .published.spins import SpinDistribution, read_spin_distribution
from .settings import CosmologySettings, TargetSettings
from .sources import expand_source
from .target import Target
from .trees import MergerTrees, read_merger_trees, write_trees

__all__ = [
    "CosmologySettings",
    "DataError",
    "HaloTarget",
    "MainBranches",
    "MergerTrees",
    "ProgenitorTarget",
    "SpinDistribution",
    "SpinTarget",
    "Target",
    "TargetSettings",
    "add_coco",
    "add_data",
    "add_suites",
    "describe_source",
    "expand_source",
    "fetch_coco",
    "fetch_data",
    "fetch_suites",
    "halos_from_arrays",
    "load_halos",
    "load_progenitors",
    "load_spins",
    "load_target",
    "read_halos",
    "read_main_branches",
    "read_merger_trees",
    "read_spin_distribution",
    "read_text",
    "target_from_arrays",
    "write_trees",
]
