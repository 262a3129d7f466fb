"""Training an emulator: trees are grown at some thousands of masses, redshifts and cosmologies, and fitted."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from rich.console import Console
from rich.progress import Progress
from scipy.special import expit, ndtri
from threadpoolctl import threadpool_limits

from halocal.model import COCO, ConcentrationModel, Cosmology, ModelError, Trees
from halocal.model.arrays import Array
from halocal.model.parameters import Values
from halocal.model.scatter import MEASURES, Scatter, as_measured
from halocal.model.trees.roots import Roots

from ..calibrated import PRESET
from ..calibration import Calibration
from ..growing import Grower
from ..measures import Measures, traits_at, traits_of_roots
from ..selection import RAREST, passing_share, relaxation_time, select
from .design import Design, Domain, draw_design
from .features import features, lateness
from .network import Network

LEVELS = np.array([-2.4, -1.7, -1.0, 0.0, 1.0, 1.7, 2.4])  # of the quantiles, as normal deviates
BAND_LEVELS = np.array([-2.0, 0.0, 2.0])
MEDIAN = LEVELS.size // 2
LEAST_SHARE = RAREST / 3  # is added to the share of halos that are relaxed, so that its logarithm levels off
RARE = np.log10(RAREST + LEAST_SHARE)

COSMOLOGIES = 300
EFFORT = 3000  # at each point, in units of the cost of judging one candidate for relaxation
TREE_COST, BRANCH_COST = 40, 3  # of a whole tree and of a main branch, in those units
FEWEST_TREES = 32
CHOICE = 4  # candidates for each whole tree, which are spread evenly in formation time
BAND_TREES = 48
UNITS, BAND_UNITS = 24, 10
ERROR_FLOOR, LEAST_SCATTER = 0.001, 0.015  # dex; so that no point weighs too much, by chance or by its many trees
PROBES = 3  # cosmologies in a fingerprint


class Emulator(NamedTuple):
    """Of one calibration and one selection. Everything is of log10 c_vir.

    For each of `MEASURES` in turn, `distribution` gives the median, the standard deviation, and the quantiles at
    `LEVELS` less the median. Last comes log10 of the share of halos that are selected. `band` gives log10 of the
    posterior's standard deviation at `BAND_LEVELS`, for each measure.
    """

    distribution: Network
    band: Network | None
    domain: Domain
    fingerprint: Array


class _Point(NamedTuple):
    grower: Grower
    relaxed: bool
    stream: tuple[int, ...]
    mass: float  # virial, in Msun
    redshift: float


def is_scale_free(calibration: Calibration) -> bool:
    """Whether the model is known to have no scale of mass or length of its own."""
    return calibration.model_name == PRESET and not calibration.environment


def train(
    grower: Grower, relaxed: bool, like: Cosmology | None, progress: bool, cosmologies: int | None = None
) -> Emulator:
    """`like` is a cosmology that it must cover. The grower's own is not used."""
    calibration = grower.calibration
    has_band = len(calibration.points) > 1

    def sample(number: int) -> tuple[Design, Array, Array, Array | None]:
        design, inputs, points = _points(grower, relaxed, like, number)
        efforts = EFFORT * (0.2 + expit(-lateness(*design)))  # halos that grow quickly are much alike
        found = np.array([_distribution(point, effort) for point, effort in zip(points, efforts, strict=True)])
        return design, inputs, found, _band(points[0]) if has_band else None

    designs, inputs, found, bands = zip(*_sampled(grower, sample, cosmologies or COSMOLOGIES, progress), strict=True)
    error, outputs = np.hsplit(np.concatenate(found), [1])
    scale = np.append(np.tile([1.4, 2.0, *(2 + 2 * np.abs(LEVELS))], len(MEASURES)), 100.0)
    with threadpool_limits(1):
        distribution = Network.fit(np.concatenate(inputs), outputs, error[:, 0], scale, UNITS)
        band = None
        if has_band:
            first = np.array([rows[0] for rows in inputs])
            band = Network.fit(first, np.array(bands), np.full(len(first), 0.03), np.ones(len(bands[0])), BAND_UNITS)
    return Emulator(distribution, band, Domain.of(list(designs), like), fingerprint(calibration, relaxed))


def fingerprint(calibration: Calibration, relaxed: bool) -> Array:
    """(point, number): what a few seeded trees give. It changes with whatever would change a training."""
    rows = []
    for number in range(PROBES):
        _, inputs, points = _points(Grower(calibration, COCO), relaxed, None, number)
        band = np.zeros((len(points), len(MEASURES) * BAND_LEVELS.size))
        if len(calibration.points) > 1:
            band[0] = 10 ** _band(points[0])
        rows.append(np.hstack([inputs, [_distribution(point, 0) for point in points], band]))
    return np.concatenate(rows)


def _sampled(grower: Grower, sample: Callable[[int], tuple], count: int, progress: bool) -> list[tuple]:
    console = Console(stderr=True, quiet=not progress)
    with Progress(console=console, disable=not progress, redirect_stdout=False, redirect_stderr=False) as bar:
        task = bar.add_task("Growing trees", total=count)

        def counted(number: int) -> tuple:
            found = sample(number)
            bar.advance(task)
            return found

        return grower.map(counted, range(count))


