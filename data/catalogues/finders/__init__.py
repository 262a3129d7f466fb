"""One description for each halo finder. A module here that defines `FINDER` is found by itself."""

import pkgutil
from functools import cache
from importlib import import_module

from ..finder import Finder


@cache
def all_finders() -> tuple[Finder, ...]:
    return tuple(import_module(f"{__name__}.{module.name}").FINDER for module in pkgutil.iter_modules(__path__))
