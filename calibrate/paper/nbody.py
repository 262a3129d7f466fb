"""The N-body side of the figures, from whichever files the user has."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from halocal.data import (
    DataError,
    MainBranches,
    SpinDistribution,
    Target,
    TargetSettings,
    load_target,
    read_halos,
    read_main_branches,
    read_spin_distribution,
)
from halocal.data.facts import COSMOLOGY_KEYS, Facts
from halocal.data.histories.florah import is_florah
from halocal.data.histories.histories import Histories
from halocal.data.histories.load import find_histories, read_histories
from halocal.data.load import locate, open_catalogue, source_kind
from halocal.model import MULTIDARK, Cosmology
from halocal.model.arrays import Array

from ..errors import InputError
from ..outputs.text import for_figure

LEAST_HALOS = 10


class Branches(NamedTuple):
    """Main branches that end at many times."""

    histories: Histories
    cosmology: Cosmology
    particle_mass: float


@dataclass
class NBody:
    """Each entry is under its label. Masses and concentrations are virial."""

    halos: dict[str, dict[str, Array]] = field(default_factory=dict)
    branches: dict[str, tuple[MainBranches, Cosmology]] = field(default_factory=dict)
    published: dict[str, Branches] = field(default_factory=dict)
    spins: dict[str, SpinDistribution] = field(default_factory=dict)
    histograms: dict[str, Target] = field(default_factory=dict)

    @classmethod
    def read(cls, files: Sequence[TargetSettings], target: TargetSettings) -> "NBody":
        """These files, and the target too if it is a catalogue."""
        found = cls()
        for settings in dict.fromkeys([*files, *[target] * (source_kind(target) != "histogram")]):
            try:
                found._add(settings)
            except DataError as error:
                section = "target." if settings is target else "nbody."
                raise InputError(re.sub(r"(?<= )target\.(?=\w)", section, str(error))) from None
        return found

    def _add(self, settings: TargetSettings) -> None:
        path = find_histories(settings)[0] if settings.source == "vsmdpl" else locate(settings)
        if is_florah(path):
            facts = Facts(str(path), settings)
            histories, cosmology = read_histories(path, facts)
            facts.require("particle_mass")
            label = for_figure(facts.identity["label"])
            self.published[label] = Branches(histories, cosmology, facts.get("particle_mass"))
            return
        kind = source_kind(settings)
        name, stem = for_figure(path.name), for_figure(path.stem)
        if kind == "spins":
            label = "Bett et al. (2007)" if stem.startswith("bett2007") else stem
            self.spins[label] = read_spin_distribution(path)
        elif kind == "histogram":
            self.histograms[stem] = _high_mass_histogram(settings)
        else:
            settings = settings.model_copy(update={"mass_definition": "vir"})
            facts = open_catalogue(settings).facts
            label = name + (f", $z = {facts.get('redshift'):.2g}$" if facts.get("redshift") else "")
            self.halos[label] = read_halos(settings)
            if kind == "trees":
                self.branches[name] = read_main_branches(settings), facts.expansion()

    def with_column(self, name: str, least_mass: float) -> dict[str, dict[str, Array]]:
        """Each catalogue that has this column, cut at `least_mass` unless that leaves too few halos."""
        result = {}
        for label, halos in self.halos.items():
            if name in halos:
                chosen, note = choose(halos["mass"], least_mass)
                result[label + note] = {key: column[chosen & (halos[name] > 0)] for key, column in halos.items()}
        return result


def choose(mass: Array, least_mass: float) -> tuple[Array, str]:
    """Which halos to show, and what to add to their label."""
    heavy = mass > least_mass
    return (heavy, "") if heavy.sum() >= LEAST_HALOS else (np.isfinite(mass), ", all masses")


def _high_mass_histogram(settings: TargetSettings) -> Target:
    """Only its counts are used, so what a fit would ask for is taken to be MultiDark's."""
    defaults = {"mass_definition": "vir", "cosmology": {key: getattr(MULTIDARK, key) for key in COSMOLOGY_KEYS}}
    given = settings.model_dump(exclude_unset=True)
    target = load_target(TargetSettings.model_validate({"noise": "none", "relaxation_time": 0.0} | defaults | given))
    if target.mass_definition != "vir" or target.redshift > 0.1 or target.mass_bins[-1, 0] < 14.5:
        raise InputError(
            f"{settings.source}: a histogram serves only the high-mass figure, which needs virial masses over "
            "10^14.5 Msun at z = 0. Give other histograms as --target."
        )
    return target