def _points(grower: Grower, relaxed: bool, like: Cosmology | None, number: int) -> tuple[Design, Array, list[_Point]]:
    """One cosmology of the training set, the features of its points, and those."""
    scale_free = is_scale_free(grower.calibration)
    design = draw_design(number, like, grower.calibration.resolution, scale_free)
    grower = replace(grower, cosmology=design.cosmology)
    halos = zip(design.mass.tolist(), design.redshift.tolist(), strict=True)
    points = [_Point(grower, relaxed, (6, number, index), *halo) for index, halo in enumerate(halos)]
    return design, features(*design, scale_free), points


def _candidates(point: _Point, size: int, batch: int) -> Roots:
    stream = *point.stream, batch + 1
    return point.grower.unchecked_roots(np.array([point.mass]), size, False, point.redshift, stream=stream)


def _least_time(point: _Point) -> float:
    return float(relaxation_time(point.grower.cosmology, point.redshift)) if point.relaxed else 0.0


def _log_concentration(
    model: ConcentrationModel, trees: Trees, values: Values, walked: Array | None = None
) -> Measures:
    found = np.asarray(model.concentration(trees, trees.root_nodes, values) if walked is None else walked, float)
    if not np.all(np.isfinite(found) & (found > 0)):
        raise ModelError(
            f"The model gives a concentration that is not a positive number, at {trees.mass[0]:.2g} Msun and "
            f"z = {trees.forest.roots.redshift:g}. An emulator needs one everywhere. Use Predictor.relation."
        )
    return {"log_concentration": np.log10(found)} | traits_of_roots(trees)


def _distribution(point: _Point, effort: float) -> Array:
    """The error of the median, and then the outputs of `Emulator.distribution`."""
    grower = replace(point.grower, calibration=point.grower.calibration.central())
    model, (values,) = grower.calibration.model, grower.calibration.points
    candidates, least_time = partial(_candidates, point), _least_time(point)
    expected = max(passing_share(candidates(128, -1), values, least_time), RAREST) if point.relaxed else 1.0
    is_whole = not getattr(model, "main_branch_share", 0)
    choice = max(round(CHOICE * np.sqrt(expected)), 1) if is_whole else 1
    count = max(round(effort / ((TREE_COST if is_whole else BRANCH_COST) + choice / expected)), FEWEST_TREES)
    if point.relaxed or choice > 1:
        roots, share = select(candidates, count, values, least_time, choice)
    else:
        roots, share = candidates(count, 0), 1.0
    measured = grower.measure_on_this_thread(roots, _log_concentration)
    found, traits = measured["log_concentration"][0], traits_at(measured, 0)
    error = np.hypot(np.hypot(found.std(), LEAST_SCATTER) / np.sqrt(count), ERROR_FLOOR)
    summaries = [summary(model.scatter(found, traits, values, measure, point.relaxed)) for measure in MEASURES]
    return np.concatenate([[error], *summaries, [np.log10(share + LEAST_SHARE)]])


def summary(halos: Scatter) -> Array:
    """The median, the standard deviation and the quantiles less the median, of all these halos' distributions."""
    deviation = np.sqrt(halos.variance.mean() + halos.mean.var(ddof=1))
    unfloored = halos._replace(floor=np.zeros(()))  # halos pile up at a floor, so it is applied afterwards
    grid = np.linspace(unfloored.at_deviate(-2.5).min(), unfloored.at_deviate(2.5).max() + 1e-9, 50)
    deviates = ndtri(unfloored.cdf(grid[:, None]).mean(axis=1).clip(1e-3, 1 - 1e-3))
    quantiles = as_measured(np.interp(LEVELS, deviates, grid), halos.floor[0])
    return np.array([quantiles[MEDIAN], deviation, *(quantiles - quantiles[MEDIAN])])


def _band(point: _Point) -> Array:
    """The outputs of `Emulator.band`: from how each posterior draw moves the same trees' median and scatter."""
    model, points = point.grower.calibration.model, point.grower.calibration.points
    roots = select(partial(_candidates, point), BAND_TREES, points[0], _least_time(point)).roots
    found = point.grower.measure_on_this_thread(roots, _log_concentration, walked=True)
    average = partial(np.average, axis=1, weights=np.exp(found["log_weight"]), keepdims=True)
    widths = []
    for measure in MEASURES:
        scatters = [
            model.scatter(found["log_concentration"][index], traits_at(found, index), values, measure, point.relaxed)
            for index, values in enumerate(points)
        ]
        halos = Scatter(*np.stack(scatters, axis=1))
        deviation = np.sqrt(average(halos.variance + (halos.mean - average(halos.mean)) ** 2))
        widths.append((average(halos.median) + BAND_LEVELS * deviation)[1:].std(axis=0, ddof=1))
    return np.log10(np.concatenate(widths) + 1e-6)
