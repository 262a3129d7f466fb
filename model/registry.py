"""Finding a concentration model by name, a user's own included."""

import inspect
import sys
import types
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from difflib import get_close_matches
from functools import lru_cache
from pathlib import Path
from traceback import extract_tb

from numba.core.errors import NumbaError

from .base import ConcentrationModel
from .discrepancy import DISCREPANCY_PARAMETERS
from .errors import ModelError
from .ludlow import Ludlow
from .noise import NOISE_PARAMETERS
from .parameters import Parameter
from .spins import SPIN_PARAMETERS
from .trees.environment import MASS_FUNCTION_PARAMETERS
from .trees.rates import TREE_PARAMETERS
from .universal import Universal
from .universal_0_2 import FirstUniversal
from .walk import RandomWalk

BUILT_IN: dict[str, type[ConcentrationModel]] = {
    "walk": RandomWalk,
    "universal": Universal,
    "universal-0.2": FirstUniversal,
    "ludlow": Ludlow,
}
SHARED_PARAMETERS = (
    *MASS_FUNCTION_PARAMETERS,
    *TREE_PARAMETERS,
    *NOISE_PARAMETERS,
    *SPIN_PARAMETERS,
    *DISCREPANCY_PARAMETERS,
)


def all_parameters(model: ConcentrationModel) -> tuple[Parameter, ...]:
    """A model's own parameters, then those of the mass function, the trees, the noise and the spins."""
    shared = (replace(each, value=model.fiducial.get(each.name, each.value)) for each in SHARED_PARAMETERS)
    return (*model.parameters, *shared)


def split_name(name: str) -> tuple[Path | None, str]:
    """The file and the class in "file.py:Class" or "file.py". The file is None for other names."""
    path, _, wanted = (name, "", "") if name.endswith(".py") else name.rpartition(":")
    return (Path(path).expanduser(), wanted) if path.endswith(".py") else (None, name)


def get_model(name: str = "walk", profile: str = "nfw") -> ConcentrationModel:
    """The model called "walk", "universal", "universal-0.2" or "ludlow", or the one in "file.py" or "file.py:Class"."""
    path, wanted = split_name(name)
    if path is None:
        if name not in BUILT_IN:
            nearest = get_close_matches(name.lower(), BUILT_IN, n=1, cutoff=0)[0]
            raise ModelError(
                f"Unknown model.name {name!r}. Did you mean {nearest!r}? Your own is named as 'file.py:Class'."
            )
        return BUILT_IN[name](profile)
    try:
        return _load(path.resolve(), path.read_bytes(), wanted, profile)
    except ModelError:
        raise
    except OSError as error:
        raise ModelError(f"model.name: cannot read {path}: {error.strerror}. Check the path.") from None
    except Exception as error:
        raise _blame(path, error) from error


@contextmanager
def blamed(name: str) -> Iterator[None]:
    """Around calls to the model of this name: if it is a user's, its errors become one message."""
    try:
        yield
    except Exception as error:
        if (path := split_name(name)[0]) and not isinstance(error, ModelError | MemoryError):
            raise _blame(path, error) from error
        raise


def _blame(path: Path, error: Exception) -> ModelError:
    """An error in a user's model, as one message with the line."""
    lines = [frame.lineno for frame in extract_tb(error.__traceback__) if frame.filename == str(path.resolve())]
    where = f"{path}, line {lines[-1]}" if lines else str(path)
    if isinstance(error, NumbaError):
        return _blame_rule(path, error)
    return ModelError(f"{where}: {type(error).__name__}: {error}. Mend the model in that file.")


def _blame_rule(path: Path, error: Exception) -> ModelError:
    """numba reports every call on the way to the fault. What matters is the text before the user's own line."""
    before, _, after = str(error).partition(f'{path.name}", line ')
    where = f"{path}, line {after.partition(':')[0]}" if after else str(path)
    cause = before.rpartition("(step: nopython frontend)")[2].strip().splitlines() or ["unknown cause"]
    first_line = cause[0].partition(" of type")[0].strip()[:200]
    return ModelError(
        f"{where}: the energy rule cannot be compiled: {first_line}. Use the fields of Step, the model's parameters, "
        "arithmetic, math, and functions of your own that have @numba.njit."
    )


@lru_cache(maxsize=8)
def _load(path: Path, source: bytes, wanted: str, profile: str) -> ConcentrationModel:
    module = types.ModuleType(f"halocal_user_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    exec(compile(source, path, "exec"), vars(module))
    found = {
        name: item
        for name, item in inspect.getmembers(module, inspect.isclass)
        if issubclass(item, ConcentrationModel) and item.__module__ == module.__name__
    }
    if wanted not in found and (wanted or len(found) != 1):
        raise ModelError(
            f"model.name: {path} defines {', '.join(found) or 'no subclass of ConcentrationModel'}. "
            f"Name one such class as '{path}:Class'."
        )
    model = found[wanted or next(iter(found))](profile)
    names = [parameter.name for parameter in all_parameters(model)]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise ModelError(f"{path}: the parameter name {repeated[0]!r} is already taken. Choose another.")
    return model
