"""Growing trees for a prediction, and measuring them at each point of a calibration."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from halocal.chains.launcher import fair_threads
from halocal.chains.pool import Pool
from halocal.model import Cosmology
from halocal.model.arrays import Array
from halocal.model.leaves import typical_virial_mass
from halocal.model.registry import blamed
from halocal.model.trees import date, timing_of
from halocal.model.trees.forest import grow
from halocal.model.trees.main_branches import BRANCHES_A_BLOCK
from halocal.model.trees.roots import Roots, draw_roots, roots_at

from ..config.memory import require_rows
from ..errors import InputError
from .calibration import Calibration
from .measures import Measures
from .quantities import check_halos
from .selection import Selection, relaxation_time, select

ENVIRONMENTS = 512  # different ones in a batch of candidates
Measure = Callable[..., Measures]  # of a model, its trees, and the values of its parameters
Task = TypeVar("Task")
Done = TypeVar("Done")


@dataclass(frozen=True, eq=False)
class Grower:
    """A calibration in one cosmology. `threads` is by default this process's share of the cores."""

    calibration: Calibration
    cosmology: Cosmology
    threads: int | None = None

    def checked(
        self, mass: ArrayLike | None, count: int, mass_range: ArrayLike | None, redshift: float, rows: int = 1
    ) -> Array:
        """The masses, or the ends of their range. A request that cannot be met, or fit in memory, is refused."""
        if (mass is None) == (mass_range is None):
            raise InputError("Give either masses (--mass) or a range of them (--mass-range), in Msun.")
        masses = np.ravel(np.array(mass_range if mass is None else mass, float))
        if not (count >= 1 and masses.size):
            raise InputError(f"{count} halos of mass {masses.tolist()[:8]} cannot be made. Give a count of 1 or more.")
        if mass is None and masses.size != 2:
            raise InputError(f"The mass range holds {masses.size} numbers. Give its two ends, in Msun.")
        check_halos(masses, np.array(redshift))
        require_rows(count * (1 if mass is None else masses.size), rows * len(self.calibration.points))
        return masses

    def roots(
        self,
        mass: ArrayLike | None,
        count: int,
        mass_range: ArrayLike | None,
        redshift: float,
        definition: str,
        rows: int = 1,
        max_resolution_mass: float = np.inf,
    ) -> Roots:
        """`count` roots at each `mass`, or `count` from the mass function over `mass_range`, in Msun.

        `rows` is how many rows of results each will give, so that too large a request is refused at once.
        """
        masses = self.checked(mass, count, mass_range, redshift, rows)
        return self.unchecked_roots(masses, count, mass is None, redshift, definition, max_resolution_mass)

    def unchecked_roots(
        self,
        masses: Array,
        count: int,
        is_range: bool,
        redshift: float,
        definition: str = "vir",
        max_resolution_mass: float = np.inf,
        stream: tuple[int, ...] = (),
    ) -> Roots:
        """The same for what `checked` has passed. Each `stream` has other random numbers."""
        calibration = self.calibration
        virial = typical_virial_mass(self.cosmology, masses, redshift, definition)
        options: dict[str, Any] = {
            "seed": (calibration.seed, *stream) if stream else calibration.seed,
            "environment": calibration.environment,
            "resolution": calibration.resolution,
            "max_resolution_mass": max_resolution_mass,
        }
        if is_range:
            return draw_roots(self.cosmology, count, tuple(virial), redshift, **options)
        if stream and virial.size == 1:  # candidates are many, and an environment costs more than a stem
            few = roots_at(
                self.cosmology,
                np.repeat(virial, min(count, ENVIRONMENTS if calibration.environment else 1)),
                redshift,
                **options,
            )
            seeds = np.random.default_rng([*options["seed"], 1]).integers(2**64, size=count, dtype=np.uint64)
            return replace(few[np.arange(count) % len(few)], seed=seeds)
        return roots_at(self.cosmology, np.repeat(virial, count), redshift, **options)

    def relaxed(
        self, mass: ArrayLike | None, count: int, mass_range: ArrayLike | None, redshift: float, definition: str
    ) -> list[Selection]:
        """As `roots`, but of relaxed halos at the central parameters: one selection for each mass, or for the range."""
        masses = self.checked(mass, count, mass_range, redshift)

        def choose(index: int) -> Selection:
            def candidates(size: int, batch: int) -> Roots:
                some = masses if mass is None else masses[index : index + 1]
                return self.unchecked_roots(some, size, mass is None, redshift, definition, stream=(5, index, batch))

            return select(
                candidates, count, self.calibration.points[0], float(relaxation_time(self.cosmology, redshift))
            )

        return self.map(choose, range(1 if mass is None else masses.size))

    def map(self, function: Callable[[Task], Done], tasks: Sequence[Task]) -> list[Done]:
        """`function` of each task, in order, on this grower's threads."""
        with threadpool_limits(1), closing(Pool(self.threads or fair_threads())) as pool:
            return pool.map(lambda _, task: function(task), None, tasks)

    def measure(self, roots: Roots, measure: Measure, walked: bool = False, whole: bool = True) -> Measures:
        """Arrays (point, tree, ...), and as "log_weight" each tree's ln weight for that point's γ1.

        With `walked`, `measure` may be given the roots' concentrations under that name, since they are quicker to find
        for several points at once. Without `whole`, trees are grown only as far as those concentrations need.
        """
        blocks = self._blocks(roots, whole)
        return _end_to_end(self.map(lambda block: self._measure_block(block, measure, walked, whole), blocks))

    def measure_on_this_thread(self, roots: Roots, measure: Measure, walked: bool = False) -> Measures:
        """The same without `whole`, for work that `map` has already shared out."""
        return _end_to_end([self._measure_block(block, measure, walked, False) for block in self._blocks(roots, False)])

    def _blocks(self, roots: Roots, whole: bool) -> list[Roots]:
        if whole or not self.calibration.model.main_branch_share:
            return [roots[block] for block in roots.blocks()]
        return [roots[start : start + BRANCHES_A_BLOCK] for start in range(0, len(roots), BRANCHES_A_BLOCK)]

    def _measure_block(self, roots: Roots, measure: Measure, walked: bool, whole: bool) -> Measures:
        model, points = self.calibration.model, self.calibration.points
        forest = grow(roots, points[0]["gamma1"], stem=0.0 if whole else model.main_branch_share)
        found = []
        with blamed(self.calibration.model_name):
            at_once = model.concentrations(forest, forest.offsets[:-1], points) if walked and len(points) > 1 else None
            for index, values in enumerate(points):
                if index == 0 or timing_of(values) != timing_of(points[index - 1]):
                    trees = date(forest, values)
                known = {} if at_once is None else {"walked": at_once[index]}
                found.append(measure(model, trees, values, **known) | {"log_weight": trees.log_weight})
        return {name: np.array([at_point[name] for at_point in found]) for name in found[0]}


def _end_to_end(blocks: list[Measures]) -> Measures:
    return {name: np.concatenate([block[name] for block in blocks], axis=1) for name in blocks[0]}
