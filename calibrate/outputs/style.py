"""The look of every figure, and saving one."""

import io
from contextlib import AbstractContextManager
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
}


def journal_style() -> AbstractContextManager[None]:
    """Make and save figures inside this. It leaves the user's own settings as they were."""
    return matplotlib.rc_context(_SETTINGS)


def check_format(suffix: str) -> str:
    if suffix.lower() not in FORMATS:
        raise InputError(f"--format {suffix} is not known. Use one of {', '.join(FORMATS)}.")
    return suffix.lower()


def save(figure: Figure, path: Path) -> Path:
    buffer = io.BytesIO()
    dpi = min(200, 6000 / max(figure.get_size_inches()))
    figure.savefig(buffer, format=path.suffix[1:], dpi=dpi, bbox_inches="tight", pad_inches=0.05)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, buffer.getvalue())
    return path
