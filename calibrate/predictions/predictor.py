"""Halos from a calibrated model, in any cosmology: at given parameters, or over a run's posterior."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from halocal.data import write_trees
from halocal.data.settings import NOISE_AMPLITUDES
from halocal.model.noise import concentration_noise, mass_noise, measured_spin
from halocal.model.parameters import Values
from halocal.model.trees import Trees, date
from halocal.model.trees.forest import grow
from halocal.model.trees.roots import RESOLUTIONS, Roots
from halocal.model.velocities import circular_velocity_peak

from ..config.loading import Settings, Source
from ..config.memory import require_trees
from ..config.names import QUICK, UNIVERSAL
from ..errors import InputError
from .calibration import DRAWS, OwnCosmology, chosen_cosmology, load_calibration
from .growing import Grower, Measure
from .measures import BAND, Measures, final_halos, main_branches
from .provenance import cosmology_text, provenance
from .quantities import (
    checked_definition,
    checked_measure,
    one_count,
    one_number,
    one_redshift,
    plain_numbers,
    plain_redshifts,
)
from .selection import RAREST, joined, relaxation_time
from .table import Table
from .validity import warn_of_range, warn_of_rarity
from .walking.arrays import walk_arrays
from .walking.walk import Request
from .warning import warn

REDSHIFTS = tuple(step / 4 for step in range(21))
NOISE = "rockstar"
_DEFAULT_IN_USE = (
    "No model is named, so this is `quick`: the published model, fitted to COCO's dwarf halos alone, in %s. "
    "For other masses and cosmologies choose `universal`, as `concentration` and `walk` do. "
    "Name either to silence this."
)


class Predictor:
    """A model with its parameters. `source` is a preset, a TOML file, a `Config` or a converged run's folder.

    The default is `quick`, the published model in COCO's cosmology. For other halos than COCO's, choose `universal`.
    For a run or `universal`, values are at the posterior mean, and the columns NAME_low and NAME_high hold a 68%
    band from `draws` posterior draws on the same trees. `parameters` overrides values either way.
    A run's model may be a Python file, which predicting executes. Read it first, if the run is someone else's.

    `cosmology` is a name, a cosmology of halocal, astropy or colossus, or keys of `[target.cosmology]` to change.
    By default it is the first target's, and Planck18 for `universal`. Masses are in Msun, or are astropy quantities.

    The methods give concentrations as they are measured from Vmax, or with `concentration_from="profile"` as a fit
    to the density profile gives them. Only `universal` tells the two apart.
    """

    def __init__(
        self,
        source: Source = QUICK,
        parameters: Values | None = None,
        *,
        cosmology: Any = None,
        settings: Settings = None,
        draws: int = DRAWS,
        threads: int | None = None,
    ) -> None:
        own = OwnCosmology(source, settings)
        self.cosmology = chosen_cosmology(cosmology, settings, own)
        self._calibration = load_calibration(source, parameters, settings, draws, own.used)
        self._threads = threads
        if source is QUICK and self._calibration.model_name != UNIVERSAL:
            logging.getLogger("halocal").warning(_DEFAULT_IN_USE, cosmology_text(self.cosmology))

    def __repr__(self) -> str:
        return f"<Predictor of {self._calibration.name!r}, in {cosmology_text(self.cosmology)}>"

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
        noise: str = NOISE,
        relaxed: bool = False,
        concentration_from: str = "vmax",
    ) -> Table:
        """`count` halos near each `mass`, or `count` from the mass function over `mass_range`.

        Vmax and Rmax are those of the profile that has the halo's mass and concentration.
        With a `particle_mass`, they have the errors of an N-body measurement, of the kind that `noise` names.
        With `relaxed`, all of them formed over 1.25 virial crossing times ago.
        """
        if noise != NOISE and particle_mass is None:
            warn(f"Noise {noise!r} has no effect without a particle mass (--particle-mass), so the halos have none.")
        redshift, definition = one_redshift(redshift), checked_definition(definition)
        measure = checked_measure(concentration_from)
        roots = self._roots(mass, one_count(count), mass_range, redshift, definition, relaxed)
        halos = partial(final_halos, definition=definition, spin=True, measure=measure, relaxed=relaxed)
        found = self._measure(roots, halos, walked=True)
        del found["log_weight"]
        sample = self._sample(measure, relaxed, redshift)
        if particle_mass is not None:
            particle_mass = one_number("particle_mass", particle_mass, "Msun", self.cosmology.h)
            self._add_noise(found, particle_mass, noise, redshift, definition)
            sample |= {"particle_mass": particle_mass, "noise": noise}
        profile, concentration = self._calibration.model.profile, found["concentration"]
        shape = profile.shape(self.cosmology.peak_height(roots.mass, redshift))
        found["vmax"], found["rmax"] = circular_velocity_peak(
            profile, found["mass"], concentration * found["scale_radius"], concentration, shape
        )
        return self._table({"halo": np.arange(len(roots)), "redshift": redshift} | _banded(found, definition), **sample)

    def histories(
        self,
        mass: ArrayLike | None = None,
        count: int = 100,
        *,
        mass_range: tuple[float, float] | None = None,
        redshifts: ArrayLike = REDSHIFTS,
        definition: str = "vir",
        concentration_from: str = "vmax",
    ) -> Table:
        """Main branches of halos chosen at the lowest of `redshifts`: a row for each halo and redshift."""
        grid, definition = np.unique(plain_redshifts("redshifts", redshifts)), checked_definition(definition)
        measure = checked_measure(concentration_from)
        if not (grid.size and grid[-1] <= 1000):
            raise InputError(f"Redshifts {grid.tolist()} are not usable. Give one or more, from 0 to 1000.")
        mass, ends = self._masses("mass", mass), self._masses("mass_range", mass_range)
        roots = self._grower.roots(mass, one_count(count), ends, grid[0], definition, grid.size)
        found = self._measure(roots, partial(main_branches, definition=definition, redshifts=grid, measure=measure))
        del found["log_weight"]
        table = Table({"halo": np.arange(len(roots))[:, None], "redshift": grid} | _banded(found, definition))
        resolved = np.isfinite(table["mass"])
        return self._table({name: column[resolved] for name, column in table.items()}, concentration_from=measure)

    def relation(
        self,
        mass: ArrayLike,
        count: int = 2000,
        *,
        redshift: float = 0.0,
        definition: str = "vir",
        relaxed: bool = False,
        concentration_from: str = "vmax",
    ) -> Table:
        """Concentration against mass, from `count` halos at each mass.

        With `relaxed`, all of them formed over 1.25 virial crossing times ago, and `relaxed_share` is the share of
        halos that do.
        """
        masses, count, redshift = self._masses("mass", mass), one_count(count), one_redshift(redshift)
        definition, measure, sample = checked_definition(definition), checked_measure(concentration_from), {}
        if relaxed:
            selections = self._grower.relaxed(masses, count, None, redshift, definition)
            roots = joined([selection.roots for selection in selections])
            sample["relaxed_share"] = np.array([selection.share for selection in selections])
            warn_of_rarity(sample["relaxed_share"] < RAREST, masses, redshift)
        else:
            roots = self._grower.roots(masses, count, None, redshift, definition)
        halos = partial(final_halos, definition=definition, spin=False, measure=measure, relaxed=relaxed)
        found = self._measure(roots, halos, walked=True, whole=False)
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
        sample = {"mean_mass": found["mass"][0].mean(axis=-1), "tree_error": scatter[0] / np.sqrt(count)} | sample
        columns = {"mass": masses, "redshift": redshift} | _banded(statistics, definition) | sample
        return self._table(columns, **self._sample(measure, relaxed, redshift))

    def trees(
        self,
        mass: ArrayLike | None = None,
        count: int = 100,
        redshift: float = 0.0,
        *,
        mass_range: tuple[float, float] | None = None,
        resolution_mass: float | None = None,
    ) -> Trees:
        """The merger trees of `count` halos of each virial `mass`, or of `count` from the mass function.

        They are those of the halos in `catalogue`, resolved to `trees.resolution` times each halo's mass, unless all
        are to be resolved to one `resolution_mass`, in Msun. With a posterior, they are grown at its mean.
        """
        roots = self._tree_roots(mass, count, redshift, mass_range, resolution_mass)
        require_trees(roots)
        return self._grown(roots)

    def write_trees(
        self,
        path: str | Path,
        mass: ArrayLike | None = None,
        count: int = 100,
        redshift: float = 0.0,
        *,
        mass_range: tuple[float, float] | None = None,
        resolution_mass: float | None = None,
        snapshots: ArrayLike | None = None,
    ) -> Path:
        """Write the same trees as consistent-trees text, a few at a time, so that memory sets no limit on `count`.

        `snapshots` are the redshifts at which halos are listed: by default 100, even in ln a, back to z = 30.
        """
        roots = self._tree_roots(mass, count, redshift, mass_range, resolution_mass)
        blocks = (self._grown(roots[block]) for block in roots.blocks())
        snapshots = None if snapshots is None else plain_redshifts("snapshots", snapshots)
        return write_trees(path, blocks, snapshots, provenance(self._calibration, self.cosmology))

    def walk(
        self,
        mass: ArrayLike,
        redshift: ArrayLike | None = None,
        descendant: ArrayLike | None = None,
        *,
        host: ArrayLike | None = None,
        definition: str = "vir",
        concentration_from: str = "vmax",
        scatter: bool = False,
        band: bool = False,
        repair: bool = True,
    ) -> Table:
        """Concentrations with their intervals, scale radii, Vmax and formation times on your own merger trees.

        Each entry is one halo at one snapshot, and has a row of the table. `descendant` is the index of its
        descendant's row, or -1. `host` is the index of the row that a subhalo lies in, or -1; a mass of 0 also marks
        a subhalo. A subhalo keeps the values that it last had as a host, and has NaN if it never was one.

        Without `descendant`, `mass` holds main branches (halo, snapshot), with NaN or 0 where there is no halo, and
        `redshift` those of the snapshots. Each column can then be reshaped as `mass` is. For files see `walk_trees`.

        `repair` mends swaps of a central and its satellite, and spikes and dips in mass. `scatter` draws each branch
        from the model's scatter, in place of the median. `band` adds the posterior's band, for a walk for each draw.
        """
        calibration = self._calibration.with_band() if band else self._calibration.central()
        measure, definition = checked_measure(concentration_from), checked_definition(definition)
        request = Request(calibration, self.cosmology, definition, measure, scatter, repair)
        columns = walk_arrays(request, mass, redshift, descendant, host, self._threads)
        return self._table(columns, concentration_from=measure)

    def _roots(self, mass: Any, count: int, mass_range: Any, redshift: float, definition: str, relaxed: bool) -> Roots:
        request = self._masses("mass", mass), count, self._masses("mass_range", mass_range), redshift, definition
        if not relaxed:
            return self._grower.roots(*request)
        selections = self._grower.relaxed(*request)
        if min(selection.share for selection in selections) < RAREST:
            raise InputError(
                f"Under 1 in {1 / RAREST:.0f} halos of the highest mass are relaxed at z = {redshift:g}, too few "
                "to make a catalogue of. Ask for a lower mass or redshift, or for all halos."
            )
        return joined([selection.roots for selection in selections])

    def _tree_roots(self, mass: Any, count: int, redshift: float, mass_range: Any, resolution_mass: Any) -> Roots:
        grower, count, redshift, lightest = self._grower, one_count(count), one_redshift(redshift), np.inf
        mass, ends = self._masses("mass", mass), self._masses("mass_range", mass_range)
        if resolution_mass is not None:
            masses, (finest, coarsest) = grower.checked(mass, count, ends, redshift), RESOLUTIONS
            lightest = one_number("resolution_mass", resolution_mass, "Msun", self.cosmology.h)
            if not finest * masses.max() <= lightest <= coarsest * masses.min():
                raise InputError(
                    f"A resolution mass of {lightest:g} Msun does not suit these halos. "
                    f"Give one from {finest:g} of the heaviest to {coarsest:g} of the lightest."
                )
            grower = replace(grower, calibration=replace(self._calibration, resolution=coarsest))
        roots = grower.roots(mass, count, ends, redshift, "vir", max_resolution_mass=lightest)
        warn_of_range(self._calibration, self.cosmology, np.unique(roots.mass), np.array(redshift))
        return roots

    def _grown(self, roots: Roots) -> Trees:
        values = self._calibration.points[0]
        return date(grow(roots, values["gamma1"]), values)

    def _table(self, columns: Mapping[str, Any], **sample: Any) -> Table:
        return Table(columns, provenance(self._calibration, self.cosmology, **sample))

    def _sample(self, measure: str, relaxed: bool, redshift: float) -> dict[str, Any]:
        """How the halos were measured and chosen, under the names that a target has for it."""
        cut = {"relaxation_time": float(relaxation_time(self.cosmology, redshift))} if relaxed else {}
        return {"concentration_from": measure, **cut}

    def _masses(self, name: str, given: ArrayLike | None) -> Any:
        return None if given is None else plain_numbers(name, given, "Msun", self.cosmology.h).ravel()

    def _measure(self, roots: Roots, measure: Measure, walked: bool = False, whole: bool = True) -> Measures:
        warn_of_range(self._calibration, self.cosmology, np.unique(roots.mass), np.array(roots.redshift))
        return self._grower.measure(roots, measure, walked, whole)

    def _add_noise(self, halos: Measures, particle_mass: float, noise: str, redshift: float, definition: str) -> None:
        """One deviate moves a halo's mass, concentration and spin, as all follow from its count of particles."""
        amplitude = NOISE_AMPLITUDES.get(noise)
        if amplitude is None or not 0 < particle_mass < halos["mass"].min():
            raise InputError(
                f"Noise {noise!r} with a particle mass of {particle_mass:g} is not usable. "
                "Give coco, poisson or rockstar, and a particle mass in Msun below that of every halo."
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
