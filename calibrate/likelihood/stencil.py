"""The terms of an expansion, and the points at which the trees are walked to fix them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np

from halocal.model.arrays import Array
from halocal.model.parameters import Values

# The term with powers (i, j, ...) brings the point (NODES[i], NODES[j], ...), so that there are as many
# points as terms, and the interpolation is well conditioned (Leja points).
NODES = np.array([0.0, 1.0, -1.0, 0.577, -0.659])
TRUSTED_STEPS = 1.2  # beyond this, terms go on along their tangents: far out, a quartic invents fits that are not there
FAR_STEPS = 2.5
STRAY_SHARE = 0.02  # of a posterior's draws, that may lie far out
FENCE_WIDTH = 0.02  # of the range that it encloses
NO_KNOT = -1

Columns = Mapping[str, Array]  # the values of each parameter, at several points


@dataclass(frozen=True)
class Stencil:
    """Where to expand, how far to step in each parameter, and which terms to keep.

    Every parameter with a step has a linear and a square term. `products` adds others, each as the names that it
    multiplies, and with each come all its factors. `pruning` is that of `Walker.walk`. `fences` hold parameters to
    the range outside which the direct path has found no posterior, though the polynomial might invent one.

    A parameter that no polynomial follows has no step, and is tabulated along a `track`. The track's first entry
    gives that parameter's knots, and the rest give other parameters' centres at each knot, so it can follow a ridge.
    The polynomial is made at the knot that `centre` lies on. Each other knot adds a constant and a slope in those
    parameters, and these fade linearly towards the knots on either side.
    """

    centre: dict[str, float]
    steps: dict[str, float]
    products: list[list[str]]
    pruning: float = 0.0
    fences: dict[str, list[float]] = field(default_factory=dict)
    track: dict[str, list[float]] = field(default_factory=dict)

    @cached_property
    def powers(self) -> Array:
        """(term, parameter), with the constant first."""
        return np.array([powers for _, powers in self._layout], int).reshape(len(self._layout), len(self.steps))

    @cached_property
    def _knot_of_term(self) -> Array:
        return np.array([knot for knot, _ in self._layout])

    @cached_property
    def _layout(self) -> list[tuple[int, tuple[int, ...]]]:
        """Each term's knot and powers."""
        terms = [[], *([name, name] for name in self.steps), *self.products]
        factors = {factor for term in terms for size in range(len(term) + 1) for factor in combinations(term, size)}
        layout = [(NO_KNOT, factor) for factor in factors]
        if self.track:
            rough, *others = self.track
            knots = [index for index, value in enumerate(self.track[rough]) if value != self.centre[rough]]
            layout += [(knot, factor) for knot in knots for factor in [(), *((name,) for name in others)]]
        return sorted({(knot, tuple(factor.count(name) for name in self.steps)) for knot, factor in layout})

    @cached_property
    def _factors(self) -> Array:
        """For each term, the indices of the parameters that it multiplies, padded with one past the last."""
        rows = [np.repeat(np.arange(powers.size), powers) for powers in self.powers]
        return np.array([np.pad(row, (0, len(NODES) - row.size), constant_values=len(self.steps)) for row in rows])

    def centres(self, columns: Columns) -> dict[str, Array | float]:
        """What each parameter with a step is measured from, at these points."""
        centres: dict[str, Array | float] = {name: self.centre[name] for name in self.steps}
        if self.track:
            rough, *others = self.track
            centres |= {name: np.interp(columns[rough], self.track[rough], self.track[name]) for name in others}
        return centres

    def is_far(self, columns: Columns) -> dict[str, Array]:
        """For each parameter, whether it lies beyond where the expansion can be relied on."""
        centres = self.centres(columns)
        far = {name: np.abs(columns[name] - centres[name]) > FAR_STEPS * step for name, step in self.steps.items()}
        for name, (low, high) in self.fences.items():
            far[name] = far.get(name, False) | (columns[name] < low) | (columns[name] > high)
        return far

    def strays(self, draws: Columns) -> dict[str, float]:
        """The parameters in which a posterior reaches too far, and the share of its draws that do."""
        shares = {name: float(far.mean()) for name, far in self.is_far(draws).items()}
        return {name: share for name, share in shares.items() if share > STRAY_SHARE}

    def penalty(self, points: Sequence[Values]) -> Array:
        """What ln L loses at each point for lying beyond a fence."""
        total = np.zeros(len(points))
        for name, (low, high) in self.fences.items():
            values = np.array([point[name] for point in points])
            total += np.square((values - values.clip(low, high)) / (FENCE_WIDTH * (high - low)))
        return total

    def terms(self, points: Sequence[Values]) -> Array:
        """(point, term)."""
        columns = {name: np.array([point[name] for point in points]) for name in (*self.steps, *self.track)}
        centres = self.centres(columns)
        offsets = [(columns[name] - centres[name]) / step for name, step in self.steps.items()]
        padded = np.column_stack([*offsets, np.ones(len(points))])
        held = padded.clip(-TRUSTED_STEPS, TRUSTED_STEPS)
        excess = np.abs(padded - held) / TRUSTED_STEPS
        product, growth = np.ones((2, len(points), len(self.powers)))
        for factor in self._factors.T:
            product *= held[:, factor]
            growth += excess[:, factor]
        return product * growth * self._fading(columns)

    def _fading(self, columns: Columns) -> Array | float:
        """(point, term): one at a term's knot and zero at the others, or one throughout if it has no knot."""
        if not self.track:
            return 1.0
        rough, knots = next(iter(self.track.items()))
        place = np.interp(columns[rough], knots, np.arange(len(knots)))
        return np.where(self._knot_of_term == NO_KNOT, 1.0, (1 - np.abs(place[:, None] - self._knot_of_term)).clip(0))

    def terms_in(self, names: Sequence[str]) -> Array:
        """Indices of the terms that involve these parameters alone."""
        others = np.array([name not in names for name in self.steps], bool)
        on_track = any(name in names for name in self.track)
        return np.flatnonzero(~self.powers[:, others].any(axis=1) & (on_track | (self._knot_of_term == NO_KNOT)))

    def point(self, term: int) -> dict[str, float]:
        """The one that this term brings."""
        centre, knot = self.centre, self._knot_of_term[term]
        if knot != NO_KNOT:
            centre = centre | {name: values[knot] for name, values in self.track.items()}
        steps = zip(self.steps.items(), NODES[self.powers[term]].tolist(), strict=True)
        return centre | {name: centre[name] + step * node for (name, step), node in steps}
