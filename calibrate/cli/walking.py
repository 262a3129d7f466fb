"""The command that walks a user's own merger trees."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ..config.names import UNIVERSAL
from . import options
from .options import Overrides, Threads, Values
from .predictions import Changes, Measure, Out, UniversalSource, plain_warnings, split_cosmology


@plain_warnings()
def walk(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE|FOLDER",
            help="Trees of consistent-trees, Galacticus, SubLink or the Millennium database, a table of IDs and "
            "descendants, an array of main branches, or what ytree reads.",
        ),
    ],
    source: UniversalSource = None,
    scatter: Annotated[bool, typer.Option("--scatter", help="Draw each branch's c from the model's scatter.")] = False,
    band: Annotated[bool, typer.Option("--band", help="Add the posterior's band.")] = False,
    repair: Annotated[bool, typer.Option(help="Repair swaps of centrals and satellites, and spikes in mass.")] = True,
    concentration_from: Measure = "vmax",
    mass_units: Annotated[
        str | None, typer.Option(metavar="UNIT", help="In place of the file's, as Msun/h or 'log10(Msun)'.")
    ] = None,
    definition: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of masses that do not name theirs, as 200c. By default vir.")
    ] = None,
    snapshots: Annotated[
        Path | None,
        typer.Option(metavar="FILE|DIR", help="A table of snapshot and redshift, or Subfind's group catalogues."),
    ] = None,
    parameters: Values = None,
    cosmology: Changes = None,
    overrides: Overrides = None,
    out: Out = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For ours against the file's own. By default beside --out.")
    ] = None,
    threads: Threads = None,
) -> None:
    """Predict a concentration, a scale radius and Vmax for each halo of your own merger trees."""
    from halocal.chains.launcher import is_root
    from halocal.model.cosmology import BACKGROUND_KEYS

    from ..predictions.calibration import chosen_cosmology
    from ..predictions.cosmologies import as_cosmology
    from ..predictions.walking.box import walk_trees

    name, changes = split_cosmology(cosmology)
    settings: dict[str, Any] = options.settings(overrides)
    chosen = chosen_cosmology(changes, settings, lambda: as_cosmology(name)) if name else changes
    # A whole cosmology cannot say that its w0 = -1 was asked for, and is not merely the default.
    settings |= {f"target.cosmology.{key}": changes[key] for key in BACKGROUND_KEYS if key in changes}
    walk_trees(
        file,
        options.named(source, UNIVERSAL),
        options.values(parameters),
        cosmology=chosen,
        settings=settings,
        out=out or sys.stdout,
        plot=plot or (out.with_suffix(".png") if out else Path(f"{file.resolve().stem}-walk.png")),
        mass_units=mass_units,
        definition=definition,
        snapshots=snapshots,
        concentration_from=concentration_from,
        scatter=scatter,
        band=band,
        repair=repair,
        threads=threads,
        progress=True,
    )
    if out and is_root():
        options.say(f"Wrote {out}")


COMMANDS = (walk,)
