"""The walk on files of merger trees, up to a whole box, part by part over threads or MPI ranks."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np

from halocal.chains.launcher import launch
from halocal.chains.pool import Pool
from halocal.data.facts import COSMOLOGY_KEYS
from halocal.data.trees import Box, MergerTrees, open_box
from halocal.data.trees.box import Part
from halocal.model import Cosmology
from halocal.model.parameters import Values
from halocal.model.trees.rows import Rows

from ...config.loading import Settings, Source
from ...config.names import UNIVERSAL
from ...errors import InputError
from ...outputs.style import check_format
from ...outputs.text import printable
from ..calibration import DRAWS, OwnCosmology, chosen_cosmology, cosmology_changes, load_calibration
from ..cosmologies import as_cosmology
from ..provenance import cosmology_text, provenance
from ..quantities import checked_measure
from ..table import Table, check_suffix
from ..warning import warn
from .batches import tasks_at_once, walk_rows
from .comparison import Comparison
from .progress import progress_bar
from .streams import table_stream
from .tally import Tally
from .walk import Columns, Request

AGREES = 1e-3  # to which a value that the user gives is the file's
OTHER_MEASURE = "Ours are as measured from Vmax. To compare with fits such as rs, give --concentration-from profile."


class _Piece(NamedTuple):
    """The result for one part of a box."""

    columns: Columns
    tally: Tally
    notes: list[str]
    warnings: list[str]


def walk_trees(
    trees: Any,
    source: Source = UNIVERSAL,
    parameters: Values | None = None,
    *,
    cosmology: Any = None,
    settings: Settings = None,
    out: str | Path | TextIO | None = None,
    plot: str | Path | None = None,
    mass_units: str | None = None,
    definition: str | None = None,
    snapshots: str | Path | None = None,
    concentration_from: str = "vmax",
    scatter: bool = False,
    band: bool = False,
    repair: bool = True,
    threads: int | None = None,
    progress: bool = False,
) -> Table | None:
    """What `halocal walk` does: `Predictor.walk` on a file or folder of merger trees, or on a ytree arbor.

    It returns the `Table`, unless `out` names a .csv or .hdf5 file or is an open stream: then the rows are written as
    they come, and memory stays bounded. Under MPI every rank calls it, and the first has the result. `plot` names a
    figure of the concentrations against the file's own.

    The cosmology is the file's, as far as it states one, with any changes that `cosmology` and `settings` make.
    `mass_units`, `definition` and `snapshots` are as for `read_merger_trees`, and the rest as for `Predictor`.
    """
    target = check_suffix(out).expanduser() if isinstance(out, str | Path) else out
    figure = None if plot is None else Path(plot).expanduser()
    if figure:
        check_format(figure.suffix[1:])

    def main(pool: Pool) -> Table | None:
        own = OwnCosmology(source, settings)
        opener = partial(open_box, trees, mass_units=mass_units, definition=definition, snapshots=snapshots)
        box, universe = _open_in_cosmology(opener, cosmology, settings, own)
        calibration = load_calibration(source, parameters, settings, DRAWS, own.used)
        inputs = {Path(path).resolve() for path in (*box.paths, snapshots) if path}
        for path in (target, figure):
            if isinstance(path, Path) and path.resolve() in inputs:
                raise InputError(f"{path} would be overwritten by its own results. Choose another --out.")
        calibration = calibration.with_band() if band else calibration.central()
        request = Request(calibration, universe, box.definition, checked_measure(concentration_from), scatter, repair)
        return _walk_box(request, box, pool, target, figure, progress)

    return launch(main, threads)


def _open_in_cosmology(
    opener: Callable[[float | None], Box], given: Any, settings: Settings, own: OwnCosmology
) -> tuple[Box, Cosmology]:
    """Changes win over a whole cosmology that is `given`, that over the file, and the file over the model's own.

    A cosmology that is given as flat ΛCDM does not undo the curvature, dark energy or neutrinos that a file states.
    """
    is_whole = not (given is None or isinstance(given, Mapping))
    changes = cosmology_changes(settings, None if is_whole else given)
    start = chosen_cosmology(given if is_whole else None, settings, own)
    changed = as_cosmology(changes, lambda: start)
    named = {key.lower() for key in changes} | {key.lower() for key in start.to_dict() if is_whole}

    def is_given(key: str) -> bool:
        return key.lower() in named or getattr(changed, key) != getattr(start, key)

    box = opener(changed.H0 if is_given("H0") else None)
    stated = {key: value for key, value in box.cosmology.items() if not is_given(key)}
    found = as_cosmology(changes, lambda: as_cosmology(stated, lambda: start))
    if lacking := [name for name in box.tabulated if getattr(found, name) is None]:
        raise InputError(
            f"{box.paths[0]} was made with a tabulated {lacking[0]}, which it does not hold. Give the cosmology that "
            "made it: a spectrum with --cosmology power_spectrum=FILE, or in Python the Cosmology to walk_trees."
        )
    if assumed := [key for key in COSMOLOGY_KEYS if not is_given(key) and key not in stated]:
        listed = ", ".join(f"{key} = {getattr(found, key):g}" for key in assumed)
        box.warnings.append(f"The trees do not give their whole cosmology, so {listed} is assumed. Give --cosmology.")
    for key, value in box.cosmology.items():
        if is_given(key) and not np.isclose(getattr(found, key) or 0, value, rtol=AGREES):
            box.notes.append(f"{key} = {getattr(found, key)} is used in place of the file's {value:g}.")
    return box, found


def _walk_box(
    request: Request, box: Box, pool: Pool, out: Path | TextIO | None, figure: Path | None, progress: bool
) -> Table | None:
    said: set[str] = set()

    def say(notes: list[str], warnings: list[str]) -> None:
        for text in dict.fromkeys(text for text in notes + warnings if text not in said):
            said.add(text)
            if text in warnings:
                warn(text)
            elif progress:
                print(printable(text), file=sys.stderr)

    say(box.notes, box.warnings)
    meta = provenance(request.calibration, request.cosmology, concentration_from=request.measure)
    tally, comparison = Tally(), Comparison()
    names: list[str] = []
    tables: list[Table] = []
    is_live = sys.stderr.isatty() and not (sys.stdout.isatty() and out is sys.stdout)
    with table_stream(out) if out else nullcontext(tables.append) as append, progress_bar(progress, is_live) as report:
        for columns, more, notes, warnings in _pieces(request, box, pool, report):
            columns["descendant"][columns["descendant"] >= 0] += tally.counts["rows"]
            names = names or list(columns)
            if list(columns) != names:
                raise InputError("Only some of these files have measured concentrations. Walk each kind by itself.")
            append(table := Table(columns, meta))
            comparison.add(table)
            tally.add(more)
            say(notes, warnings)
            del columns, table  # before the next is read
    counts = tally.counts
    tally.warn(request.calibration, request.cosmology)
    notes = [f"Walked {counts['hosts']} hosts of {counts['rows']} halos, in {cosmology_text(request.cosmology)}."]
    if figure and "measured_concentration" in names:
        notes += comparison.plot(figure, request.definition)
        notes += [OTHER_MEASURE] * (request.measure != "profile")
    say(notes, ["There are no trees, so the table is empty."] * (not counts["rows"]))
    return None if out else Table.stack(tables)


def _pieces(request: Request, box: Box, pool: Pool, report: Callable[[float], None]) -> Iterator[_Piece]:
    """In the order of the parts. Each is read by the thread that walks it, but a lone one is shared out in batches."""
    if len(box.parts) < 2:
        yield _walk_read(request, box.read(), pool, report)
        return
    total, at_once = sum(part.span.rows for part in box.parts), tasks_at_once(pool)
    for start in range(0, len(box.parts), at_once):
        dealt = box.parts[start : start + at_once]

        def on_result(index: int, _: _Piece, dealt: list[Part] = dealt) -> None:
            report(dealt[index].span.rows / total)

        yield from pool.map(_walk_part, request, dealt, on_result)


def _walk_part(request: Request, part: Part) -> _Piece:
    return _walk_read(request, part.read())


def _walk_read(request: Request, trees: MergerTrees, *sharing: Any) -> _Piece:
    found, tally = walk_rows(request, Rows(trees.mass, trees.redshift, trees.descendant, trees.host), *sharing)
    tally.counts["strays"] = trees.strays
    columns: dict[str, Any] = {name: getattr(trees, name) for name in ("id", "mass", "redshift", "descendant")}
    columns |= {"mass_definition": request.definition} | found
    if (measured := trees.measured_concentration(request.cosmology)) is not None:
        columns["measured_concentration"] = measured
    return _Piece(columns, tally, trees.notes, trees.warnings)
