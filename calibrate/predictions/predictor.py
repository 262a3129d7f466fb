"""Halos from a calibrated model, in any cosmology: at given parameters, or over a run's posterior."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from halocal.chains.launcher import fair_threads
from halocal.chains.pool import Pool
from halocal.data.load import alter_cosmology
from halocal.data.settings import NOISE_AMPLITUDES
from halocal.model import ConcentrationModel, Cosmology, Trees
from halocal.model.forest import grow
from halocal.model.leaves import typical_virial_mass
from halocal.model.noise import concentration_noise, mass_noise, measured_spin
from halocal.model.parameters import Values
from halocal.model.registry import blamed
from halocal.model.roots import Roots, draw_roots, roots_at
from halocal.model.trees import date

from ..config.loading import Settings, Source, load_config, load_targets
from ..config.memory import require_rows
from ..config.space import Space
from ..errors import InputError
from ..store.result import status
from .measures import Measures, final_halos, main_branches
from .table import Table

BAND = 0.15865, 0.84135
REDSHIFTS = tuple(step / 4 for step in range(21))
Measure = Callable[[ConcentrationModel, Trees, Values], Measures]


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
        is_run = isinstance(source, str | Path) and Path(source).is_dir()
        result = status(str(source)) if is_run else None
        space = Space(load_config(result.stored.config if result else source, settings=settings))
        self._config, self._model, self._threads = space.config, space.model, threads
        self._points = [space.central(parameters)]
        if result:
            if not result.converged:
                raise InputError(f"{source} has not converged. Finish it with `halocal resume {source}`.")
            if draws < 2:
                raise InputError(f"A band cannot be made from {draws} draws. Ask for 2 or more.")
            if refused := [key for key in settings or {} if not key.startswith(("seed", "trees.resolution"))]:
                raise InputError(f"{refused[0]} belongs to the fit in {source}. Use --param or --cosmology instead.")
            rows = np.column_stack([own.ravel() for own in result.draws.values()])
            rows = np.vstack([rows.mean(axis=0), np.random.default_rng(self._config.seed).permutation(rows)[:draws]])
            drawn = [dict(zip(result.draws, row, strict=True)) for row in rows.tolist()]
            self._points = [space.central(own | dict(parameters or {})) for own in drawn]
        if not isinstance(cosmology, Cosmology):
            changes = {f"target.cosmology.{key}": value for key, value in (cosmology or {}).items()}
            given = load_config(settings=changes).target.cosmology
            target = (result.stored.targets if result else load_targets(self._config))[0]
            cosmology = alter_cosmology(target.cosmology, given)
        self.cosmology = cosmology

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
        """`count` halos near each `mass`, or `count` from the mass function over `mass_range`.

        With a `particle_mass`, they have the errors of an N-body measurement, of the kind that `noise` names.
        """
        roots = self._roots(mass, count, mass_range, redshift, definition)
        found = self._measure(roots, partial(final_halos, definition=definition, spin=True))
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
        roots = self._roots(mass, count, mass_range, grid[0], definition, grid.size)
        found = self._measure(roots, partial(main_branches, definition=definition, redshifts=grid))
        del found["log_weight"]
        table = Table({"halo": np.arange(len(roots))[:, None], "redshift": grid} | _banded(found, definition))
        return Table({name: own[np.isfinite(table["mass"])] for name, own in table.items()})

    def relation(self, mass: ArrayLike, count: int = 2000, *, redshift: float = 0.0, definition: str = "vir") -> Table:
        """Concentration against mass, from `count` halos at each mass."""
        roots = self._roots(mass, count, None, redshift, definition)
        found = self._measure(roots, partial(final_halos, definition=definition, spin=False))
        found = {name: own.reshape(len(own), -1, count) for name, own in found.items()}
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

    def _roots(
        self,
        mass: ArrayLike | None,
        count: int,
        mass_range: Sequence[float] | None,
        redshift: float,
        definition: str,
        rows: int = 1,
        max_resolution_mass: float = np.inf,
    ) -> Roots:
        if (mass is None) == (mass_range is None):
            raise InputError("Give either masses (--mass) or a range of them (--mass-range), in Msun.")
        masses = np.ravel(np.array(mass_range if mass is None else mass, float))
        if not (count >= 1 and masses.size and np.all((masses >= 1e3) & (masses <= 1e17))):
            raise InputError(
                f"{count} halos of mass {masses.tolist()[:8]} cannot be made. "
                "Give a count of 1 or more, and masses from 1e3 to 1e17 Msun, not their logarithms."
            )
        if not 0 <= redshift <= 30:
            raise InputError(f"A redshift of {redshift} is out of range. Give one from 0 to 30.")
        require_rows(count * (1 if mass is None else masses.size), rows * len(self._points))
        virial, trees = typical_virial_mass(self.cosmology, masses, redshift, definition), self._config.trees
        options: dict[str, Any] = {"seed": self._config.seed, "environment": trees.environment > 0}
        options |= {"resolution": trees.resolution, "max_resolution_mass": max_resolution_mass}
        if mass is None:
            return draw_roots(self.cosmology, count, tuple(virial), redshift, **options)
        return roots_at(self.cosmology, np.repeat(virial, count), redshift, **options)

    def _measure(self, roots: Roots, measure: Measure) -> Measures:
        """Arrays (point, tree, ...), with each tree's ln weight for that point's γ1."""

        def work(_: None, block: slice) -> Measures:
            forest, found = grow(roots[block], self._points[0]["gamma1"]), []
            for values in self._points:
                trees = date(forest, values)
                with blamed(self._config.model.name):
                    found.append(measure(self._model, trees, values) | {"log_weight": trees.log_weight})
            return {name: np.array([own[name] for own in found]) for name in found[0]}

        with threadpool_limits(1), closing(Pool(self._threads or fair_threads())) as pool:
            blocks = pool.map(work, None, list(roots.blocks()))
        return {name: np.concatenate([own[name] for own in blocks], axis=1) for name in blocks[0]}

    def _add_noise(self, halos: Measures, particle_mass: float, noise: str, redshift: float, definition: str) -> None:
        """One deviate moves a halo's mass, concentration and spin, as all follow from its count of particles."""
        amplitude = NOISE_AMPLITUDES.get(noise)
        if amplitude is None or not 0 < particle_mass < halos["mass"].min():
            raise InputError(
                f"Noise {noise!r} with a particle mass of {particle_mass:g} is not usable. "
                "Give coco or rockstar, and a particle mass in Msun below that of every halo."
            )
        cosmology, seed = self.cosmology, [self._config.seed, 3]
        density = cosmology.halo_density(redshift, "200c") / cosmology.halo_density(redshift, definition)
        for mass, concentration, radius, spin in zip(*(halos[name] for name in _MEASURED), strict=True):
            random, particles = np.random.default_rng(seed), mass / particle_mass
            deviate = random.standard_normal(mass.size)
            concentration_200c, growth = self._model.profile.convert(concentration, density)
            concentration *= 10 ** (deviate * concentration_noise(concentration_200c, growth * particles, amplitude))
            mass *= np.exp(deviate * mass_noise(particles))
            radius[:] = cosmology.halo_radius(mass, redshift, definition) / concentration
            spin[:] = measured_spin(spin, particles, deviate, random)


_MEASURED = "mass", "concentration", "scale_radius", "spin"


def _banded(found: Measures, definition: str) -> dict[str, Any]:
    """Columns from arrays whose first axis is the central point, then any posterior draws."""
    columns: dict[str, Any] = {"mass_definition": definition}
    for name, own in found.items():
        columns[name] = own[0]
        if len(own) > 1:
            columns[f"{name}_low"], columns[f"{name}_high"] = np.quantile(own[1:], BAND, axis=0)
    return columns
