"""Growing trees for a prediction, and measuring them at each point of a calibration."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from halocal.chains.launcher import fair_threads
from halocal.chains.pool import Pool
from halocal.model import ConcentrationModel, Cosmology, Trees
from halocal.model.forest import grow
from halocal.model.leaves import typical_virial_mass
from halocal.model.parameters import Values
from halocal.model.registry import blamed
from halocal.model.roots import Roots, draw_roots, roots_at
from halocal.model.trees import date

from ..config.memory import require_rows
from ..errors import InputError
from .calibration import Calibration
from .measures import Measures

Measure = Callable[[ConcentrationModel, Trees, Values], Measures]


@dataclass(frozen=True, eq=False)
class Grower:
    """A calibration in one cosmology. `threads` is by default this process's share of the cores."""

    calibration: Calibration
    cosmology: Cosmology
    threads: int | None = None

    def roots(
        self,
        mass: ArrayLike | None,
        count: int,
        mass_range: Sequence[float] | None,
        redshift: float,
        definition: str,
        rows: int = 1,
        max_resolution_mass: float = np.inf,
    ) -> Roots:
        """`count` roots at each `mass`, or `count` from the mass function over `mass_range`, in Msun.

        `rows` is how many rows of results each will give, so that too large a request is refused at once.
        """
        if (mass is None) == (mass_range is None):
            raise InputError("Give either masses (--mass) or a range of them (--mass-range), in Msun.")
        masses = np.ravel(np.array(mass_range if mass is None else mass, float))
        if not (count >= 1 and masses.size and np.all((masses >= 1e3) & (masses <= 1e17))):
            raise InputError(
                f"{count} halos of mass {masses.tolist()[:8]} cannot be made. "
                "Give a count of 1 or more, and masses from 1e3 to 1e17 Msun, not their logarithms."
            )
        if not 0 <= redshift <= 30:
            raise InputError(f"A redshift of {redshift} is out of range. Give one from 0 to 30.")
        calibration = self.calibration
        require_rows(count * (1 if mass is None else masses.size), rows * len(calibration.points))
        virial = typical_virial_mass(self.cosmology, masses, redshift, definition)
        options: dict[str, Any] = {
            "seed": calibration.seed,
            "environment": calibration.environment,
            "resolution": calibration.resolution,
            "max_resolution_mass": max_resolution_mass,
        }
        if mass is None:
            return draw_roots(self.cosmology, count, tuple(virial), redshift, **options)
        return roots_at(self.cosmology, np.repeat(virial, count), redshift, **options)

    def measure(self, roots: Roots, measure: Measure) -> Measures:
        """Arrays (point, tree, ...), and as "log_weight" each tree's ln weight for that point's γ1."""
        calibration = self.calibration

        def measure_block(_: None, block: slice) -> Measures:
            forest = grow(roots[block], calibration.points[0]["gamma1"])
            found = []
            for values in calibration.points:
                trees = date(forest, values)
                with blamed(calibration.model_name):
                    found.append(measure(calibration.model, trees, values) | {"log_weight": trees.log_weight})
            return {name: np.array([at_point[name] for at_point in found]) for name in found[0]}

        with threadpool_limits(1), closing(Pool(self.threads or fair_threads())) as pool:
            blocks = pool.map(measure_block, None, list(roots.blocks()))
        return {name: np.concatenate([block[name] for block in blocks], axis=1) for name in blocks[0]}
