"""Fitting, predicting and plotting: all that the command line does, from Python.

The names in `__all__` are the public interface. They are imported on first use, to keep `--help` quick.
"""

from importlib import import_module
from typing import Any

_MODULES = {
    "Config": "config.keys",
    "InputError": "errors",
    "Likelihood": "fitting.standalone",
    "Prediction": "likelihood.goodness",
    "Predictor": "predictions.predictor",
    "Result": "outputs.result",
    "Scorecard": "predictions.scoring",
    "Table": "predictions.table",
    "Unfinished": "errors",
    "compare": "outputs.comparison",
    "concentration": "predictions.concentration",
    "config_text": "config.template",
    "export": "outputs.exporting",
    "load_config": "config.loading",
    "plot": "outputs.figures",
    "predict": "fitting.evaluation",
    "reproduce": "paper",
    "resume": "fitting.running",
    "run": "fitting.running",
    "score": "predictions.scoring",
    "status": "outputs.result",
    "walk_trees": "predictions.walking.box",
}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("halocal")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
