"""A run's folder: making one, opening one, and telling whether a request is for the same fit."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from halocal.chains import Assessment, Chains, Checkpoint, Prior, StoppingRules, assess
from halocal.chains.files import write_atomically
from halocal.data import Target
from halocal.model import Parameter

from ..config.keys import Config, PriorSettings
from ..config.loading import load_config
from ..config.space import Space, make_prior
from ..config.template import config_text
from ..errors import InputError
from .records import Plan

FORMAT = 1  # of run.json, and of the plan inside the checkpoint
RUN_FILE, CONFIG_FILE, SUMMARY_FILE, POSTERIOR_FILE = (
    "run.json",
    "config.toml",
    "summary.json",
    "posterior.nc",
)
RESULT_FILES = SUMMARY_FILE, POSTERIOR_FILE, "corner.png", "fit.png", "trace.png", "priors.png"


def write_json(path: Path, values: Any) -> None:
    write_atomically(path, (to_json(values) + "\n").encode())


def to_json(values: Any) -> str:
    """Strict JSON: what is not a finite number is null."""

    def clean(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: clean(inner) for key, inner in item.items()}
        if isinstance(item, list | tuple):
            return [clean(inner) for inner in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(clean(values), indent=1)


def stopping_rules(config: Config, plan: Plan) -> StoppingRules:
    rules = config.sampler.model_dump(exclude={"chains", "max_time", "checkpoint_interval"})
    return StoppingRules(tuple(plan.watched), **rules)


def identity(space: Space) -> dict[str, Any]:
    """The settings that define a fit, targets aside. The others say only when to stop."""
    values = space.resolved_config().to_dict()
    values["sampler"] = {"chains": values["sampler"]["chains"]}
    return {key: value for key, value in values.items() if key not in ("format", "target", "targets")}


def holds_run(path: Path) -> bool:
    return (path / RUN_FILE).exists()


def create(path: Path, space: Space, targets: Sequence[Target]) -> None:
    """Start a run. `run.json` marks the folder as one, and holds enough to write `config.toml` again."""
    for name in (CONFIG_FILE, *RESULT_FILES):
        if (path / name).exists():
            raise InputError(f"{path} already holds {name}, which the run would overwrite. Choose another --out.")
    record = {
        "format": FORMAT,
        "config": space.resolved_config().to_dict(),
        "free": {
            name: {"label": space.parameters[name].label, "limits": space.parameters[name].limits}
            for name in space.priors
        },
        "identity": identity(space),
        "targets": [target.to_dict() for target in targets],
    }
    write_json(path / RUN_FILE, record)


def write_config(path: Path, config: Config) -> None:
    write_atomically(path / CONFIG_FILE, config_text(config).encode())


@dataclass(frozen=True)
class RunFolder:
    """Read-only access to a run, finished or not. It is safe beside a live writer."""

    path: Path

    @cached_property
    def record(self) -> dict[str, Any]:
        file = self.path / RUN_FILE
        if not file.is_file():
            raise InputError(f"{self.path} is not a run's folder: it has no {RUN_FILE}. Name the --out of a run.")
        try:
            record = json.loads(file.read_bytes())
            newer = record["format"] > FORMAT
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{file} is damaged. Restore it from a backup, or start a new run.") from None
        if newer:
            raise InputError(f"{file} has format {record['format']}, from a later halocal. Upgrade halocal.")
        return record

    @cached_property
    def config(self) -> Config:
        started, file = self.record["config"], self.path / CONFIG_FILE
        return load_config(file) if file.exists() else Config.model_validate(started)

    @cached_property
    def targets(self) -> list[Target]:
        return [Target.from_dict(stored) for stored in self.record["targets"]]

    @cached_property
    def priors(self) -> dict[str, Prior]:
        """Of the free parameters, in the chains' order. Reading them does not need the model's own file."""
        given = self.record["config"]["parameters"]
        return {
            name: make_prior(Parameter(name, 0.0, limits=_limits(entry["limits"])), PriorSettings(**given[name]))
            for name, entry in self.record["free"].items()
        }

    def label(self, name: str) -> str:
        """A parameter's name in LaTeX, without dollar signs."""
        return self.record["free"][name]["label"] or rf"\mathrm{{{name.replace('_', chr(92) + '_')}}}"

    @cached_property
    def chains(self) -> Chains | None:
        """None until the run has been planned."""
        checkpoint = Checkpoint(self.path)
        return checkpoint.load() if self.record and checkpoint.exists() else None

    @cached_property
    def plan(self) -> Plan | None:
        return Plan.from_dict(self.chains.metadata) if self.chains is not None else None

    @cached_property
    def assessment(self) -> Assessment | None:
        if self.chains is None or self.plan is None:
            return None
        return assess(self.chains, stopping_rules(self.config, self.plan))

    def require_same_fit(self, space: Space, targets: Sequence[Target]) -> None:
        before = dict(_flatten(self.record["identity"] | _contents(self.targets)))
        after = dict(_flatten(identity(space) | _contents(targets)))
        changes = [
            f"  {key}: " + ("changed" if len(f"{old}{new}") > 160 else f"{old} in the run, {new} now")
            for key in before | after
            if (old := before.get(key, "absent")) != (new := after.get(key, "absent"))
        ]
        if changes:
            raise InputError(
                f"{self.path} cannot be resumed, because this is another fit:\n" + "\n".join(changes[:12]) + "\n"
                "Only the stopping rules in [sampler] may change. Undo the change, or start a run with another --out."
            )


def _limits(stored: list[float | None]) -> tuple[float, float]:
    low, high = stored
    return -math.inf if low is None else low, math.inf if high is None else high


def _contents(targets: Sequence[Target]) -> dict[str, Any]:
    """What the likelihood sees of each target, wherever its file now is and whatever it is called."""
    cosmetic = "name", "label", "notes"
    return {
        "target" if index == 1 else f"targets.{index}": {
            key: value for key, value in target.to_dict().items() if key not in cosmetic
        }
        for index, target in enumerate(targets, 1)
    }


def _flatten(values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, dict) and prefix != "parameters.":
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
