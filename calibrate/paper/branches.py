"""The autocorrelation of scale radii on main branches that end at many times, such as the published ones of VSMDPL.

These are lighter than the paper's halos, so each is given a model tree of its own mass and nearly its own redshift.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from halocal.data.histories.histories import Histories, half_mass_redshift
from halocal.model import Cosmology
from halocal.model.arrays import Array
from halocal.model.trees.links import link

from ..predictions.growing import Grower
from ..predictions.measures import main_branches

LAG_STEP = 0.1
LAGS = LAG_STEP * np.arange(12, -1, -1)  # in ln a, before the end of a branch
GROUPS = 4  # of branches, whose model trees are grown from one redshift


class Tracks(NamedTuple):
    """Arrays (halo, lag), which are NaN where a halo was not seen. Masses and radii are virial."""

    scale: Array
    mass: Array
    scale_radius: Array


def measured_tracks(histories: Histories, cosmology: Cosmology, least_mass: float, relaxation_time: float) -> Tracks:
    """Of the branches that end above `least_mass` and are relaxed. Each lag has the nearest snapshot within it."""
    rows, links = histories.rows, link(histories.rows, cosmology, 0)
    ends = np.flatnonzero(histories.is_candidate & (rows.mass >= least_mass))
    formed = half_mass_redshift(links, ends, cosmology)
    ends = ends[cosmology.age(rows.redshift[ends].clip(0)) - cosmology.age(formed) > relaxation_time]

    chosen, gap = np.full((ends.size, LAGS.size), -1), np.full((ends.size, LAGS.size), LAG_STEP / 2)
    row = ends
    while (row >= 0).any():
        distance = np.abs(np.log((1 + rows.redshift[row]) / (1 + rows.redshift[ends]))[:, None] - LAGS)
        nearer = (distance < gap) & (row >= 0)[:, None]
        chosen, gap = np.where(nearer, row[:, None], chosen), np.where(nearer, distance, gap)
        row = np.where(row >= 0, links.main[row], -1)
    redshift, mass = rows.redshift[chosen].clip(0), np.where(chosen >= 0, rows.mass[chosen], np.nan)
    return Tracks(1 / (1 + redshift), mass, cosmology.halo_radius(mass, redshift) / histories.concentration[chosen])


def model_tracks(grower: Grower, like: Tracks, count: int, relaxation_time: float) -> Tracks:
    """Of the relaxed halos among `count` whose final masses and redshifts are drawn from those of `like`."""
    cosmology, found = grower.cosmology, []
    drawn = np.random.default_rng(grower.calibration.seed).integers(len(like.mass), size=count)
    for stream, group in enumerate(np.array_split(drawn[np.argsort(like.scale[drawn, -1])], GROUPS)):
        scale = np.median(like.scale[group, -1]) * np.exp(-LAGS)
        redshift = 1 / scale - 1
        then = cosmology.redshift_at(np.maximum(cosmology.age(redshift[-1]) - relaxation_time, 0.1))
        roots = grower.unchecked_roots(like.mass[group, -1], 1, False, redshift[-1], stream=(stream,))
        measure = partial(main_branches, definition="vir", redshifts=np.append(redshift, then), measure="profile")
        walked = grower.measure(roots, measure)
        mass, scale_radius = walked["mass"][0], walked["scale_radius"][0]
        relaxed = mass[:, -1] > mass[:, -2] / 2
        found.append((np.tile(scale, (relaxed.sum(), 1)), mass[relaxed, :-1], scale_radius[relaxed, :-1]))
    return Tracks(*map(np.concatenate, zip(*found, strict=True)))
