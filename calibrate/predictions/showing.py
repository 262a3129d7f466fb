"""Targets of any kinds as they are understood, and drawn beside `universal` before any fit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from halocal.chains.launcher import launch
from halocal.data import DataError
from halocal.data.kinds import other_kinds
from halocal.data.load import Preview, preview
from halocal.model.arrays import Array

from ..config.keys import Config
from ..config.loading import Settings, kinds_in, load_config, target_settings, target_tables
from ..config.names import UNIVERSAL
from ..fitting.evaluation import compare_with
from ..likelihood.goodness import Prediction
from ..observables.loading import load_data
from ..observables.registry import observable_type
from .calibration import load_calibration
from .concentration import concentration

CONCENTRATIONS = "concentrations"


class Shown(NamedTuple):
    config: Config  # with the kinds that were read
    previews: list[Preview]  # of concentrations, which are shown even if keys are missing
    others: list[Any]
    advice: str = ""

    @property
    def texts(self) -> list[str]:
        texts = [each.text for each in self.previews] + [each.describe() for each in self.others]
        return texts + [self.advice] * bool(self.advice)


def read_to_show(config: Config, for_figure: bool) -> Shown:
    """The kinds that are named. If none is, concentrations, or else whatever the one source does hold."""
    (table,) = target_tables(config)
    if table.kinds or not (kinds := other_kinds(table)):
        return _read(config)
    flag, faults = f"--set target.kinds={','.join(kinds)}", []
    try:
        shown = _read(config)
        if any(each.histogram is not None for each in shown.previews) or not for_figure:
            return shown._replace(advice=f"For its {' and '.join(kinds)}, give {flag}.")
    except DataError as error:
        faults.append(f"As concentrations: {error}")
    try:
        return _read(load_config(config, settings={"target.kinds": kinds}))._replace(advice=f"To fit it, give {flag}.")
    except DataError as error:
        raise DataError("\n".join([*faults, f"As {' and '.join(kinds)}: {error}"])) from None


def _read(config: Config) -> Shown:
    (table,) = target_tables(config)
    kinds = [kind for kind in kinds_in(table) if kind != CONCENTRATIONS]
    others = [each for kind in kinds for each in observable_type(kind).load(table)]
    return Shown(config, [preview(settings) for settings in target_settings(config)], others)


def beside_universal(shown: Shown, settings: Settings) -> Prediction | None:
    """At the mean of its posterior. MPI ranks but the first get None."""
    config = load_config(
        UNIVERSAL, settings={key: value for key, value in (settings or {}).items() if _is_of_model(key)}
    )
    data: Sequence[Any] = load_data(shown.config) if shown.previews else shown.others
    return launch(lambda pool: compare_with(pool, config, data, load_calibration(config).points[0]), None)


def _is_of_model(key: str) -> bool:
    return not key.lower().startswith("target")


def universal_median(target: Preview, log10_mass: Array) -> Array:
    """log10 c of the halos that a target counts, as far as it says which those are."""
    found, _ = concentration(
        10**log10_mass,
        target.redshift or 0.0,
        target.cosmology,
        target.mass_definition or "vir",
        target.is_relaxed,
        concentration_from="profile" if target.concentration_kind == "profile" else "vmax",
        mask=True,
    )
    return np.log10(found)
