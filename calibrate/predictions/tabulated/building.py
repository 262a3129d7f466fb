"""Making a table: trees are grown at some hundreds of masses and redshifts, and a smooth surface is fitted to them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from rich.console import Console
from rich.progress import Progress
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

from halocal.model import ConcentrationModel, Cosmology, ModelError, Trees
from halocal.model.arrays import Array
from halocal.model.parameters import Values
from halocal.model.trees.roots import Roots

from ...errors import InputError
from ..growing import Grower
from ..measures import Measures
from ..quantities import MASS_RANGE
from ..selection import RAREST, passing_share, relaxation_time, select
from .smoothing import Smoother, lateness
from .surface import LEVELS, MEDIAN, Grid, grid_points

REDSHIFTS = 0.0, 0.25, 0.6, 1.0, 1.6, 2.4, 3.5, 5.0, 7.0, 10.0, 15.0, 22.0, 30.0
MASS_STEP = 0.25  # dex
EFFORT = 480  # trees at each point where halos are common
FEWEST_TREES = 24
CHOICE = 4  # candidates for each tree, which are spread evenly in formation time
CANDIDATE_COST = 0.03  # as a share of a tree's
NONE_RELAXED = 1.3  # the lateness beyond which a third of the points will do, as the relation is flat there
BAND_TREES, BAND_STRIDE = 32, 4


class _Point(NamedTuple):
    number: int
    mass: float  # virial, in Msun
    redshift: float
    effort: float  # in trees


def build_distribution(grower: Grower, relaxed: bool, progress: bool) -> Grid:
    """Quantiles and scatter of log10 c_vir at the central parameters, and log10 of the share of halos selected."""
    ends = _mass_range(grower)
    points = _points(grower.cosmology, ends)
    found = _sample(grower, partial(_distribution, grower, relaxed), points, "concentrations", progress)
    count, share, scatter, quantiles = found[:, 0], found[:, 1], found[:, 2], found[:, 3:]
    with threadpool_limits(1):
        smooth = _smoother(grower.cosmology, points, ends)
        median = smooth(quantiles[:, [MEDIAN]], count)
        spread = smooth(np.column_stack([quantiles - quantiles[:, [MEDIAN]], scatter]), count)
        log_share = smooth(np.log10(np.maximum(share, RAREST / 3))[:, None], count)
    return Grid.of(ends, np.column_stack([median + spread[:, :-1], spread[:, -1], log_share]))


def build_band(grower: Grower, relaxed: bool, progress: bool) -> Grid:
    """Over the posterior draws, the covariance of the mean and the scatter of log10 c_vir, as its three entries."""
    ends = _mass_range(grower)
    points = _points(grower.cosmology, ends)[::BAND_STRIDE]
    found = _sample(grower, partial(_shifts, grower, relaxed), points, "the posterior band", progress)
    with threadpool_limits(1):
        smooth = _smoother(grower.cosmology, points, ends)
        shifts = [smooth(found[:, kind], np.ones(len(points))) for kind in (0, 1)]
    mean, scatter = (shift - shift.mean(axis=1, keepdims=True) for shift in shifts)
    products = np.array([mean**2, mean * scatter, scatter**2])
    return Grid.of(ends, products.sum(axis=-1).T / (mean.shape[1] - 1))


def _mass_range(grower: Grower) -> tuple[float, float]:
    """The log10 masses for which the spectrum makes halos, and is tabulated far enough to grow their trees."""
    cosmology = grower.cosmology
    lightest = max(MASS_RANGE[0], cosmology.lightest_halo_mass(), 1 / grower.calibration.resolution)
    usable = []
    for log_mass in np.linspace(np.log10(lightest), np.log10(MASS_RANGE[1]), 281):
        try:
            cosmology.require_spectrum_for(grower.calibration.resolution * 10**log_mass, 10**log_mass)
            usable.append(float(log_mass))
        except ModelError:
            continue
    if not usable or usable[-1] - usable[0] < 1:
        raise InputError("The power spectrum covers under a decade of halo masses. Extend its table at both ends.")
    return usable[0], usable[-1]


def _points(cosmology: Cosmology, ends: tuple[float, float]) -> list[_Point]:
    """Most trees go where halos are: the effort falls at high redshift, and at peaks that no volume holds."""
    edges = np.linspace(*ends, max(round((ends[1] - ends[0]) / MASS_STEP), 28) + 1)
    points: list[_Point] = []
    for row, redshift in enumerate(REDSHIFTS):
        masses = np.clip(10 ** ((edges[1:] + edges[:-1]) / 2 if row % 2 else edges), None, MASS_RANGE[1])
        common = 1 / (1 + (cosmology.peak_height(masses, redshift) / 7) ** 2) / (1 + (redshift / 12) ** 2)
        efforts = EFFORT * common * np.where(masses < 1e6, 0.6, 1) * (2 if row == 0 else 1)
        kept = (lateness(cosmology, masses, redshift) < NONE_RELAXED) | ((np.arange(masses.size) + row) % 3 == 0)
        kept[[0, -1]] = True
        for mass, effort in zip(masses[kept].tolist(), efforts[kept].tolist(), strict=True):
            points.append(_Point(len(points), mass, redshift, effort))
    return points


def _sample(
    grower: Grower, measure: Callable[[_Point], Array], points: Sequence[_Point], what: str, progress: bool
) -> Array:
    console = Console(stderr=True, quiet=not progress)
    console.print(f"Tabulating {what} for this model and cosmology. The table is kept for later calls.", soft_wrap=True)
    with Progress(console=console, disable=not progress, redirect_stdout=False, redirect_stderr=False) as bar:
        task = bar.add_task("Growing trees", total=len(points))

        def counted(point: _Point) -> Array:
            found = measure(point)
            bar.advance(task)
            return found

        return np.array(grower.map(counted, points))


def _smoother(cosmology: Cosmology, points: Sequence[_Point], ends: tuple[float, float]) -> Smoother:
    sampled = np.array([point.mass for point in points]), np.array([point.redshift for point in points])
    mass, redshift = grid_points(ends)
    return Smoother.between(cosmology, sampled, (mass.ravel(), redshift.ravel()))


def _candidates(grower: Grower, point: _Point, size: int, batch: int) -> Roots:
    stream = 6, point.number, batch + 1
    return grower.unchecked_roots(np.array([point.mass]), size, False, point.redshift, stream=stream)


def _least_time(grower: Grower, relaxed: bool, point: _Point) -> float:
    return float(relaxation_time(grower.cosmology, point.redshift)) if relaxed else 0.0


def _log_concentration(
    model: ConcentrationModel, trees: Trees, values: Values, walked: Array | None = None
) -> Measures:
    found = np.log10(model.concentration(trees, trees.root_nodes, values) if walked is None else walked)
    if not np.isfinite(found).all():
        raise ModelError(
            f"The model gives a concentration that is not a positive number, at {trees.mass[0]:.2g} Msun and "
            f"z = {trees.forest.roots.redshift:g}. A table needs one everywhere. Use Predictor.relation."
        )
    return {"log_concentration": found}


def _distribution(grower: Grower, relaxed: bool, point: _Point) -> Array:
    """The number of trees, the share selected, the scatter, and the quantiles."""
    values = grower.calibration.points[0]
    candidates = partial(_candidates, grower, point)
    least_time = _least_time(grower, relaxed, point)
    expected = max(passing_share(candidates(256, -1), values, least_time), RAREST) if relaxed else 1.0
    choice = max(round(CHOICE * np.sqrt(expected)), 1)
    count = max(round(point.effort / (1 + CANDIDATE_COST * choice / expected) ** 0.7), FEWEST_TREES)
    roots, share = select(candidates, count, values, least_time, choice)
    found = grower.measure_on_this_thread(roots, _log_concentration)["log_concentration"][0]
    added = values["added_scatter"]
    return np.array([count, share, np.hypot(found.std(ddof=1), added), *_quantiles(found, added)])


def _quantiles(sample: Array, added: float) -> Array:
    """At `LEVELS`, once a normal scatter of this width is added: by convolution, which brings no noise."""
    if added < 0.005:
        return np.quantile(sample, ndtr(LEVELS), method="normal_unbiased")
    step = added / 40
    edges = np.arange(sample.min() - 5 * added, sample.max() + 5 * added, step)
    density = gaussian_filter1d(np.histogram(sample, edges)[0] / sample.size, added / step, mode="constant")
    return np.interp(ndtr(LEVELS), np.cumsum(density), edges[1:])


def _shifts(grower: Grower, relaxed: bool, point: _Point) -> Array:
    """How far each posterior draw moves the mean and the scatter, on the same trees."""
    points = grower.calibration.points
    roots = select(
        partial(_candidates, grower, point), BAND_TREES, points[0], _least_time(grower, relaxed, point)
    ).roots
    found = grower.measure_on_this_thread(roots, _log_concentration, walked=True)
    average = partial(np.average, axis=1, weights=np.exp(found["log_weight"]))
    mean = average(found["log_concentration"])
    variance = average((found["log_concentration"] - mean[:, None]) ** 2)
    scatter = np.sqrt(variance + np.square([values["added_scatter"] for values in points]))
    return np.array([mean[1:] - mean[0], scatter[1:] - scatter[0]])
