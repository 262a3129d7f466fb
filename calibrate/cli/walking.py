"""The command that walks a user's own merger trees."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from .options import Overrides, Threads, Values
from .predictions import Changes, Out, deliver, make_predictor, plain_warnings, split_cosmology


@plain_warnings()
def walk(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A tree_*.dat of consistent-trees, or Millennium trees.")
    ],
    source: Annotated[str, typer.Argument(metavar="[PRESET|FILE.toml|DIR]", help="A model, or a run.")] = "universal",
    scatter: Annotated[bool, typer.Option("--scatter", help="Give each branch its random added_scatter.")] = False,
    band: Annotated[bool, typer.Option("--band", help="Add the posterior's band.")] = False,
    parameters: Values = None,
    cosmology: Changes = None,
    overrides: Overrides = None,
    out: Out = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For ours against the file's own. By default beside --out.")
    ] = None,
    threads: Threads = None,
) -> None:
    """Predict a concentration and a scale radius for each halo of your own merger trees."""
    from halocal.chains.launcher import is_root

    from ..outputs.style import check_format
    from ..predictions.tree_files import plot_against_measured, walk_file

    plot = plot or (out.with_suffix(".png") if out else Path(f"{file.stem}-walk.png"))
    check_format(plot.suffix[1:])
    if file.resolve() in (plot.resolve(), out and out.resolve()):
        raise InputError(f"{file} would be overwritten by its own results. Choose another --out.")
    name, changes = split_cosmology(cosmology)
    predictor = make_predictor(source, out, parameters, [name] if name else [], overrides, threads=threads)
    table, notes = walk_file(predictor, file, changes, is_named=bool(name), scatter=scatter, band=band)
    deliver(table, out)
    if is_root():
        notes += plot_against_measured(table, plot) if "measured_concentration" in table else []
        print(*notes, sep="\n", file=sys.stderr)


COMMANDS = (walk,)
