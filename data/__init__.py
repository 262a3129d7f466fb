"""Targets: N-body concentrations, from the built-in summary or a user's files, as binned counts."""

from .coco import add_coco, fetch_coco
from .errors import DataError
from .load import describe_source, expand_source, load_target
from .settings import CosmologySettings, TargetSettings
from .target import Target
from .text import read_text

__all__ = [
    "CosmologySettings",
    "DataError",
    "Target",
    "TargetSettings",
    "add_coco",
    "describe_source",
    "expand_source",
    "fetch_coco",
    "load_target",
    "read_text",
]
