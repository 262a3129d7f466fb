"""Writing to a run's folder. Call these under the writer's lock."""

import hashlib
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from halocal.chains.files import write_atomically
from halocal.model.registry import split_name

from ..config.baseline import current_baseline
from ..config.keys import SamplerSettings
from ..config.loading import memory_name
from ..config.space import Space
from ..config.template import commented
from ..errors import InputError
from ..observables import Data
from ..observables.registry import kind_of
from .folder import (
    CONFIG_FILE,
    DIAGNOSIS_FILE,
    FORMAT,
    MODEL_FOLDER,
    POSTERIOR_FILE,
    RUN_FILE,
    SUMMARY_FILE,
    Diagnosis,
    RunFolder,
)
from .json_files import write_json
from .summary import summarise

FIGURES = "corner", "fit", "trace", "priors"
LATER_FILES = CONFIG_FILE, SUMMARY_FILE, POSTERIOR_FILE, DIAGNOSIS_FILE, *(f"{name}.png" for name in FIGURES)


def create(path: Path, space: Space, targets: Sequence[Data]) -> None:
    """Start a run. `run.json` marks the folder as one, and holds enough to write `config.toml` again."""
    config = space.resolved_config()
    model_file, _ = split_name(config.model.name)
    for name in LATER_FILES:
        if (path / name).exists():
            raise InputError(f"{path} already holds {name}, which the run would overwrite. Choose another --out.")
    places = {memory_name(target): index for index, target in enumerate(targets)} if config.held_targets() else {}
    record = {
        "format": FORMAT,
        "config": config.to_dict(),
        "free": {
            name: {"label": space.parameters[name].label, "limits": space.parameters[name].limits}
            for name in space.priors
        },
        "targets": [target.to_dict() for target in targets],
        "kinds": [kind_of(target) for target in targets],
        "in_memory": {name: index for name, index in places.items() if name in config.held_targets()},
        "baseline": current_baseline(config.model.name),
    }
    if model_file:
        copy = path / MODEL_FOLDER / model_file.name
        if copy.exists() and copy.read_bytes() != model_file.read_bytes():
            raise InputError(f"{path} already holds {copy}, which the run would overwrite. Choose another --out.")
        record["model_sha256"] = _copy(model_file, copy)
    write_json(path / RUN_FILE, record)
    _write_config(RunFolder(path))


def keep_model(run: RunFolder, model_file: Path) -> None:
    """Copy in a user's model that is known to be the run's: one that it did not keep, or whose copy was lost."""
    original, _ = split_name(run.settings.model.name)
    assert original is not None
    checksum = _copy(model_file, run.path / MODEL_FOLDER / original.name)
    write_json(run.path / RUN_FILE, run.record | {"model_sha256": checksum})
    _write_config(RunFolder(run.path))


def record_rules(run: RunFolder, rules: SamplerSettings) -> None:
    """Put stopping rules on record. The summary is judged by them first, so that no kill leaves it overstating."""
    if run.diagnosis and not (run.path / DIAGNOSIS_FILE).exists():
        record_diagnosis(run.path, run.diagnosis)
    if rules == run.settings.sampler and (run.path / CONFIG_FILE).exists():
        return
    anew = RunFolder(run.path, rules)
    if (run.path / SUMMARY_FILE).exists():
        write_json(run.path / SUMMARY_FILE, summarise(anew) | {"stopped_by": None, "timing": {}})
    _write_config(anew)


def record_diagnosis(path: Path, diagnosis: Diagnosis) -> None:
    values = diagnosis.values and asdict(diagnosis.values)
    write_json(path / DIAGNOSIS_FILE, {"step": diagnosis.step, "burn_in": diagnosis.burn_in, "values": values})


def _write_config(run: RunFolder) -> None:
    values = run.settings.to_dict()
    if run.kept_model:
        _, kind = split_name(run.settings.model.name)
        values["model"]["name"] = f"{run.kept_model.relative_to(run.path)}:{kind}".removesuffix(":")
    write_atomically(run.path / CONFIG_FILE, commented(values).encode())


def _copy(source: Path, copy: Path) -> str:
    """Returns the SHA-256 of what was copied."""
    content = source.read_bytes()
    copy.parent.mkdir(exist_ok=True)
    write_atomically(copy, content)
    return hashlib.sha256(content).hexdigest()
