"""The commands under `halocal data`."""

from pathlib import Path
from typing import Annotated

import typer

from . import options
from .options import Overrides

_FIGURES = (".png", ".pdf", ".svg")

data = typer.Typer(help="Get the published histograms, or see how a file is understood.", no_args_is_help=True)


@data.command()
def fetch(
    name: Annotated[
        str, typer.Argument(metavar="[coco|suites|assembly|vsmdpl|universal|all]", help="Which data.")
    ] = "coco",
    url: Annotated[str | None, typer.Option(help="A mirror: the COCO file, or a copy of the cache folder.")] = None,
) -> None:
    """Download published data into the cache.

    `coco` and `suites` are concentrations, `assembly` is the suites' progenitors and spins, and `vsmdpl` is single
    halos. `universal` is all that the fit of that name needs.
    """
    from halocal.data import fetch_data

    _say_ready(fetch_data(name, url))


@data.command()
def add(
    file: Annotated[Path, typer.Argument(metavar="FILE|FOLDER", help="A copy of what `fetch` would download.")],
) -> None:
    """Put a local copy of published data in the cache."""
    from halocal.data import add_data

    _say_ready(add_data(file))


def _say_ready(places: dict[str, Path]) -> None:
    for name, place in places.items():
        what = "The progenitors and spins of `suites` are" if name == "assembly" else f"The target `{name}` is"
        options.say(f"{what} ready: {place}")


@data.command()
def show(
    file: Annotated[str, typer.Argument(metavar="NAME|FILE|FOLDER")],
    figure: Annotated[str | None, typer.Argument(metavar="[FIGURE]", help="Where --plot draws.")] = None,
    plot: Annotated[
        bool, typer.Option("--plot", help="Draw it beside the model `universal`, by default in target.png.")
    ] = False,
    config: Annotated[
        str | None, typer.Option(metavar="PRESET|FILE.toml", help="Take target settings from here.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Show what is understood of a target of any kind: finder, columns, units, cuts, halos kept and dropped."""
    from ..config.loading import load_config
    from ..errors import InputError
    from ..outputs.text import printable
    from ..predictions.showing import beside_universal, read_to_show, universal_median

    if figure and file.lower().endswith(_FIGURES):  # as in `--plot FIGURE FILE`
        file, figure = figure, file
    if figure and not (plot and figure.lower().endswith(_FIGURES)):
        raise InputError(
            f"{figure} is not expected. Name one target, or a folder of them; after --plot, "
            f"a figure that ends in {', '.join(_FIGURES)} may follow."
        )
    settings, path = options.settings(overrides), Path(figure or "target.png")
    shown = read_to_show(load_config(options.named(config), target=file, settings=settings), plot)
    print(*(printable(text, "\n") for text in shown.texts), sep="\n\n")
    if plot and not shown.others:
        from ..outputs.target_plot import plot_targets

        options.say("", f"Wrote {plot_targets(shown.previews, path, universal_median)}")
    elif plot and (prediction := beside_universal(shown, settings)):
        from ..outputs.fit_plot import fit_figure
        from ..outputs.report import observable_table
        from ..outputs.style import journal_style, save

        print(f"\nAgainst the model `universal`:\n{observable_table(prediction.observables, False)}")
        with journal_style():
            options.say("", f"Wrote {save(fit_figure(prediction, 'universal', 'model'), path)}")
