"""From a preset or a run, and targets, to a scorecard."""

import logging
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from halocal.chains.launcher import fair_threads
from halocal.chains.pool import Pool
from halocal.data import DataError, Target, TargetSettings, load_halos
from halocal.data.errors import NotFetched
from halocal.data.histories.load import holds_histories
from halocal.model.parameters import Values

from ...config.keys import Config
from ...config.loading import Settings, Source, Sources, kinds_in, load_config, refuse_repeats, target_tables
from ...config.names import UNIVERSAL, Builtin
from ...errors import InputError
from ...forests.measuring import Forests
from ...forests.stratification import choose_trees
from ...observables import Comparison, Data, Recipe
from ...observables.halos import Halos
from ...observables.loading import load_table
from ..calibration import Calibration, flat_settings, load_calibration, resolve_source, run_in
from ..growing import Grower
from ..provenance import cosmology_columns, provenance
from ..table import Table
from .cells import Cell, Spread, cells_of
from .halos import halo_table
from .modelling import modelled_spread
from .peers import peer_medians
from .scorecard import Scorecard

TREES = 1000
FEWEST_TREES = 50

log = logging.getLogger("halocal")


def score(
    source: Source = UNIVERSAL,
    parameters: Values | None = None,
    *,
    target: Sources = None,
    settings: Settings = None,
    count: int = TREES,
    threads: int | None = None,
) -> Scorecard:
    """Compare a preset, a TOML file or a converged run with simulations, beside fitting formulae.

    `target` is by default the source's own. Unless `target.kinds` says otherwise, trees and main branches are scored
    halo by halo. `count` is the number of trees in each cell, which is one mass bin of one target of concentrations.
    A posterior is scored at its mean, and `parameters` overrides values.
    """
    if count < FEWEST_TREES:
        raise InputError(f"{count} trees a cell (--count) are too few for a median. Give {FEWEST_TREES} or more.")
    source, given = resolve_source(source), flat_settings(settings)
    of_targets = {key: value for key, value in given.items() if key.lower().startswith("target")}
    run = run_in(source)
    config = run.stored.config if run else load_config(source, target=target, settings=settings)
    if run and target:
        # A run's own target keys, such as its cosmology, describe its own files and are not applied to others.
        data = _load(load_config(target=target, settings=of_targets))
    else:
        is_own = isinstance(source, Builtin) and not target and "target.kinds" not in map(str.lower, given)
        data = list(run.stored.data) if run else _fetched(config) if is_own else _load(config)
    if target or not run:
        given = {key: value for key, value in given.items() if key not in of_targets}
    calibration = load_calibration(source, parameters, given, used=("likelihood", "trees.count")).central()

    cells = [cell for each in data if isinstance(each, Target) for cell in cells_of(each)]
    others = [each for each in data if not isinstance(each, Target)]
    with threadpool_limits(1), closing(Pool(threads or fair_threads())) as pool:
        spreads = pool.map(_model_cell, (calibration, count), cells)
        halos, comparisons = _observe(pool, config, calibration, others)
    name = Path(source).resolve().name if isinstance(source, str | Path) else calibration.model.label
    meta = provenance(calibration, None, units="mass=Msun")
    by_cell = Table(cell_table(cells, spreads) if cells else {}, meta)
    return Scorecard(name.removesuffix(".toml"), by_cell, Table(halos, meta), comparisons)


def _load(config: Config) -> list[Data]:
    data = []
    for table in target_tables(config):
        is_open = table.kinds is None and holds_histories(table)
        data += _halos_and_cells(config, table) if is_open else load_table(config, table)
    refuse_repeats(data)
    return data


def _fetched(config: Config) -> list[Data]:
    """Those of a preset's own kinds of data that are at hand. The rest are warned of."""
    kinds = dict.fromkeys(kind for table in target_tables(config) for kind in kinds_in(table))
    if len(kinds) == 1:
        return _load(config)
    data, missing = [], {}
    for kind in kinds:
        try:
            data += _load(load_config(config, settings={"target.kinds": [kind]}))
        except NotFetched as error:
            missing[kind] = error
    if not data:
        raise next(iter(missing.values()))
    for kind, reason in missing.items():
        log.warning("The %s are left out. %s", kind, reason)
    return data


def _halos_and_cells(config: Config, table: TargetSettings) -> list[Data]:
    """Some formats of trees are catalogues too, and give cells. If not, that reader's remarks are dropped."""
    remarks: list[logging.LogRecord] = []

    def hold(remark: logging.LogRecord) -> bool:
        remarks.append(remark)
        return False

    log.addFilter(hold)
    try:
        binned = load_table(config, table)
    except DataError:
        binned = []
    finally:
        log.removeFilter(hold)
    if not binned:
        return [*load_halos(table)]
    for remark in remarks:
        log.handle(remark)
    try:
        return [*binned, *load_halos(table)]
    except DataError as error:
        log.warning("It is scored in cells, but not halo by halo. %s", error)
        return binned


def _model_cell(shared: tuple[Calibration, int], cell: Cell) -> Spread:
    calibration, count = shared
    return modelled_spread(Grower(calibration, cell.target.cosmology), cell, count)


def _observe(pool: Pool, config: Config, calibration: Calibration, data: list[Data]) -> tuple[Table, list[Comparison]]:
    """Single halos, and the targets of other kinds, as a fit would see them."""
    if not data:
        return Table({}), []
    values = calibration.points[0]
    own: dict[str, Any] = {name: getattr(calibration, name) for name in ("model_name", "seed", "resolution")}
    recipe = replace(Recipe.of(config, values), **own)
    forests = Forests.build(recipe, data, choose_trees(pool, recipe, data))
    tables, comparisons = [], []
    for observable, quantities in zip(forests.observables, forests.measure(pool, [values]), strict=True):
        if isinstance(observable, Halos):
            table = halo_table(observable.data, observable.predicted(quantities, values))
            tables.append({**table, **cosmology_columns(observable.data.cosmology)})
        else:
            comparisons.append(observable.describe(quantities, values))
    return Table.stack(tables) if tables else Table({}), comparisons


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
        **cosmology_columns(target.cosmology),
    }
