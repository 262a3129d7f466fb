"""The figures of Johnson, Benson & Grin (2021), each written with its numbers beside it."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from halocal.chains.launcher import launch
from halocal.chains.pool import Pool

from ..config.loading import Settings
from ..errors import InputError, nearest
from ..fitting.progress import Display
from ..outputs.style import check_format, journal_style, save
from . import distributions, evolution, masses, posteriors, structure
from .study import Plate, Study

log = logging.getLogger("halocal")

FIGURES: dict[str, Callable[[Study], Plate]] = {
    "virial-ratio": structure.virial_ratio,
    "distributions": partial(distributions.distributions, models=("walk", "ludlow", "ideal")),
    "moments": partial(distributions.four_moments, models=("walk", "ludlow")),
    "autocorrelation": partial(evolution.autocorrelation, high_mass=False),
    "autocorrelation-high-mass": partial(evolution.autocorrelation, high_mass=True),
    "spin": structure.spin,
    "high-mass": masses.high_mass,
    "relation": masses.relation,
    "resolution": masses.resolution,
    "einasto-distributions": partial(distributions.distributions, models=("einasto", "walk")),
    "einasto-moments": partial(distributions.four_moments, models=("einasto", "walk")),
    "posterior": partial(posteriors.posterior, model="walk"),
    "posterior-einasto": partial(posteriors.posterior, model="einasto"),
    "posterior-ludlow": partial(posteriors.posterior, model="ludlow"),
}


def reproduce(
    out: str | Path = "figures",
    figures: Sequence[str] = (),
    *,
    target: str | Path = "coco-summary",
    nbody: Sequence[str | Path] = (),
    settings: Settings = None,
    format: str = "png",
    threads: int | None = None,
    progress: bool = True,
) -> list[Path] | None:
    """Write these figures, or all, into `out`, and return the files. MPI ranks but the first get None.

    `nbody` names catalogues, trees, spins or a high-mass histogram to show beside the models. `settings`
    overrides keys of the `paper` preset; as "nbody.KEY", it gives a key of `[target]` for those files.
    """

    def main(pool: Pool) -> list[Path]:
        suffix, written = check_format(format), []
        for name in figures:
            if name not in FIGURES:
                raise InputError(f"There is no figure {name!r}. Did you mean {nearest(name, FIGURES)!r}?")
        study = Study(pool, Path(out), target, nbody, settings or {})
        Path(out).mkdir(parents=True, exist_ok=True)
        with Display(progress), journal_style():
            for name in dict.fromkeys(figures or FIGURES):
                log.info("Figure %s", name)
                plate = FIGURES[name](study)
                written += [
                    save(plate.figure, Path(out, f"{name}.{suffix}")),
                    plate.table.write(Path(out, f"{name}.csv")),
                ]
                written += [table.write(Path(out, f"{title}.csv")) for title, table in plate.extra.items()]
                for finding in plate.findings:
                    log.info("  %s", finding)
        return written

    return launch(main, threads)
