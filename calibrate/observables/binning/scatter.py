"""A model's own scatter, tabulated against a target's log10 c for the histogram kernel."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from halocal.data import Target
from halocal.model import ConcentrationModel, Profile
from halocal.model.arrays import Array
from halocal.model.parameters import Values
from halocal.model.scatter import Measure

FIRST_KNOT, KNOT_STEP = -0.5, 0.04
KNOTS = FIRST_KNOT + KNOT_STEP * np.arange(81)


class ScatterTable:
    """A model scatters virial concentrations. This carries that over to the target's mass definition."""

    def __init__(self, target: Target, profile: Profile, shape: float) -> None:
        density = target.cosmology.halo_density(target.redshift, target.mass_definition)
        ratio = density / target.cosmology.halo_density(target.redshift)
        self._converted = np.log10(profile.convert(10**KNOTS, ratio, shape)[0])
        self._slope = np.gradient(self._converted, KNOTS)
        self._virial = np.interp(KNOTS, self._converted, KNOTS)
        place = ((self._virial - FIRST_KNOT) / KNOT_STEP).clip(0, KNOTS.size - 1.001)
        self._below, self._across = place.astype(int), place % 1
        self._measure: Measure = "profile" if target.concentration_kind == "profile" else "vmax"
        self._relaxed = target.relaxation_time > 0

    def __call__(self, model: ConcentrationModel, points: Sequence[Values]) -> Array:
        """(point, 2, knot, 4): the shift and the width of the core and of the tail, and then the tail's share."""
        sample = type(model), model.profile.name, self._measure, self._relaxed
        fields = np.array([_at_knots(*sample, tuple(values.items())) for values in points])
        table = np.zeros((len(points), 2, KNOTS.size, 4), np.float32)
        if not fields.any():
            return table
        fields = fields[..., self._below] * (1 - self._across) + fields[..., self._below + 1] * self._across
        means = self._virial + fields[:, [0, 2]]
        shifts = np.interp(means, KNOTS, self._converted) - np.interp(self._virial, KNOTS, self._converted)
        widths = fields[:, [1, 3]] * np.interp(means, KNOTS, self._slope)
        table[:, 0, :, 0::2], table[:, 0, :, 1::2] = shifts.swapaxes(1, 2), widths.swapaxes(1, 2)
        table[:, 1, :, 0] = fields[:, 4]
        return table


@lru_cache(maxsize=1024)
def _at_knots(
    model: type[ConcentrationModel], profile: str, measure: Measure, relaxed: bool, values: tuple[tuple[str, float]]
) -> Array:
    """It is kept, since a fit may have a hundred targets that ask for the same."""
    core_mean, core_width, tail_mean, tail_width, share = model(profile).scatter(KNOTS, dict(values), measure, relaxed)
    return np.array([core_mean - KNOTS, core_width, tail_mean - KNOTS, tail_width, share])
