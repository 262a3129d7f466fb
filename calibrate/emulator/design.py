"""The terms of the emulator's polynomials, and the design points at which the trees are walked to fix them.

It is sparse interpolation on Leja points (Narayan & Jakeman 2014): the term with powers (i, j, ...) brings the point
(NODES[i], NODES[j], ...), so that there are as many points as terms, and the interpolation is well conditioned.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from halocal.model.arrays import Array
from halocal.model.parameters import Values

NODES = np.array([0.0, 1.0, -1.0, 0.577, -0.659])
MOST_DEGREE = NODES.size - 1
TRUSTED_STEPS = 1.2  # beyond this, terms go on along their tangents: far out, a quartic invents fits that are not there
FAR_STEPS = 2.5
STRAY_SHARE = 0.02  # of a posterior's draws, that may lie far out

Columns = Mapping[str, Array]  # the values of each parameter, at several points


@dataclass(frozen=True)
class Design:
    """Where the polynomials are centred, how far to step in each parameter, and which terms to keep.

    Each term lists the parameters that it multiplies. The constant comes first, and with each term come all its
    factors. `pruning` is that of `Forests.measure_task`. `rough` lists the main parameters that are `unconverged`.
    """

    centre: dict[str, float]
    steps: dict[str, float]
    terms: list[list[str]]
    pruning: float = 0.0
    rough: list[str] = field(default_factory=list)

    @cached_property
    def points(self) -> list[dict[str, float]]:
        """The one that each term brings."""
        return [
            self.centre | {name: self.centre[name] + self.steps[name] * float(NODES[term.count(name)]) for name in term}
            for term in self.terms
        ]

    def terms_in(self, names: Collection[str]) -> Array:
        """Indices of the terms that involve these parameters alone."""
        return np.flatnonzero([all(name in names for name in term) for term in self.terms])

    def basis(self, points: Sequence[Values]) -> Array:
        """The value of each term, as (point, term)."""
        offsets = np.ones((len(points), len(self.steps) + 1))
        for column, (name, step) in enumerate(self.steps.items()):
            offsets[:, column] = [(point[name] - self.centre[name]) / step for point in points]
        held = offsets.clip(-TRUSTED_STEPS, TRUSTED_STEPS)
        excess = np.abs(offsets - held) / TRUSTED_STEPS
        product, growth = np.ones((2, len(points), len(self.terms)))
        for factor in self._factors.T:
            product *= held[:, factor]
            growth += excess[:, factor]
        return product * growth

    @cached_property
    def _factors(self) -> Array:
        """For each term, the indices of the parameters that it multiplies, padded with one past the last."""
        names = list(self.steps)
        return np.array([[*map(names.index, term), *[len(names)] * (MOST_DEGREE - len(term))] for term in self.terms])

    def inside(self, point: Values) -> Values:
        """The nearest point at which no parameter is extrapolated."""
        limits = {name: (self.centre[name], step) for name, step in self.steps.items()}
        return {name: min(max(point[name], mid - step), mid + step) for name, (mid, step) in limits.items()}

    @property
    def unconverged(self) -> list[str]:
        """The parameters whose term of the highest degree still matters."""
        return [name for name in self.steps if [name] * MOST_DEGREE in self.terms]

    def is_far(self, columns: Columns) -> dict[str, Array]:
        """For each parameter, whether it lies beyond where the polynomials can be relied on."""
        reach = {name: TRUSTED_STEPS if name in self.unconverged else FAR_STEPS for name in self.steps}
        return {name: np.abs(columns[name] - self.centre[name]) > reach[name] * self.steps[name] for name in reach}

    def strays(self, draws: Columns) -> dict[str, float]:
        """The parameters in which a posterior reaches too far, and the share of its draws that do."""
        shares = {name: float(far.mean()) for name, far in self.is_far(draws).items()}
        return {name: share for name, share in shares.items() if share > STRAY_SHARE}
