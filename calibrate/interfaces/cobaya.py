"""`Likelihood` as a likelihood of Cobaya (Torrado & Lewis 2021)."""

import json
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import cobaya.likelihood
import numpy as np

from halocal.chains import LogUniform, Prior, Uniform

from ..config.loading import load_config, target_tables
from ..config.names import QUICK
from ..fitting.standalone import Likelihood

_OPTIONS = "config", "target", "settings", "exact_when_far", "threads"
_DRAWS = 200  # from which the posterior's widths are taken


class HalocalLikelihood(cobaya.likelihood.Likelihood):
    """The ln L that `halocal run` samples. It brings its parameters, with their priors and a start near the best fit.

    `config`, `target`, `settings`, `exact_when_far` and `threads` are those of `Likelihood`, as YAML can hold them.
    `prefix` begins each parameter's name, to keep such names as `b` and `A` apart from those of other likelihoods.
    The target has its own cosmology and mass definition, so no theory code is needed. Cobaya's priors are
    independent, so any correlation between ours is a term in this ln L.
    """

    config: str | None = None
    target: str | list[str] | None = None
    settings: dict[str, Any] | None = None
    exact_when_far: bool = False
    threads: int | None = None
    prefix: str = ""

    @classmethod
    def get_modified_defaults(cls, defaults: dict[str, Any], input_options: Mapping[str, Any] | None = None) -> Any:
        options = defaults | dict(input_options or {})
        likelihood = _likelihood(options)
        draws = dict(zip(likelihood.names, likelihood.start(_DRAWS).T, strict=True))
        parameters = {
            options["prefix"] + name: {
                "prior": _described(prior),
                "ref": {"dist": "norm", "loc": float(likelihood.best[name]), "scale": float(draws[name].std() / 10)},
                "proposal": float(draws[name].std()),
            }
            for name, prior in likelihood.priors.items()
        }
        return defaults | {"params": parameters}

    def initialize(self) -> None:
        self._likelihood = _likelihood({name: getattr(self, name) for name in _OPTIONS})

    def logp(self, **values: Any) -> float:
        likelihood = self._likelihood
        point = np.array([values[self.prefix + name] for name in likelihood.names], float)
        if not np.isfinite(joint := likelihood.log_prior(point)):
            return -np.inf
        apart = sum(prior.log_density(x) for prior, x in zip(likelihood.priors.values(), point, strict=True))
        return float(likelihood(point) + joint - apart)


def _likelihood(options: Mapping[str, Any]) -> Likelihood:
    """Cobaya reads a likelihood's defaults several times before it makes one, and ours is slow to build."""
    config = load_config(options["config"] or QUICK, target=options["target"], settings=options["settings"])
    files = [Path(str(table.source)) for table in target_tables(config)]
    state = json.dumps([config.to_dict(), [path.stat().st_mtime_ns for path in files if path.exists()]])
    return _built(json.dumps({name: options[name] for name in _OPTIONS}, sort_keys=True, default=str), state)


@lru_cache(maxsize=4)
def _built(text: str, state: str) -> Likelihood:
    """`state` changes when the configuration's file or a target's does."""
    options = json.loads(text)
    return Likelihood(options.pop("config") or QUICK, **options)


def _described(prior: Prior) -> dict[str, Any]:
    """In the terms of scipy.stats, as Cobaya wants."""
    low, high = float(prior.low), float(prior.high)
    if isinstance(prior, Uniform):
        return {"min": low, "max": high}
    if isinstance(prior, LogUniform):
        return {"dist": "loguniform", "a": low, "b": high}
    mean, sd = float(prior.mean), float(prior.sd)
    if np.isinf([low, high]).all():
        return {"dist": "norm", "loc": mean, "scale": sd}
    return {"dist": "truncnorm", "loc": mean, "scale": sd, "a": (low - mean) / sd, "b": (high - mean) / sd}
