"""Reading a run's folder."""

import hashlib
import json
import math
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from halocal.chains import Assessment, Chains, Checkpoint, Correlation, Prior, StoppingRules
from halocal.data import Target
from halocal.model import Parameter
from halocal.model.registry import split_name

from ..config.keys import FORMAT as CONFIG_FORMAT
from ..config.keys import Config, PriorSettings, SamplerSettings
from ..config.loading import load_config
from ..config.space import correlation_of, make_prior
from ..errors import InputError
from ..observables import Data
from ..observables.registry import observable_type
from .json_files import read_json
from .migrations import assess_as_begun, diagnosis_in, migrate_plan, migrate_record
from .records import Diagnostics, Plan

FORMAT = 3  # of run.json, and of the plan inside the checkpoint
RUN_FILE = "run.json"
CONFIG_FILE = "config.toml"
SUMMARY_FILE = "summary.json"
POSTERIOR_FILE = "posterior.nc"
DIAGNOSIS_FILE = "diagnosis.json"
MODEL_FOLDER = "model"
FIXED_SAMPLER_KEYS = "chains", "moves"  # the others are stopping rules, which a resume may change


class Diagnosis(NamedTuple):
    """Diagnostics, with the stretch of the chains that they were measured on. None if the draws were too few."""

    step: int
    burn_in: int
    values: Diagnostics | None


def holds_run(path: Path) -> bool:
    return (path / RUN_FILE).exists()


def file_checksum(path: Path) -> str | None:
    """SHA-256, or None if there is no such file to read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        return None


def with_model(config: Config, name: str) -> Config:
    return config.model_copy(update={"model": config.model.model_copy(update={"name": name})})


@dataclass(frozen=True)
class RunFolder:
    """Read-only access to a run, finished or not. It is safe beside a live writer.

    With `proposed`, the run is judged by those stopping rules and not by the ones that it has on record.
    """

    path: Path
    proposed: SamplerSettings | None = None

    @cached_property
    def record(self) -> dict[str, Any]:
        file = self.path / RUN_FILE
        if not file.is_file():
            raise InputError(f"{self.path} is not a run's folder: it has no {RUN_FILE}. Name the --out of a run.")
        try:
            record = json.loads(file.read_bytes())
            newer = record["format"] > FORMAT
            whole = newer or record.keys() >= {"config", "free", "targets"}
        except (ValueError, KeyError, TypeError):
            whole = False
        if not whole:
            raise InputError(f"{file} is damaged. Restore it from a backup, or start a new run.")
        if newer:
            raise InputError(f"{file} has format {record['format']}, from a later halocal. Upgrade halocal.")
        return migrate_record(record)

    @property
    def format(self) -> int:
        """That of the release that began the run."""
        return self.record["format"]

    @cached_property
    def settings(self) -> Config:
        """The configuration that the run began with, under its latest stopping rules. It is for reading keys from."""
        begun = Config.model_validate(self.record["config"] | {"format": CONFIG_FORMAT})
        file = self.path / CONFIG_FILE
        latest = self.proposed or (load_config(file) if file.exists() else begun).sampler
        sampler = latest.model_copy(update={name: getattr(begun.sampler, name) for name in FIXED_SAMPLER_KEYS})
        return begun.model_copy(update={"sampler": sampler}).holding(self._held_targets())

    def _held_targets(self) -> dict[str, Data]:
        places = self.record.get("in_memory", {})
        return {source: self.data[index] for source, index in places.items()}

    @cached_property
    def config(self) -> Config:
        """`settings`, naming the copy that the run keeps of a user's model. It refuses a copy that was changed."""
        if self.kept_model is None:
            return self.settings
        if file_checksum(self.kept_model) != self.record["model_sha256"]:
            raise InputError(
                f"{self.kept_model} is missing, or is no longer the model that the run was fitted with. Restore it, "
                f"or name an unchanged copy: halocal resume {self.path} --set model.name=FILE.py"
            )
        original, kind = split_name(self.settings.model.name)
        # A model that finds other files through __file__ can only work where it was written.
        is_tied = b"__file__" in self.kept_model.read_bytes()
        if is_tied and original and file_checksum(original) == self.record["model_sha256"]:
            return self.settings
        return with_model(self.settings, f"{self.kept_model.resolve()}:{kind}".removesuffix(":"))

    @property
    def kept_model(self) -> Path | None:
        """None for a built-in model, and for a user's that the run did not keep."""
        original, _ = split_name(self.record["config"]["model"]["name"])
        return self.path / MODEL_FOLDER / original.name if original and "model_sha256" in self.record else None

    @cached_property
    def data(self) -> list[Data]:
        """The targets of every kind."""
        pairs = zip(self.record["kinds"], self.record["targets"], strict=True)
        return [observable_type(kind).data_type.from_dict(stored) for kind, stored in pairs]

    @property
    def targets(self) -> list[Target]:
        """Those of binned concentrations."""
        return [each for each in self.data if isinstance(each, Target)]

    @property
    def correlation(self) -> Correlation | None:
        return correlation_of(self.settings, self.priors)

    @cached_property
    def priors(self) -> dict[str, Prior]:
        """Of the free parameters, in the chains' order. Reading them does not need the model's file."""
        given = self.record["config"]["parameters"]
        return {
            name: make_prior(Parameter(name, 0.0, limits=_limits(entry["limits"])), PriorSettings(**given[name]))
            for name, entry in self.record["free"].items()
        }

    def label(self, name: str) -> str:
        """A free parameter's symbol in LaTeX, without dollar signs. It is empty if the model gives none."""
        return self.record["free"][name]["label"]

    @cached_property
    def chains(self) -> Chains | None:
        """None until the run has been planned."""
        checkpoint = Checkpoint(self.path)
        return checkpoint.load() if self.record and checkpoint.exists() else None

    @cached_property
    def plan(self) -> Plan | None:
        return Plan.from_dict(migrate_plan(self.chains.metadata)) if self.chains is not None else None

    def stopping_rules(self, watched: list[str]) -> StoppingRules:
        names = {field.name for field in fields(StoppingRules)}
        return StoppingRules(tuple(watched), **self.settings.sampler.model_dump(include=names))

    @cached_property
    def assessment(self) -> Assessment | None:
        if self.chains is None or self.plan is None:
            return None
        return assess_as_begun(self.chains, self.stopping_rules(self.plan.watched))

    @cached_property
    def diagnosis(self) -> Diagnosis | None:
        """The latest that was carried to its end, since the chains last restarted."""
        try:
            stored = read_json(self.path / DIAGNOSIS_FILE) or diagnosis_in(read_json(self.path / SUMMARY_FILE))
            found = Diagnosis(stored["step"], stored["burn_in"], stored["values"] and Diagnostics(**stored["values"]))
        except (KeyError, TypeError):
            return None
        return found if self.chains is None or found.step > self.chains.first_step else None

    @property
    def has_nothing_to_do(self) -> bool:
        """Whether the chains have met their stopping rules, and have been diagnosed as they now stand."""
        if self.chains is None or self.assessment is None or not self.is_diagnosed:
            return False
        return self.assessment.converged or len(self.chains.draws) >= self.settings.sampler.max_steps

    @property
    def is_diagnosed(self) -> bool:
        """Whether `diagnosis` is of the draws as they now stand."""
        if self.diagnosis is None or self.chains is None or self.assessment is None:
            return False
        return (self.diagnosis.step, self.diagnosis.burn_in) == (len(self.chains.draws), self.assessment.burn_in)


def _limits(stored: list[float | None]) -> tuple[float, float]:
    low, high = stored
    return -math.inf if low is None else low, math.inf if high is None else high
