"""Fitting, predicting and plotting: all that the command line does, from Python.

The names in `__all__` are the public interface. They are imported on first use, to keep `--help` quick.
"""

from importlib import import_module
from typing import Any

_MODULES = {
    "Config": "config",
    "InputError": "errors",
    "Prediction": "prediction",
    "Predictor": "predictor",
    "Result": "results",
    "Table": "table",
    "Unfinished": "errors",
    "compare": "comparison",
    "config_text": "template",
    "export": "exporting",
    "load_config": "loading",
    "plot": "figures",
    "predict": "prediction",
    "reproduce": "paper",
    "resume": "running",
    "run": "running",
    "status": "results",
}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
