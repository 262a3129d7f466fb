"""The interface that every concentration model stands behind."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from .arrays import Array
from .parameters import Parameter, Values
from .profiles import get_profile
from .scatter import MEASURES, Measure, Scatter
from .simd.lanes import WIDTH
from .traits import Traits
from .trees import Timings, Trees, date_lanes, timing_of
from .trees.forest import Forest


class ConcentrationModel(ABC):
    """Turns merger trees into concentrations. Subclass it, list `parameters`, and write `concentration`."""

    parameters: tuple[Parameter, ...] = ()
    fiducial: ClassVar[Values] = {}  # its own values for parameters that all models share, such as the trees'
    scatter_names: tuple[str, ...] = ("added_scatter",)  # the parameters that `scatter` reads
    label: str = ""  # for figures
    main_branch_share: float = 0.0  # if it reads main branches alone, the share of the mass that it needs them down to
    scatter_memory: float = np.inf  # the lag in ln a over which a halo's deviate of `scatter` is forgotten
    floors: ClassVar[dict[Measure, float]] = dict.fromkeys(
        MEASURES, 0.0
    )  # the `floor` that `scatter` gives each measure

    def __init__(self, profile: str = "nfw") -> None:
        self.profile = get_profile(profile)

    @abstractmethod
    def concentration(self, trees: Trees, nodes: Array, values: Values) -> Array:
        """r_vir / r_s of these nodes. It must be repeatable, and safe to call from several threads."""

    def concentrations(self, forest: Forest, nodes: Array, points: Sequence[Values]) -> Array:
        """(point, node), with each point's own times. This is internal, like `in_lanes`."""
        batches = (points[first : first + WIDTH] for first in range(0, len(points), WIDTH))
        return np.concatenate([self.in_lanes(date_lanes(forest, batch), nodes, batch) for batch in batches])

    def in_lanes(self, timings: Timings, nodes: Array, points: Sequence[Values]) -> Array:
        """(point, node), for points whose times are in the lanes of `timings`. This is internal."""
        trees: dict[tuple[float, ...], Trees] = {}
        found = []
        for lane, values in enumerate(points):
            timing = timing_of(values)
            if timing not in trees:
                trees[timing] = timings[lane]
            found.append(self.concentration(trees[timing], nodes, values))
        return np.array(found, float)

    def scatter(
        self, log10_c: Array, traits: Traits, values: Values, measure: Measure = "vmax", relaxed: bool = False
    ) -> Scatter:
        """The distribution of virial log10 c among halos of these traits to which `concentration` gives this log10 c.

        Here it is normal, of width `added_scatter`. A model may also tell the two measures of concentration apart,
        and halos that passed a cut on relaxation from all halos. A fit of histograms gives only the values in
        `scatter_names`, each as a column with a row for each point. This is internal.
        """
        return Scatter.normal(log10_c, values["added_scatter"])

    def inert(self, max_mass: float) -> frozenset[str]:
        """Parameters of this model that cannot change a halo of up to this virial mass. It only saves time."""
        return frozenset()

    def shape(self, trees: Trees, nodes: Array) -> Array:
        """The profile's shape at these nodes, as the methods of `profile` take it."""
        return self.profile.shape(trees.peak_height(nodes))
