"""The commands that predict halos, and the one that reproduces the paper."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..config.names import SUMMARY, UNIVERSAL
from ..errors import InputError
from . import options
from .options import Format, Overrides, Threads, Values

if TYPE_CHECKING:
    from ..predictions.predictor import Predictor
    from ..predictions.table import Table

Source = Annotated[
    str | None,
    typer.Argument(
        metavar="[PRESET|FILE.toml|DIR]",
        help="A model. By default `quick`, the published one in COCO's cosmology. For other halos than COCO's, choose "
        "`universal`. It, or a converged run, gives bands.",
    ),
]
UniversalSource = Annotated[
    str | None, typer.Argument(metavar="[PRESET|FILE.toml|DIR]", help="A model, or a run. By default `universal`.")
]
Masses = Annotated[list[str] | None, typer.Option(metavar="M", help="In Msun: 1e11,1e12 or repeated.")]
MassRange = Annotated[
    tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="Draw masses from the mass function.")
]
Count = Annotated[int, typer.Option(help="Halos at each mass, or in the range.")]
Redshift = Annotated[list[str] | None, typer.Option(metavar="Z", help="Redshift of the halos. By default 0.")]
Definition = Annotated[str, typer.Option(help="Of masses and concentrations: vir, 200c, 200m, 500c and so on.")]
Changes = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME|KEY=VALUE", help="A cosmology, as planck18, or a change to it, as sigma8=0.83."),
]
Draws = Annotated[int, typer.Option(help="Posterior draws for the bands of a run or of universal.")]
Relaxed = Annotated[bool, typer.Option("--relaxed", help="Only halos that formed over 1.25 crossing times ago.")]
Measure = Annotated[str, typer.Option(help="Concentrations as measured from `vmax`, or by a fit to the `profile`.")]
Out = Annotated[Path | None, typer.Option(metavar="FILE", help="A .csv or .hdf5 file. By default CSV is printed.")]


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show warnings as lines of text, and not as places in our source."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = _show_warning
        yield


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    from ..outputs.text import printable

    print("Warning:", printable(str(message), "\n"), file=sys.stderr)


def split_cosmology(given: list[str] | None) -> tuple[str | None, dict[str, Any]]:
    """The name, if there is one, and the changes."""
    from ..config.loading import parse_assignments

    names = [word for word in given or [] if "=" not in word]
    if len(names) > 1:
        raise InputError(f"--cosmology {' and '.join(names)}: give one name, and any changes as KEY=VALUE.")
    changes = parse_assignments("--cosmology", [word for word in given or [] if "=" in word])
    return names[0] if names else None, changes


def make_predictor(
    source: str | None, out: Path | None, parameters: Any, cosmology: Any, overrides: Any, **rest: Any
) -> "Predictor":
    from ..predictions.calibration import chosen_cosmology
    from ..predictions.cosmologies import as_cosmology
    from ..predictions.predictor import Predictor
    from ..predictions.table import check_suffix

    if out:
        check_suffix(out)
    name, changes = split_cosmology(cosmology)
    settings = options.settings(overrides)
    chosen = chosen_cosmology(changes, settings, lambda: as_cosmology(name)) if name else changes
    return Predictor(options.named(source), options.values(parameters), cosmology=chosen, settings=settings, **rest)


def one_redshift(given: list[str] | None) -> float:
    """A flag that is repeated would otherwise keep its last value in silence."""
    redshift, *others = options.numbers("--redshift", given) or [0.0]
    if others:
        raise InputError(f"--redshift is given {len(others) + 1} values. Give one, or use `histories` or `relation`.")
    return redshift


def deliver(table: "Table", out: Path | None) -> None:
    from halocal.chains.launcher import is_root

    if is_root() and out:
        options.say(f"Wrote {table.write(out)}")
    elif is_root():
        print(table.to_csv(), end="")


@plain_warnings()
def catalogue(
    source: Source = None,
    mass: Masses = None,
    mass_range: MassRange = None,
    count: Count = 1000,
    redshift: Redshift = None,
    definition: Definition = "vir",
    particle_mass: Annotated[
        float | None, typer.Option(help="Add the noise of a simulation with this, in Msun.")
    ] = None,
    noise: Annotated[str, typer.Option(help="That noise's kind: rockstar, poisson or coco.")] = "rockstar",
    relaxed: Relaxed = False,
    concentration_from: Measure = "vmax",
    parameters: Values = None,
    cosmology: Changes = None,
    overrides: Overrides = None,
    draws: Draws = 32,
    out: Out = None,
    threads: Threads = None,
) -> None:
    """Predict halos: mass, concentration, scale radius, spin, formation time, Vmax and Rmax."""
    table = make_predictor(source, out, parameters, cosmology, overrides, draws=draws, threads=threads).catalogue(
        options.numbers("--mass", mass),
        count,
        mass_range=mass_range,
        redshift=one_redshift(redshift),
        definition=definition,
        particle_mass=particle_mass,
        noise=noise,
        relaxed=relaxed,
        concentration_from=concentration_from,
    )
    deliver(table, out)


@plain_warnings()
def histories(
    source: Source = None,
    mass: Masses = None,
    mass_range: MassRange = None,
    count: Count = 100,
    redshift: Annotated[
        list[str] | None, typer.Option(metavar="Z", help="0,0.5,1 or repeated. By default 0 to 5 in steps of 0.25.")
    ] = None,
    definition: Definition = "vir",
    concentration_from: Measure = "vmax",
    parameters: Values = None,
    cosmology: Changes = None,
    overrides: Overrides = None,
    draws: Draws = 32,
    out: Out = None,
    threads: Threads = None,
) -> None:
    """Predict mass, concentration and scale radius along main branches."""
    predictor = make_predictor(source, out, parameters, cosmology, overrides, draws=draws, threads=threads)
    grid: dict[str, Any] = {"redshifts": options.numbers("--redshift", redshift)} if redshift else {}
    masses = options.numbers("--mass", mass)
    table = predictor.histories(
        masses, count, mass_range=mass_range, definition=definition, concentration_from=concentration_from, **grid
    )
    deliver(table, out)


@plain_warnings()
def relation(
    source: Source = None,
    mass: Masses = None,
    count: Count = 2000,
    redshift: Annotated[list[str] | None, typer.Option(metavar="Z", help="0,0.5,1 or repeated. By default 0.")] = None,
    definition: Definition = "vir",
    relaxed: Relaxed = False,
    concentration_from: Measure = "vmax",
    parameters: Values = None,
    cosmology: Changes = None,
    overrides: Overrides = None,
    draws: Draws = 32,
    out: Out = None,
    threads: Threads = None,
) -> None:
    """Predict the concentration-mass relation, by default from 1e9 to 1e15 Msun."""
    from ..predictions.table import Table

    predictor = make_predictor(source, out, parameters, cosmology, overrides, draws=draws, threads=threads)
    masses = options.numbers("--mass", mass) or [10.0**power for power in range(9, 16)]
    rest: dict[str, Any] = {"definition": definition, "relaxed": relaxed, "concentration_from": concentration_from}
    redshifts = options.numbers("--redshift", redshift) or [0.0]
    deliver(Table.stack(predictor.relation(masses, count, redshift=each, **rest) for each in redshifts), out)


@plain_warnings()
def trees(
    source: UniversalSource = None,
    mass: Masses = None,
    mass_range: MassRange = None,
    count: Count = 100,
    redshift: Redshift = None,
    resolution_mass: Annotated[
        float | None, typer.Option(metavar="M", help="In Msun. By default trees.resolution times each halo's mass.")
    ] = None,
    snapshots: Annotated[
        list[str] | None,
        typer.Option(metavar="Z", help="Their redshifts: 0,0.5,1 or repeated. By default 100, back to z = 30."),
    ] = None,
    parameters: Values = None,
    cosmology: Changes = None,
    overrides: Overrides = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .dat file.")] = Path("trees.dat"),
) -> None:
    """Write the merger trees of halos of these virial masses as consistent-trees text, which `walk` and ytree read."""
    from halocal.chains.launcher import is_root

    predictor = make_predictor(options.named(source, UNIVERSAL), None, parameters, cosmology, overrides)
    if is_root():
        written = predictor.write_trees(
            out,
            options.numbers("--mass", mass),
            count,
            one_redshift(redshift),
            mass_range=mass_range,
            resolution_mass=resolution_mass,
            snapshots=options.numbers("--snapshots", snapshots),
        )
        options.say(f"Wrote {written}")


def reproduce(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path("figures"),
    target: Annotated[
        str | None, typer.Option(metavar="NAME|FILE", help="The histograms to fit and show. By default coco-summary.")
    ] = None,
    figure: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only these: a,b or repeated.")] = None,
    nbody: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="A catalogue, trees, spins or a high-mass histogram to show. May be repeated."
        ),
    ] = None,
    overrides: Overrides = None,
    suffix: Format = "png",
    threads: Threads = None,
) -> None:
    """Draw the figures of Johnson, Benson & Grin (2021), each with its numbers as CSV.

    Figures: virial-ratio, distributions, moments, autocorrelation, autocorrelation-high-mass, spin, high-mass,
    relation, resolution, einasto-distributions, einasto-moments, posterior, posterior-einasto, posterior-ludlow.
    """
    from ..paper import reproduce

    settings, names = options.settings(overrides), options.names(figure)
    target = options.named(target, SUMMARY)
    if reproduce(out, names, target=target, nbody=nbody or (), settings=settings, format=suffix, threads=threads):
        options.say(f"Results are in {out}")


COMMANDS = catalogue, histories, relation, trees, reproduce
