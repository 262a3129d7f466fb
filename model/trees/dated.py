"""A forest with times: what a concentration model works on."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..cosmology import Cosmology
from ..cosmology.epochs import EPOCHS, background
from ..parameters import Values
from ..simd.compiling import kernel
from ..simd.kernels import empty_columns
from .clock import epochs_at, log_weights_at
from .forest import Forest, Nodes, Recorded
from .rates import COLUMN_STEP, TREE_PARAMETERS


@dataclass(frozen=True, eq=False)
class Trees:
    """Merger trees. A node is an index into the arrays; `nodes` is always an integer array."""

    forest: Forest
    epoch: Array  # -ln D of each node
    log_weight: Array  # of each tree, to stand for a γ1 other than the one that it was grown at
    memo: dict[Any, Any] = field(default_factory=dict)  # for models to keep what they derive from it

    @property
    def cosmology(self) -> Cosmology:
        """That the trees belong to."""
        return self.forest.cosmology

    @property
    def root_nodes(self) -> Array:
        """The final halo of each tree."""
        return self.forest.offsets[:-1]

    @property
    def mass(self) -> Array:
        """Virial mass of every node."""
        return self.forest.mass

    @property
    def main(self) -> Array:
        """Main progenitor of every node, or -1."""
        return self.forest.main

    @property
    def secondary(self) -> Array:
        """Secondary progenitor of every node, or -1."""
        return self.forest.secondary

    @cached_property
    def _leaves(self) -> Array:
        return np.flatnonzero(self.main < 0)

    def main_branch(self, node: int) -> Array:
        """A node, its main progenitor, and so on back to a leaf."""
        return np.arange(node, self._leaves[np.searchsorted(self._leaves, node)] + 1)

    def redshift(self, nodes: Array) -> Array:
        """Of these nodes."""
        return np.interp(self.epoch[nodes], EPOCHS, background(self.cosmology).redshift)

    def age(self, nodes: Array) -> Array:
        """Age of the universe, in Gyr."""
        return np.interp(self.epoch[nodes], EPOCHS, background(self.cosmology).age)

    def virial_radius(self, nodes: Array) -> Array:
        """In physical Mpc."""
        compactness = np.interp(self.epoch[nodes], EPOCHS, background(self.cosmology).compactness)
        return np.cbrt(self.mass[nodes]) / compactness

    def peak_height(self, nodes: Array) -> Array:
        """ν = δc / (D σ), for the virial mass."""
        return peak_height(self.cosmology, self.mass[nodes], self.epoch[nodes])

    def formation_age(self, nodes: Array, fraction: float = 0.5) -> Array:
        """Age of the universe when each main branch passed this share of its node's mass, or else began."""
        return _formation_age(self.forest, self.epoch, nodes, fraction)

    @cached_property
    def in_lanes(self) -> "Timings":
        """These times, for every lane. This is internal."""
        epoch = empty_columns(self.epoch.size, 1)
        epoch[:, 0] = self.epoch
        return Timings(self.forest, epoch, (self.forest.gamma1,))


@dataclass(frozen=True, eq=False)
class Timings:
    """One forest with the times of up to eight points in parameter space, each in its own lane, or of one for all."""

    forest: Forest
    epoch: Array  # (node, lane) or (node, 1)
    gamma1: tuple[float, ...]  # of each point
    memo: dict[Any, Any] = field(default_factory=dict)  # for models to keep what they derive from it

    def __getitem__(self, lane: int) -> Trees:
        lane = min(lane, len(self.gamma1) - 1)
        return Trees(self.forest, self.epoch[:, lane].copy(), self.log_weight[lane])

    @cached_property
    def log_weight(self) -> Array:
        """(point, tree)."""
        if isinstance(self.forest.origin, Recorded):
            return np.zeros((1, self.forest.resolution.size))
        return log_weights_at(self.forest, self.gamma1)

    def epochs(self, nodes: Array, points: int) -> Array:
        """(point, node)."""
        return np.broadcast_to(self.epoch[nodes, :points].T, (points, len(nodes)))

    def formation_age(self, nodes: Array, fraction: float = 0.5) -> Array:
        """As for `Trees`, but (lane, node)."""
        return _formation_age(self.forest, self.epoch.T, nodes, fraction)


class RecordedNodes(NamedTuple):
    """A simulation's trees, laid out as those of a `Forest` are. Each array has one entry a node."""

    mass: Array
    epoch: Array
    main: Array
    secondary: Array
    accreted: Array
    orbit: Array


def recorded(
    nodes: RecordedNodes, offsets: Array, resolution: Array, seed: Array, cosmology: Cosmology, gamma1: float
) -> Trees:
    """Trees whose times are known. `resolution`, in Msun, and `seed` have an entry for each tree.

    From γ1 a model reckons the share of the unresolved mass that is in no halo.
    """
    log_mass = np.log(nodes.mass)
    depth = log_mass - np.repeat(np.log(resolution), np.diff(offsets))
    column = ((depth + np.log1p(-nodes.accreted) / 2) / COLUMN_STEP).astype(np.float32)
    shapes = Nodes(nodes.mass, log_mass, nodes.main, nodes.secondary, nodes.accreted, column, nodes.orbit)
    forest = Forest(Recorded(nodes.epoch), cosmology, gamma1, resolution, seed, offsets, *shapes)
    return Trees(forest, nodes.epoch, np.zeros(resolution.size))


def date(forest: Forest, values: Values) -> Trees:
    """Give a forest its times at these G0, γ1, γ2 and a_env, and its weights for that γ1.

    A forest that was read from a simulation keeps its own times, and its trees count equally.
    """
    return date_lanes(forest, [values])[0]


def date_lanes(forest: Forest, points: Sequence[Values]) -> Timings:
    """The same for up to eight points at once."""
    if isinstance(forest.origin, Recorded):
        return Trees(forest, forest.origin.epoch, np.zeros(forest.resolution.size)).in_lanes
    if len(set(map(timing_of, points))) == 1:
        points = points[:1]
    return Timings(forest, epochs_at(forest, points), tuple(values["gamma1"] for values in points))


def timing_of(values: Values) -> tuple[float, ...]:
    """The parameters that set a forest's times."""
    return tuple(values.get(parameter.name, parameter.value) for parameter in TREE_PARAMETERS)


def peak_height(cosmology: Cosmology, mass: Array, epoch: Array) -> Array:
    log_threshold = np.interp(epoch, EPOCHS, background(cosmology).log_threshold)
    return np.exp(log_threshold + epoch) / cosmology.sigma(mass)


def _formation_age(forest: Forest, epoch: Array, nodes: Array, fraction: float) -> Array:
    later, share = np.array(nodes, np.int64), np.zeros(len(nodes))
    _find_formation(forest.mass, forest.main, forest.accreted, float(fraction), later, share)
    earlier = later + (share > 0)
    formed = epoch[..., later] + share * (epoch[..., earlier] - epoch[..., later])
    return np.interp(formed, EPOCHS, background(forest.cosmology).age)


@kernel
def _find_formation(mass: Array, main: Array, accreted: Array, fraction: float, nodes: Array, share: Array) -> None:
    """Move `nodes` back to the last above `fraction` of their mass, and say how far into its step that is passed."""
    for i in range(nodes.size):
        node = nodes[i]
        wanted = fraction * mass[node]
        while main[node] >= 0 and mass[node + 1] > wanted:
            node += 1
        nodes[i] = node
        if main[node] >= 0:  # it passes during the accretion that follows, or else at the split
            share[i] = min((1 - wanted / mass[node]) / accreted[node], 1.0)
