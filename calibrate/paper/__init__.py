"""The figures of Johnson, Benson & Grin (2021), each written with its numbers beside it."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from halocal.chains.launcher import launch
from halocal.chains.pool import Pool

from ..config.loading import Settings
from ..config.names import SUMMARY
from ..errors import InputError, Unfinished, nearest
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
    target: str | Path = SUMMARY,
    nbody: Sequence[str | Path] = (),
    settings: Settings = None,
    format: str = "png",
    threads: int | None = None,
    progress: bool = True,
) -> list[Path] | None:
    """Write these figures, or all, into `out`, and return the files. MPI ranks but the first get None.

    `nbody` names catalogues, trees, spins or a high-mass histogram to show beside the models. `settings`
    overrides keys of the `paper` preset; as "nbody.KEY", it gives a key of `[target]` for those files.

    The posteriors come last, and each fit stops after `sampler.max_time`, which is by default half an hour. If any
    has not converged, `Unfinished` is raised once all else is written, and the same call goes on with them.
    """

    def main(pool: Pool) -> list[Path]:
        suffix = check_format(format)
        for name in figures:
            if name not in FIGURES:
                raise InputError(f"There is no figure {name!r}. Did you mean {nearest(name, FIGURES)!r}?")
        study = Study(pool, Path(out), target, nbody, settings or {})
        Path(out).mkdir(parents=True, exist_ok=True)
        written: list[Path] = []
        unfinished = []
        with Display(progress), journal_style():
            for name in sorted(dict.fromkeys(figures or FIGURES), key=lambda name: name.startswith("posterior")):
                log.info("Figure %s", name)
                try:
                    written += _write(study, FIGURES[name](study), Path(out, f"{name}.{suffix}"))
                except posteriors.FitStopped as stop:
                    unfinished.append(f"{name} is not drawn: {stop}.")
                    if not stop.at_limit:
                        break
        if unfinished:
            mend = "Give the same command again to go on, with a higher sampler.max_steps if that was reached."
            raise Unfinished("\n".join([*unfinished, f"{len(written)} other files are in {out}. {mend}"]))
        return written

    return launch(main, threads)


def _write(study: Study, plate: Plate, path: Path) -> list[Path]:
    written = [save(plate.figure, path)]
    for title, table in ({path.stem: plate.table} | plate.extra).items():
        written.append(study.described(table, plate).write(path.with_name(f"{title}.csv")))
    for finding in plate.findings:
        log.info("  %s", finding)
    return written
