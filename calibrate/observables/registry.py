"""Finding the kinds of data: every subclass of `Observable` with a `kind`, in any file of this folder."""

import inspect
import pkgutil
from functools import cache
from importlib import import_module

from ..errors import InputError, nearest
from .base import Data, Observable


@cache
def all_observables() -> tuple[type[Observable], ...]:
    found: dict[type[Observable], None] = {}
    for module in pkgutil.iter_modules(import_module(__package__).__path__):
        for _, item in inspect.getmembers(import_module(f".{module.name}", __package__), inspect.isclass):
            if issubclass(item, Observable) and hasattr(item, "kind"):
                found[item] = None
    return tuple(found)


def observable_type(kind: str, form: str = "gaussian") -> type[Observable]:
    """The one for this entry of `target.kinds`, under this `likelihood.form`."""
    for observable in all_observables():
        if observable.kind == kind and (not observable.forms or form in observable.forms):
            return observable
    kinds = sorted({observable.kind for observable in all_observables()})
    raise InputError(
        f"target.kinds: there is no kind {kind!r}. Did you mean {nearest(kind, kinds)!r}? "
        f"The kinds are {', '.join(kinds)}."
    )


def kind_of(data: Data) -> str:
    for observable in all_observables():
        if isinstance(data, observable.data_type):
            return observable.kind
    raise InputError(f"A target cannot be a {type(data).__name__}. Give a name, a path or a halocal.data.Target.")
