"""The look of every figure, and saving one."""

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from halocal.chains.files import write_atomically

from ..errors import InputError

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
COLUMN, PAGE = 3.5, 7.2  # widths of a journal's figures, in inches
FORMATS = "png", "pdf", "svg"

_SETTINGS: dict[Any, Any] = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "figure.titlesize": 10,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "lines.linewidth": 1.3,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.formatter.useoffset": False,
    "pdf.fonttype": 42,
    "text.usetex": False,
    "text.parse_math": True,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "savefig.bbox": None,
}
_STYLING = threading.RLock()  # matplotlib's settings, and its parser of mathematics, belong to the whole process


@contextmanager
def journal_style() -> Iterator[None]:
    """Make and save figures inside this. It leaves the user's own settings as they were."""
    with _STYLING, matplotlib.rc_context(_SETTINGS):
        yield


class ShownFigure(Figure):
    """A figure that a notebook shows, whether or not pyplot has been imported."""

    def _repr_png_(self) -> bytes:
        with journal_style():
            return render(self, "png", dpi=120)


def figure_with_margins(
    width: float, panel_height: float, *, left: float, bottom: float, top: float, right: float = 0.12
) -> Figure:
    """A figure that needs no cropping. All are in inches, and `width` includes the margins."""
    height = bottom + panel_height + top
    figure = Figure(figsize=(width, height))
    figure.subplots_adjust(left / width, bottom / height, 1 - right / width, 1 - top / height)
    return figure


def check_format(suffix: str) -> str:
    if suffix.lower() not in FORMATS:
        raise InputError(f"--format {suffix} is not known. Use one of {', '.join(FORMATS)}.")
    return suffix.lower()


def render(figure: Figure, suffix: str, crop: bool = True, dpi: float = 200) -> bytes:
    """The figure's file. Cropping it to what it holds lays it out a second time."""
    buffer = io.BytesIO()
    dpi = min(dpi, 6000 / max(figure.get_size_inches()))
    options: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if suffix == "png" else {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a user's names may be in any script
        figure.savefig(
            buffer, format=suffix, dpi=dpi, bbox_inches="tight" if crop else None, pad_inches=0.05, **options
        )
    return buffer.getvalue()


def save(figure: Figure, path: Path) -> Path:
    content = render(figure, path.suffix[1:])
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, content)
    return path
