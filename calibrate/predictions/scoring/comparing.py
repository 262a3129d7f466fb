"""From a preset or a run, and targets, to a scorecard."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from halocal.data import Target
from halocal.model.parameters import Values

from ...config.loading import Settings, Source, Sources, load_config, load_targets
from ...errors import InputError
from ...store.snapshot import take_snapshot
from ..calibration import Calibration, load_calibration
from ..growing import Grower
from ..table import Table
from .cells import Cell, Spread, cells_of
from .modelling import modelled_spread
from .peers import peer_medians
from .scorecard import Scorecard

TREES = 1000
FEWEST_TREES = 50


def score(
    source: Source = "universal",
    parameters: Values | None = None,
    *,
    target: Sources = None,
    settings: Settings = None,
    count: int = TREES,
    threads: int | None = None,
) -> Scorecard:
    """Compare a preset, a TOML file or a converged run with simulations, beside three models of colossus.

    `target` is by default the source's own. `count` is the number of trees in each cell, which is one mass bin of
    one target. A posterior is scored at its mean, and `parameters` overrides values.
    """
    if count < FEWEST_TREES:
        raise InputError(f"{count} trees a cell (--count) are too few for a median. Give {FEWEST_TREES} or more.")
    calibration, targets = _load(source, parameters, target, dict(settings or {}))
    cells = [cell for each in targets for cell in cells_of(each)]

    def model(cell: Cell) -> Spread:
        return modelled_spread(Grower(calibration, cell.target.cosmology), cell, count)

    spreads = Grower(calibration, targets[0].cosmology, threads).map(model, cells)
    name = Path(source).resolve().name if isinstance(source, str | Path) else calibration.model.label
    return Scorecard(name.removesuffix(".toml"), cell_table(cells, spreads))


def _load(
    source: Source, parameters: Values | None, target: Sources, settings: dict[str, Any]
) -> tuple[Calibration, Sequence[Target]]:
    """A run's own target keys, such as its cosmology, describe its own files and are not applied to others."""
    if not (isinstance(source, str | Path) and Path(source).is_dir()):
        targets = load_targets(load_config(source, target=target, settings=settings))
    elif target:
        for_target = {key: settings.pop(key) for key in list(settings) if key.lower().startswith("target")}
        targets = load_targets(load_config(target=target, settings=for_target))
    else:
        targets = list(take_snapshot(source).stored.targets)
    return load_calibration(source, parameters, settings).central(), targets


def cell_table(cells: Sequence[Cell], modelled: Sequence[Spread]) -> Table:
    """A row for each cell, with the model's and the peers' predictions."""
    rows = Table.stack(_row(cell, spread) for cell, spread in zip(cells, modelled, strict=True))
    return Table({**rows, **peer_medians(cells)})


def _row(cell: Cell, modelled: Spread) -> dict[str, Any]:
    target = cell.target
    return {
        "family": target.family or target.label,
        "suite": target.suite or target.label,
        "matter": target.matter,
        "redshift": target.redshift,
        "mass_definition": target.mass_definition,
        "log10_mass_min": cell.log10_edges[0],
        "log10_mass_max": cell.log10_edges[1],
        "log10_mass": np.log10(cell.mass),
        "peak_height": target.cosmology.peak_height(cell.virial_mass, target.redshift),
        "halos": cell.halos,
        "median": cell.measured.median,
        "sampling_error": cell.sampling_error,
        "scatter": cell.measured.scatter,
        "model": modelled.median,
        "model_scatter": modelled.scatter,
    }
