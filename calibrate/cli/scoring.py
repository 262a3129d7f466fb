"""The command that scores a model against simulations."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from ..config.names import UNIVERSAL
from . import options
from .options import Format, Json, Overrides, Targets, Threads, Values
from .predictions import UniversalSource


def score(
    source: UniversalSource = None,
    target: Targets = None,
    parameters: Values = None,
    overrides: Overrides = None,
    count: Annotated[int, typer.Option(help="Trees in each mass bin.")] = 1000,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the tables and figures.")] = Path("score"),
    suffix: Format = "png",
    as_json: Json = False,
    threads: Threads = None,
) -> None:
    """Score a model against simulations, beside fitting formulae: in mass bins, and on trees halo by halo."""
    from rich.console import Console

    from ..outputs.style import check_format
    from ..predictions.scoring import score
    from ..store.json_files import to_json

    check_format(suffix)
    values, settings = options.values(parameters), options.settings(overrides)
    with Console(stderr=True).status("Walking trees"):
        card = score(
            options.named(source, UNIVERSAL), values, target=target, settings=settings, count=count, threads=threads
        )
    print(to_json(card.to_dict()) if as_json else f"{card}\n\nThe tables and figures are in {out}")
    card.write(out, suffix)


COMMANDS: tuple[Callable[..., None], ...] = (score,)
