"""The commands under `halocal data`."""

from pathlib import Path
from typing import Annotated

import typer

from . import options
from .options import Overrides

data = typer.Typer(help="Get the COCO histograms, or see how a file is understood.", no_args_is_help=True)


@data.command()
def fetch(url: Annotated[str | None, typer.Option(help="A mirror of the file.")] = None) -> None:
    """Download the COCO histograms into the cache."""
    from halocal.data import fetch_coco

    print(f"The target `coco` is ready: {fetch_coco(url)}")


@data.command()
def add(file: Annotated[Path, typer.Argument(help="A copy of the COCO histograms.")]) -> None:
    """Put a local copy of the COCO histograms in the cache."""
    from halocal.data import add_coco

    print(f"The target `coco` is ready: {add_coco(file)}")


@data.command()
def show(
    file: Annotated[str, typer.Argument(metavar="NAME|FILE")],
    config: Annotated[str, typer.Option(metavar="PRESET|FILE.toml", help="Take target settings from here.")] = "quick",
    overrides: Overrides = None,
) -> None:
    """Show what is understood of a target: units, cuts, halos kept and dropped, and bins."""
    from halocal.data import describe_source

    from ..config.loading import load_config, target_settings

    loaded = load_config(config, target=file, settings=options.settings(overrides))
    print(*map(describe_source, target_settings(loaded)), sep="\n\n")
