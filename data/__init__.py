"""Targets: N-body concentrations, from the built-in summary or a user's files, as binned counts."""

from .branches import MainBranches
from .coco import add_coco, fetch_coco
from .errors import DataError
from .load import describe_source, expand_source, load_target, read_halos, read_main_branches
from .settings import CosmologySettings, TargetSettings
from .spins import SpinDistribution, read_spin_distribution
from .target import Target
from .text import read_text

__all__ = [
    "CosmologySettings",
    "DataError",
    "MainBranches",
    "SpinDistribution",
    "Target",
    "TargetSettings",
    "add_coco",
    "describe_source",
    "expand_source",
    "fetch_coco",
    "load_target",
    "read_halos",
    "read_main_branches",
    "read_spin_distribution",
    "read_text",
]
