"""The command line. Commands import what they need when they are called, so that `--help` is quick."""

import atexit
import gc
import os
import shlex
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from . import options, predictions, scoring, targets, walking
from .options import Folder, Format, Json, Names, Overrides, Preset, Targets, Threads, Values
from .output import ReaderLeft, checked_output

if TYPE_CHECKING:
    from ..outputs.result import Result

BAD_INPUT, UNFINISHED = 2, 3
BROKEN_PIPE = 141  # what a shell gives for a program that SIGPIPE ends

app = typer.Typer(
    help="Calibrate the random-walk model of dark matter halo concentrations. "
    "Exit status: 0 done, 2 bad input, 3 stopped early and resumable.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(targets.data, name="data")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"halocal {version('halocal')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    pass


def _import_emcee_quickly() -> None:
    """Without scipy.stats, which serves only a move that we do not use, and would keep every other rank waiting."""
    if "scipy.stats" not in sys.modules:
        sys.modules["scipy.stats"] = None  # type: ignore[assignment]
        try:
            import_module("emcee")
        finally:
            del sys.modules["scipy.stats"]


def _finish(result: "Result | None") -> None:
    from ..outputs.text import printable

    if result is None:
        return
    folder = printable(str(result.folder))
    print(f"\n{result}\n\nResults are in {folder}")
    if not result.summary["finished"]:
        stopped = result.summary["stopped_by"]
        more = "" if stopped else f" --set sampler.max_steps={max(2 * result.summary['steps'], 5000)}"
        print(
            f"Stopped: {stopped or 'sampler.max_steps reached'}. To go on: halocal resume {shlex.quote(folder)}{more}"
        )
        raise typer.Exit(UNFINISHED)


@app.command()
def run(
    config: Preset = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The run's folder. By default runs/NAME.")] = None,
    target: Targets = None,
    overrides: Overrides = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue the run in --out if there is one.")] = False,
    threads: Threads = None,
) -> None:
    """Fit the model. Presets: quick, paper, extended, multidark, ludlow, assembly, universal."""
    from ..fitting.running import run

    _import_emcee_quickly()
    _finish(
        run(
            options.named(config),
            out,
            target=target,
            settings=options.settings(overrides),
            resume=resume,
            threads=threads,
        )
    )


@app.command()
def resume(folder: Folder, target: Targets = None, overrides: Overrides = None, threads: Threads = None) -> None:
    """Continue a run, on any number of ranks. Its stopping rules may change."""
    from ..fitting.running import resume

    _import_emcee_quickly()
    _finish(resume(folder, target=target, settings=options.settings(overrides), threads=threads))


@app.command()
def status(
    folder: Folder,
    everything: Annotated[bool, typer.Option("--all", help="List every parameter and every mass bin.")] = False,
    as_json: Json = False,
) -> None:
    """Show how a run stands, without disturbing it."""
    from ..outputs.report import summary_text
    from ..outputs.result import status
    from ..store.json_files import to_json

    summary = status(folder).summary
    print(to_json(summary) if as_json else summary_text(summary, everything))


@app.command()
def plot(
    folder: Folder,
    parameters: Names = None,
    suffix: Format = "png",
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="By default the run's folder.")] = None,
    truths: Annotated[
        list[str] | None, typer.Option("--truth", metavar="NAME=VALUE", help="A value to mark in the corner plot.")
    ] = None,
) -> None:
    """Draw a run's figures again."""
    from ..outputs.figures import plot

    marked = options.values(truths, "--truth")
    options.say(*plot(folder, options.names(parameters), format=suffix, out=out, truths=marked))


@app.command()
def predict(
    config: Preset = None,
    target: Targets = None,
    parameters: Values = None,
    overrides: Overrides = None,
    as_json: Json = False,
    threads: Threads = None,
) -> None:
    """Compare the model, at given parameters, with a target."""
    from ..config.loading import load_config
    from ..fitting.evaluation import predict
    from ..outputs.report import prediction_text
    from ..store.json_files import to_json

    loaded = load_config(options.named(config), target=target, settings=options.settings(overrides))
    if found := predict(loaded, options.values(parameters), threads=threads):
        print(to_json(found.to_dict()) if as_json else prediction_text(found, loaded.likelihood.form))


@app.command()
def compare(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Two or more runs' folders.")],
    parameters: Names = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path("comparison"),
    suffix: Format = "png",
) -> None:
    """Overlay runs' corner plots, and tabulate how well each fits."""
    from ..outputs.comparison import compare, comparison_text

    print(comparison_text(compare(folders, options.names(parameters), out=out, format=suffix)))
    options.say("", f"Results are in {out}")


@app.command()
def export(
    folder: Folder,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="By default `export` in the run's folder.")] = None,
) -> None:
    """Write a LaTeX table, chains for GetDist, and the references to cite."""
    from ..outputs.exporting import export

    options.say(*export(folder, out))


OTHER_COMMANDS: tuple[Callable[..., None], ...] = (*predictions.COMMANDS, *walking.COMMANDS, *scoring.COMMANDS)
for command in OTHER_COMMANDS:
    app.command()(command)


@app.command()
def init(config: Preset = None) -> None:
    """Print a commented configuration."""
    from ..config.template import config_text

    print(config_text(options.named(config)), end="")


def main() -> None:
    """Run a command. Bad input gives one message and status 2; under MPI only the first rank speaks."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # unused threads would spin while it loads
    gc.set_threshold(50_000)  # the imports make many objects and little garbage
    atexit.register(gc.freeze)  # nor need they be searched for any at the end
    try:
        with checked_output():
            app(prog_name="halocal")
    except ReaderLeft:
        sys.exit(BROKEN_PIPE)
    except Exception as error:
        from halocal.chains import ChainError
        from halocal.chains.launcher import is_root
        from halocal.data import DataError
        from halocal.model import ModelError

        from ..errors import InputError, Unfinished
        from ..outputs.text import printable

        if isinstance(error, OSError):
            where = f"{error.filename}: " if error.filename else ""
            message = f"{where}{error.strerror or error}. Check the path, its permissions and the free space."
        elif isinstance(error, MemoryError):
            message = "Out of memory. Lower trees.count, or ask for more memory. Whatever was saved can be resumed."
        elif isinstance(error, InputError | ChainError | DataError | ModelError | Unfinished):
            message = str(error)
        else:
            raise
        if not is_root():
            sys.exit(0)
        stopped = isinstance(error, Unfinished)
        with suppress(OSError):  # it may be on the same full disk
            print(printable(message if stopped else f"Error: {message}", "\n"), file=sys.stderr)
        sys.exit(UNFINISHED if stopped else BAD_INPUT)
