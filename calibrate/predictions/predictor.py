"""Halos from a calibrated model, in any cosmology: at given parameters, or over a run's posterior."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from halocal.data.load import alter_cosmology
from halocal.data.settings import NOISE_AMPLITUDES
from halocal.model import Cosmology
from halocal.model.noise import concentration_noise, mass_noise, measured_spin
from halocal.model.parameters import Values

from ..config.loading import Settings, Source, load_config
from ..errors import InputError
from .calibration import fitted_cosmology, load_calibration
from .growing import Grower
from .measures import Measures, final_halos, main_branches
from .table import Table

BAND = 0.15865, 0.84135
REDSHIFTS = tuple(step / 4 for step in range(21))


class Predictor:
    """A model with its parameters. `source` is a preset, a TOML file, a `Config` or a converged run's folder.

    For a run, values are at the posterior mean, and the columns NAME_low and NAME_high hold a 68% band from
    `draws` posterior draws on the same trees. `parameters` overrides values either way. `cosmology` is a
    `Cosmology`, or keys of `[target.cosmology]` to change; by default it is the first target's.
    """

    def __init__(
        self,
        source: Source = "quick",
        parameters: Values | None = None,
        *,
        cosmology: Cosmology | Mapping[str, Any] | None = None,
        settings: Settings = None,
        draws: int = 32,
        threads: int | None = None,
    ) -> None:
        self._calibration = load_calibration(source, parameters, settings, draws)
        if not isinstance(cosmology, Cosmology):
            changes = {f"target.cosmology.{key}": value for key, value in (cosmology or {}).items()}
            given = load_config(settings=changes).target.cosmology
            cosmology = alter_cosmology(fitted_cosmology(source, settings), given)
        self.cosmology, self._threads = cosmology, threads

    @property
    def _grower(self) -> Grower:
        return Grower(self._calibration, self.cosmology, self._threads)

    def catalogue(
        self,
        mass: ArrayLike | None = None,
        count: int = 1000,
        *,
        mass_range: tuple[float, float] | None = None,
        redshift: float = 0.0,
        definition: str = "vir",
        particle_mass: float | None = None,
        noise: str = "rockstar",
    ) -> Table:
        """`count` halos near each `mass`, or `count` from the mass function over `mass_range`, all in Msun.

        With a `particle_mass`, they have the errors of an N-body measurement, of the kind that `noise` names.
        """
        roots = self._grower.roots(mass, count, mass_range, redshift, definition)
        found = self._grower.measure(roots, partial(final_halos, definition=definition, spin=True))
        del found["log_weight"]
        if particle_mass is not None:
            self._add_noise(found, particle_mass, noise, redshift, definition)
        return Table({"halo": np.arange(len(roots)), "redshift": redshift} | _banded(found, definition))

    def histories(
        self,
        mass: ArrayLike | None = None,
        count: int = 100,
        *,
        mass_range: tuple[float, float] | None = None,
        redshifts: ArrayLike = REDSHIFTS,
        definition: str = "vir",
    ) -> Table:
        """Main branches of halos chosen at the lowest of `redshifts`: a row for each halo and redshift."""
        grid = np.unique(np.array(redshifts, float))
        if not (grid.size and grid[-1] <= 1000):
            raise InputError(f"Redshifts {grid.tolist()} are not usable. Give one or more, from 0 to 1000.")
        roots = self._grower.roots(mass, count, mass_range, grid[0], definition, grid.size)
        found = self._grower.measure(roots, partial(main_branches, definition=definition, redshifts=grid))
        del found["log_weight"]
        table = Table({"halo": np.arange(len(roots))[:, None], "redshift": grid} | _banded(found, definition))
        resolved = np.isfinite(table["mass"])
        return Table({name: column[resolved] for name, column in table.items()})

    def relation(self, mass: ArrayLike, count: int = 2000, *, redshift: float = 0.0, definition: str = "vir") -> Table:
        """Concentration against mass, from `count` halos at each mass, in Msun."""
        roots = self._grower.roots(mass, count, None, redshift, definition)
        found = self._grower.measure(roots, partial(final_halos, definition=definition, spin=False))
        found = {name: values.reshape(len(values), -1, count) for name, values in found.items()}
        concentration, weight = found["concentration"], np.exp(found["log_weight"])
        average = partial(np.average, axis=-1, weights=weight)
        mean = average(np.log10(concentration))
        scatter = np.sqrt(average((np.log10(concentration) - mean[..., None]) ** 2))
        statistics = {
            "mean_concentration": average(concentration),
            "median_concentration": np.quantile(concentration, 0.5, axis=-1, weights=weight, method="inverted_cdf"),
            "mean_log10_concentration": mean,
            "scatter": scatter,
        }
        sample = {"mean_mass": found["mass"][0].mean(axis=-1), "tree_error": scatter[0] / np.sqrt(count)}
        return Table({"mass": np.ravel(mass), "redshift": redshift} | _banded(statistics, definition) | sample)

    def _add_noise(self, halos: Measures, particle_mass: float, noise: str, redshift: float, definition: str) -> None:
        """One deviate moves a halo's mass, concentration and spin, as all follow from its count of particles."""
        amplitude = NOISE_AMPLITUDES.get(noise)
        if amplitude is None or not 0 < particle_mass < halos["mass"].min():
            raise InputError(
                f"Noise {noise!r} with a particle mass of {particle_mass:g} is not usable. "
                "Give coco or rockstar, and a particle mass in Msun below that of every halo."
            )
        cosmology, seed = self.cosmology, [self._calibration.seed, 3]
        density = cosmology.halo_density(redshift, "200c") / cosmology.halo_density(redshift, definition)
        for mass, concentration, radius, spin in zip(*(halos[name] for name in _MEASURED), strict=True):
            random, particles = np.random.default_rng(seed), mass / particle_mass
            deviate = random.standard_normal(mass.size)
            concentration_200c, growth = self._calibration.model.profile.convert(concentration, density)
            concentration *= 10 ** (deviate * concentration_noise(concentration_200c, growth * particles, amplitude))
            mass *= np.exp(deviate * mass_noise(particles))
            radius[:] = cosmology.halo_radius(mass, redshift, definition) / concentration
            spin[:] = measured_spin(spin, particles, deviate, random)


_MEASURED = "mass", "concentration", "scale_radius", "spin"


def _banded(found: Measures, definition: str) -> dict[str, Any]:
    """Columns from arrays whose first axis is the central point, then any posterior draws."""
    columns: dict[str, Any] = {"mass_definition": definition}
    for name, values in found.items():
        columns[name] = values[0]
        if len(values) > 1:
            columns[f"{name}_low"], columns[f"{name}_high"] = np.quantile(values[1:], BAND, axis=0)
    return columns
